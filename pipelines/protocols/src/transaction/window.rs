//! The part of a long body that is being inspected, beyond the start that is kept.
//!
//! A window moves on only when inspection has seen it, and each overlaps the one before. So whatever
//! lies within [`OVERLAP`] bytes is seen together at least once.

use crate::BufferSet;

const OVERLAP: usize = 16 << 10;
/// How far a window grows before it is due.
const STEP: usize = 32 << 10;
/// The most that waits for inspection. One packet can free this much from reassembly.
const MAX_LEN: usize = 4 << 20;

/// The latest bytes of a body that is longer than [`BODY_LIMIT`](crate::BODY_LIMIT).
#[derive(Debug)]
pub struct Window {
    pub(super) buffers: BufferSet,
    /// Where the body starts among those that are kept, until the window has taken over from there.
    start: Option<usize>,
    /// How many more bytes are within the depth.
    pub(super) left: u64,
    bytes: Vec<u8>,
    seen: usize,
}

impl Window {
    pub(super) fn new(buffers: BufferSet, start: usize, left: u64) -> Self {
        Self {
            buffers,
            start: Some(start),
            left,
            bytes: Vec::new(),
            seen: 0,
        }
    }

    /// The buffers that it continues.
    pub fn buffers(&self) -> BufferSet {
        self.buffers
    }

    /// Its bytes, which start somewhere within the body.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// How many of them were there at the last [`Session::release`](crate::Session::release).
    pub fn seen(&self) -> usize {
        self.seen
    }

    /// Whether the next release moves it on, or frees it.
    pub fn is_due(&self) -> bool {
        self.left == 0 || self.bytes.len() >= OVERLAP + STEP
    }

    /// Adds `bytes`, which follow those that are `kept`. Returns whether it took them all.
    pub(super) fn extend(&mut self, kept: &[u8], bytes: &[u8]) -> bool {
        if let Some(start) = self.start.take() {
            self.bytes = kept[start.max(kept.len().saturating_sub(OVERLAP))..].to_vec();
            self.seen = self.bytes.len();
        }
        let room = self.left.min((MAX_LEN - self.bytes.len()) as u64);
        let taken = room.min(bytes.len() as u64) as usize;
        self.bytes.extend_from_slice(&bytes[..taken]);
        self.left -= taken as u64;
        taken == bytes.len()
    }

    /// Takes note that it has been inspected. Returns whether it is still needed.
    pub(super) fn release(&mut self) -> bool {
        if self.left > 0 && self.is_due() {
            self.bytes.drain(..self.bytes.len() - OVERLAP);
            self.bytes.shrink_to(2 * (OVERLAP + STEP));
        }
        self.seen = self.bytes.len();
        self.left > 0
    }

    pub(super) fn heap_bytes(&self) -> usize {
        size_of::<Self>() + self.bytes.capacity()
    }
}
