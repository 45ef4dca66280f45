//! What recognition finds besides the protocol: ends that disagree, and changes of protocol.
//!
//! The first end to be recognised chooses the parser. What is found here changes nothing about that.

use weir_stream::{Chunk, Direction, Side};

use super::origin::Origin;
use super::status::Status;
use crate::probe::ProbeResult;
use crate::{AppProto, Parsers, Recognition, recognise};

/// How much an end may send of no known protocol before nobody waits for the other end to tell which it is.
pub const RECOGNITION_PATIENCE: u64 = 100_000;
/// Every signature shows within this many bytes.
const MAX_OPENING: usize = 64;

/// Something odd about a connection's protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DetectionEvent {
    /// The ends speak different protocols.
    Mismatch,
    /// The server has spoken first, in a protocol in which the client does.
    WrongDirection,
    /// What one end sends is of no known protocol.
    OneDirection,
    /// One end has sent much of no known protocol, and the other too little to tell by.
    Skipped,
    /// The ends have agreed on TLS, and something else has followed.
    NoTls,
    /// The same for any protocol.
    Unexpected,
}

/// A connection's leaving its protocol for another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ProtocolChange {
    /// The one that it has left.
    pub original: AppProto,
    /// The one that its ends have agreed on, if they have named one.
    pub expected: Option<AppProto>,
}

/// What one chunk has shown.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Detection {
    events: u8,
    change: Option<ProtocolChange>,
}

impl Detection {
    /// Whether there is nothing to tell, as for nearly every chunk.
    #[inline]
    pub fn is_empty(self) -> bool {
        self == Self::default()
    }

    /// Whether it has raised `event`.
    pub fn has(self, event: DetectionEvent) -> bool {
        self.events & 1 << event as u8 != 0
    }

    /// The change of protocol that it has brought.
    pub fn change(self) -> Option<ProtocolChange> {
        self.change
    }

    fn raise_if(&mut self, condition: bool, event: DetectionEvent) {
        self.events |= u8::from(condition) << event as u8;
    }
}

/// Follows recognition on behalf of a dispatcher.
#[derive(Debug, Default)]
pub(super) struct Detector {
    /// Since it was last taken.
    pub(super) found: Detection,
    /// The change after which the protocol had to be recognised anew.
    pub(super) change: Option<ProtocolChange>,
    /// The first bytes of the end that has yet to be judged.
    opening: Vec<u8>,
}

/// An end as it stood when the other was recognised.
#[derive(Clone, Copy, Debug)]
pub(super) struct OtherEnd<'a> {
    pub(super) side: Side,
    pub(super) recognition: Recognition,
    pub(super) sent: &'a [u8],
    pub(super) has_gap: bool,
}

impl Detector {
    pub(super) fn heap_bytes(&self) -> usize {
        self.opening.capacity()
    }

    /// Frees what it holds, since no parser will ask.
    pub(super) fn forget(&mut self) {
        (self.change, self.opening) = Default::default();
    }

    pub(super) fn note_change(&mut self, original: AppProto, expected: Option<AppProto>) {
        self.found.change = Some(ProtocolChange { original, expected });
    }

    /// Takes note that an end which is of no known protocol has sent `len` bytes after `earlier` ones.
    pub(super) fn note_unrecognised(&mut self, earlier: u64, len: u64) {
        let crosses = earlier <= RECOGNITION_PATIENCE && earlier + len > RECOGNITION_PATIENCE;
        self.found.raise_if(crosses, DetectionEvent::Skipped);
    }

    /// Takes note that recognition has ended, with or without a protocol. `first` has sent the first bytes.
    pub(super) fn conclude(
        &mut self,
        status: &mut Status,
        parsers: &Parsers,
        origin: &Origin<'_>,
        first: Side,
        other: OtherEnd<'_>,
    ) {
        if let Some(expected) = self.change.and_then(|change| change.expected)
            && status.protocol != Recognition::Known(expected)
        {
            self.found.raise_if(true, DetectionEvent::Unexpected);
            (self.found).raise_if(expected == AppProto::Tls, DetectionEvent::NoTls);
        }
        let Recognition::Known(protocol) = status.protocol else {
            return;
        };
        if !parsers.compares_directions || other.has_gap {
            return;
        }
        let (descriptor, flow) = (protocol.descriptor(), &*origin.flow);
        let saw_client = !flow.roles_are_guessed() && flow.traffic(Direction::ToServer).packets > 0;
        let server_opened = saw_client && flow.direction(first) == Direction::ToClient;
        self.found.raise_if(
            descriptor.client_opens && server_opened && self.change.is_none(),
            DetectionEvent::WrongDirection,
        );
        if descriptor.signed_by.contains(&flow.direction(other.side)) {
            status.senders[other.side.index()] = other.recognition;
            match other.recognition {
                Recognition::Failed => self.found.raise_if(true, DetectionEvent::OneDirection),
                _ => self.opening = other.sent[..other.sent.len().min(MAX_OPENING)].to_vec(),
            }
        }
    }

    /// Judges the first bytes of the end that was not the first to be recognised.
    #[inline(never)]
    pub(super) fn compare(
        &mut self,
        status: &mut Status,
        parsers: &Parsers,
        origin: &Origin<'_>,
        chunk: &Chunk<'_>,
    ) {
        let mut start = &chunk.bytes[..chunk.bytes.len().min(MAX_OPENING - self.opening.len())];
        let mut held = std::mem::take(&mut self.opening);
        if !held.is_empty() {
            held.extend_from_slice(start);
            start = &held;
        }
        let sender = &mut status.senders[chunk.side.index()];
        *sender = match recognise::stream(start, &origin.tuple_from(chunk.side), &parsers.config) {
            // Its signature may be among the missing bytes.
            _ if chunk.gap > 0 => status.protocol,
            ProbeResult::Is(protocol, _) => Recognition::Known(protocol),
            _ if start.is_empty() => return,
            ProbeResult::Short if start.len() < MAX_OPENING && !chunk.fin => {
                self.opening = start.to_vec();
                return;
            }
            ProbeResult::Short | ProbeResult::None => Recognition::Failed,
        };
        let event = match sender {
            Recognition::Failed => DetectionEvent::OneDirection,
            _ => DetectionEvent::Mismatch,
        };
        self.found.raise_if(*sender != status.protocol, event);
    }
}
