//! One end's bytes from before the protocol was known, for the probes and then for the parser.

use weir_stream::Chunk;

use super::origin::Origin;
use crate::probe::ProbeResult;
use crate::{Parsers, recognise};

/// How much of one end's stream is held.
const MAX_UNREAD: usize = 16 << 10;

#[derive(Debug, Default)]
pub(super) struct Unread {
    pub(super) missing_before: u64,
    pub(super) bytes: Vec<u8>,
    pub(super) missing_after: u64,
}

impl Unread {
    /// How far its stream has come.
    pub(super) fn len(&self) -> u64 {
        self.missing_before + self.bytes.len() as u64 + self.missing_after
    }

    fn fitting<'c>(&self, chunk: &Chunk<'c>) -> &'c [u8] {
        &chunk.bytes[..chunk.bytes.len().min(MAX_UNREAD - self.bytes.len())]
    }

    /// What it says together with `chunk`, unless that adds nothing. A gap makes the probes start anew.
    pub(super) fn probe(
        &mut self,
        parsers: &Parsers,
        origin: &Origin<'_>,
        chunk: &Chunk<'_>,
    ) -> Option<ProbeResult> {
        if chunk.gap > 0 {
            self.missing_before += self.bytes.len() as u64;
            self.bytes.clear();
        }
        if chunk.fin {
            let stays_short = parsers.compares_directions && !self.bytes.is_empty();
            return stays_short.then_some(ProbeResult::None);
        }
        let tuple = origin.tuple_from(chunk.side);
        if let Some(protocol) = parsers.transfers.expected(origin.flow.tenant(), &tuple) {
            return Some(ProbeResult::Is(protocol, None));
        }
        let judge = |bytes: &[u8]| recognise::stream(bytes, &tuple, &parsers.config);
        if self.bytes.is_empty() {
            return Some(judge(chunk.bytes));
        }
        let joined = judge(&[&self.bytes, self.fitting(chunk)].concat());
        // A stream that is picked up at a lone byte may have been picked up at a keep-alive's garbage.
        let may_be_garbage = self.bytes.len() == 1 && origin.flow.roles_are_guessed();
        Some(
            joined.or_else(|| match may_be_garbage.then(|| judge(chunk.bytes)) {
                Some(found @ ProbeResult::Is(..)) => {
                    self.bytes.clear();
                    found
                }
                _ => ProbeResult::None,
            }),
        )
    }

    /// Adds as much of `chunk` as it can, and counts the rest as missing. Returns whether there was room.
    pub(super) fn hold(&mut self, chunk: &Chunk<'_>) -> bool {
        let follows = self.missing_after == 0 && (chunk.gap == 0 || self.bytes.is_empty());
        if !follows || self.bytes.len() == MAX_UNREAD {
            self.missing_after += chunk.gap + chunk.bytes.len() as u64;
            return false;
        }
        let kept = self.fitting(chunk);
        self.missing_before += chunk.gap;
        self.bytes.extend_from_slice(kept);
        self.missing_after = (chunk.bytes.len() - kept.len()) as u64;
        true
    }
}
