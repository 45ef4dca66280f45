//! A stream's recent bytes in one slice, so that a match can span segments.

use crate::Chunk;

/// The newest chunks of one direction, after some of the bytes that came before them.
///
/// It is the caller's, since a direction that no raw rule reads needs no copy.
#[derive(Debug, Default)]
pub struct Window {
    buffer: Vec<u8>,
    /// The stream offset after the last byte.
    end: u64,
    /// Where the visible bytes start in `buffer`. Those before are removed when room is needed.
    start: u32,
    /// Where the bytes not yet inspected start in `buffer`.
    fresh: u32,
}

impl Window {
    /// Appends a chunk. After a gap the window starts afresh, so inspect it before such a chunk.
    pub fn push(&mut self, chunk: &Chunk<'_>) {
        if chunk.offset != self.end {
            self.buffer.clear();
            (self.start, self.fresh) = (0, 0);
        } else if self.buffer.len() + chunk.bytes.len() > self.buffer.capacity() {
            self.compact();
        }
        let needed = self.buffer.len() + chunk.bytes.len();
        if needed > self.buffer.capacity() {
            // Doubling from a segment's size would overshoot what a full window needs by half.
            self.buffer
                .reserve_exact(needed.next_power_of_two() - self.buffer.len());
        }
        self.buffer.extend_from_slice(chunk.bytes);
        self.end = chunk.offset + chunk.bytes.len() as u64;
    }

    /// The bytes kept for context, followed by the fresh ones.
    pub fn bytes(&self) -> &[u8] {
        &self.buffer[self.start as usize..]
    }

    /// The stream offset of the first of [`Window::bytes`].
    pub fn offset(&self) -> u64 {
        self.end - self.bytes().len() as u64
    }

    /// How many bytes at the end of [`Window::bytes`] were pushed since the last [`Window::slide`].
    pub fn fresh_len(&self) -> usize {
        self.buffer.len() - self.fresh as usize
    }

    /// Marks everything as inspected, and keeps the last `lookback` bytes for context.
    pub fn slide(&mut self, lookback: usize) {
        self.fresh = self.buffer.len() as u32;
        self.start = (self.buffer.len().saturating_sub(lookback) as u32).max(self.start);
    }

    /// Frees the memory that the visible bytes do not need.
    pub fn shrink(&mut self) {
        self.compact();
        self.buffer.shrink_to_fit();
    }

    /// The memory that it holds.
    pub fn heap_bytes(&self) -> usize {
        self.buffer.capacity()
    }

    fn compact(&mut self) {
        self.buffer.drain(..self.start as usize);
        (self.start, self.fresh) = (0, self.fresh - self.start);
    }
}
