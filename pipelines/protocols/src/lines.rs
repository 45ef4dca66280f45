//! Cuts a stream into lines of which only the start is read.

use std::borrow::Cow;

use memchr::memchr;

use crate::carry::Carry;

#[derive(Debug, Default)]
pub(crate) struct Lines {
    carry: Carry,
    /// The rest of a line that was too long is going by.
    skipping: bool,
}

impl Lines {
    /// The next line with its line feed. One that has none was cut at `limit`.
    pub(crate) fn next<'i>(&mut self, input: &mut &'i [u8], limit: usize) -> Option<Cow<'i, [u8]>> {
        if self.skipping {
            *input = &input[memchr(b'\n', input)? + 1..];
        }
        let line = self.carry.line(input, limit);
        self.skipping = line.as_ref().is_some_and(|line| !line.ends_with(b"\n"));
        line
    }

    pub(crate) fn is_between_lines(&self) -> bool {
        !self.skipping && self.carry.held().is_empty()
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        self.carry.heap_bytes()
    }
}
