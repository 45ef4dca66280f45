//! One frame, with as many of its bytes as have come.

use weir_stream::Direction;

use crate::{AppProto, FrameType};

/// A frame is seen whole up to this length, and then through a window of at most this size.
const MAX_KEPT: usize = 128 << 10;
/// How much an unfinished frame must grow before it is looked at again, when nothing is in a hurry.
const STEP: usize = 2560;

/// A frame of an application protocol. Bytes that were lost in a gap are left out of it.
#[derive(Debug)]
#[non_exhaustive]
pub struct AppFrame {
    /// What it is.
    pub kind: FrameType,
    /// Its protocol, which is not the connection's if that has changed since.
    pub protocol: AppProto,
    /// Which way it travels.
    pub direction: Direction,
    /// Its number among the wanted frames of that direction, from 1.
    pub id: u64,
    /// How many bytes of its protocol came before it in the stream, or in its datagram.
    pub offset: u64,
    /// The id of the transaction that it is part of, if its parser says.
    pub transaction: Option<u64>,
    /// Its length, once that is known.
    pub(super) len: Option<u64>,
    /// The offset after the last byte that it has taken or missed.
    pub(super) reached: u64,
    pub(super) bytes: Vec<u8>,
    /// How many of those it had at the last release.
    pub(super) released: usize,
    pub(super) has_start: bool,
    pub(super) has_ended: bool,
}

impl AppFrame {
    /// Its bytes so far, or the latest of them if it is long.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Whether [`AppFrame::bytes`] begin where it does.
    pub fn has_start(&self) -> bool {
        self.has_start
    }

    /// Whether it will get no more bytes, so that the next release frees it.
    pub fn has_ended(&self) -> bool {
        self.has_ended
    }

    /// Whether the stream has passed its end.
    pub fn is_complete(&self) -> bool {
        self.end() == Some(self.reached)
    }

    /// The length that its protocol gives it, or else its length so far.
    pub fn length(&self) -> u64 {
        self.len.unwrap_or(self.reached - self.offset)
    }

    /// If it is time to look at it, how many of its bytes have been looked at before. It is time when it
    /// ends or has grown by a step, and for a caller who `is_urgent` whenever it has grown.
    pub fn due(&self, is_urgent: bool) -> Option<usize> {
        let step = if is_urgent { 1 } else { STEP };
        let seen = self.released - self.released % step;
        (self.has_ended || self.bytes.len() >= seen + step).then_some(seen)
    }

    fn end(&self) -> Option<u64> {
        self.len.map(|len| self.offset.saturating_add(len))
    }

    /// Takes its part of the stream up to the offset `until`, of which `bytes` are the last.
    pub(super) fn extend(&mut self, bytes: &[u8], until: u64) {
        let end = self.end().map_or(until, |end| end.min(until));
        let first = until - bytes.len() as u64;
        if self.reached < end {
            let index = |offset: u64| offset.saturating_sub(first) as usize;
            (self.bytes).extend_from_slice(&bytes[index(self.reached)..index(end)]);
            self.has_start &= self.reached >= first || self.reached > self.offset;
            self.reached = end;
        }
        self.has_ended = self.is_complete();
    }

    /// Ends it before the offset `end`, which it may have passed while its parser was unsure.
    pub(super) fn close(&mut self, end: u64) {
        let end = end.max(self.offset);
        let excess = self.reached.saturating_sub(end) as usize;
        self.bytes.truncate(self.bytes.len().saturating_sub(excess));
        self.released = self.released.min(self.bytes.len());
        (self.len, self.reached) = (Some(end - self.offset), self.reached.min(end));
    }

    /// Notes that it has been inspected, and slides its window if that is full.
    pub(super) fn release(&mut self) {
        let len = self.bytes.len();
        if len >= MAX_KEPT {
            // What is left of a step has not been looked at, and a match may begin in the step before.
            self.bytes.drain(..len - len % STEP - STEP);
            self.bytes.shrink_to(MAX_KEPT);
            self.has_start = false;
        }
        self.released = self.bytes.len();
    }
}
