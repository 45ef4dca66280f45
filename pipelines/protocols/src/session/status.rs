//! Which protocol a connection has, and whether it is still parsed.

use weir_packet::header::ip_proto;
use weir_stream::Side;

use super::origin::Origin;
use crate::probe::ProbeResult;
use crate::{Enabled, Parsers, Recognition, recognise};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum ParsingState {
    #[default]
    Parsing,
    Encrypted,
    /// It is encrypted, and its parser still marks frames.
    Framing,
    /// The parser has lost its place, and the caller has yet to learn of it.
    Failed,
    Stopped,
}

/// What is left of a session at rest.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Status {
    pub protocol: Recognition,
    pub parsing: ParsingState,
    /// By side: what its first bytes say. An end that is not judged by itself has the connection's protocol.
    pub senders: [Recognition; 2],
    pub next_id: u32,
}

impl Status {
    /// Whether more bytes go to a parser.
    #[inline]
    pub(super) fn is_parsing(&self) -> bool {
        matches!(self.parsing, ParsingState::Parsing | ParsingState::Framing)
    }

    /// Call it when the parser goes, since another could not find its place in encrypted bytes.
    pub(super) fn stop_framing(&mut self) {
        if self.parsing == ParsingState::Framing {
            self.parsing = ParsingState::Encrypted;
        }
    }

    /// Whether `side`'s first bytes were no known protocol's.
    pub(super) fn is_unrecognised(&self, side: Side) -> bool {
        self.senders[side.index()] == Recognition::Failed
    }

    /// Gives the connection and both its ends this protocol.
    pub(super) fn assume(&mut self, protocol: Recognition) {
        (self.protocol, self.senders) = (protocol, [protocol; 2]);
    }

    /// Acts on what `side`'s first bytes say. Returns whether the protocol is now known.
    pub(super) fn settle(
        &mut self,
        probed: ProbeResult,
        side: Side,
        origin: &mut Origin<'_>,
        parsers: &mut Parsers,
    ) -> bool {
        if let ProbeResult::Is(protocol, direction) = probed {
            let contrary = direction == Some(origin.flow.direction(side).opposite());
            if contrary && origin.flow.roles_are_guessed() {
                origin.flow.reverse();
            }
            self.assume(Recognition::Known(protocol));
            parsers.counts[protocol as usize].recognised += 1;
            let enabled =
                (parsers.config).enabled(protocol, origin.tuple.protocol == ip_proto::TCP);
            if !parsers.parsed.contains(protocol) || enabled != Enabled::Yes {
                self.parsing = ParsingState::Stopped;
            }
            return true;
        }
        if probed == ProbeResult::None {
            self.senders[side.index()] = Recognition::Failed;
        }
        if self.senders == [Recognition::Failed; 2] {
            (self.protocol, self.parsing) = (Recognition::Failed, ParsingState::Stopped);
        }
        false
    }

    /// Whether a datagram is to be parsed. Each side's first decides.
    pub(super) fn admits_datagram(
        &mut self,
        parsers: &mut Parsers,
        origin: &mut Origin<'_>,
        payload: &[u8],
    ) -> bool {
        match self.protocol {
            _ if payload.is_empty() => false,
            Recognition::Pending if !self.is_unrecognised(origin.side) => {
                let probed = recognise::datagram(payload, origin.tuple, &parsers.config);
                self.settle(probed, origin.side, origin, parsers)
                    && self.parsing == ParsingState::Parsing
            }
            protocol => matches!(protocol, Recognition::Known(_)),
        }
    }
}
