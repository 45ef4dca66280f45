//! Records that are written together.

use std::io::{self, Write};

/// Large enough to spare system calls, and small enough for several writers to share a file.
const FULL_BYTES: usize = 64 << 10;

/// Whole records, for a [`Sink`](super::Sink).
#[derive(Default)]
pub struct Batch {
    bytes: Vec<u8>,
    /// Where each record ends in `bytes`.
    ends: Vec<usize>,
}

impl Batch {
    /// Adds the record that `format` writes, unless that fails.
    pub fn push(&mut self, format: impl FnOnce(&mut Vec<u8>) -> io::Result<()>) -> io::Result<()> {
        let outcome = format(&mut self.bytes);
        match outcome {
            Ok(()) => self.ends.push(self.bytes.len()),
            Err(_) => self.bytes.truncate(self.start_of(self.len())),
        }
        outcome
    }

    /// Adds a line of text.
    pub fn push_line(&mut self, line: impl std::fmt::Display) -> io::Result<()> {
        self.push(|bytes| writeln!(bytes, "{line}"))
    }

    /// The number of records.
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// Whether it has no record.
    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    /// Whether it is time to write it.
    pub fn is_full(&self) -> bool {
        self.bytes.len() >= FULL_BYTES
    }

    pub(super) fn clear(&mut self) {
        self.bytes.clear();
        self.ends.clear();
    }

    /// The bytes of so many `records`, from the `first`.
    pub(super) fn bytes(&self, first: usize, records: usize) -> &[u8] {
        &self.bytes[self.start_of(first)..self.start_of(first + records)]
    }

    /// How many whole records, from the `first`, fit in so many `bytes`.
    pub(super) fn fitting(&self, first: usize, bytes: usize) -> usize {
        let start = self.start_of(first);
        self.ends[first..].partition_point(|end| end - start <= bytes)
    }

    fn start_of(&self, record: usize) -> usize {
        record.checked_sub(1).map_or(0, |before| self.ends[before])
    }
}
