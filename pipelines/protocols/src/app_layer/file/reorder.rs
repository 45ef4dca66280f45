//! Puts in order the chunks of a file that is read or written at offsets.
//!
//! Bytes that are in order pass straight through. Only those that are early are held.

use std::collections::BTreeMap;

use crate::transaction::Half;

/// The most separate runs of early bytes.
const MAX_RUNS: usize = 64;

#[derive(Debug)]
pub(crate) struct Reorder {
    next: u64,
    /// By offset. None overlaps another, and all start after `next`.
    early: BTreeMap<u64, Vec<u8>>,
    held: usize,
}

impl Reorder {
    pub(crate) fn new(start: u64) -> Self {
        Self {
            next: start,
            early: BTreeMap::new(),
            held: 0,
        }
    }

    /// The offset of the first byte that has not passed.
    pub(crate) fn next(&self) -> u64 {
        self.next
    }

    /// How many bytes are held.
    pub(crate) fn held(&self) -> usize {
        self.held
    }

    /// Whether a chunk can be added: it repeats no byte, and makes no run too many.
    pub(crate) fn accepts(&self, offset: u64, len: usize) -> bool {
        let before_end = self
            .early
            .range(..offset.saturating_add(len as u64))
            .next_back();
        let is_new = before_end.is_none_or(|(start, run)| end_of(*start, run) <= offset);
        is_new && (offset == self.next || offset > self.next && self.early.len() < MAX_RUNS)
    }

    /// Adds some bytes of a chunk that it [accepts](Self::accepts) to the file that `half` has open.
    pub(crate) fn add(&mut self, offset: u64, bytes: &[u8], half: &mut Half) {
        if offset == self.next {
            half.append(bytes);
            return self.advance(end_of(offset, bytes), half);
        }
        let has_room = self.early.len() < MAX_RUNS;
        match self.early.range_mut(..offset).next_back() {
            Some((&start, run)) if end_of(start, run) == offset => run.extend_from_slice(bytes),
            _ if has_room => _ = self.early.insert(offset, bytes.to_vec()),
            // Gaps have cut the chunk into too many runs, so this one joins them.
            _ => return,
        }
        self.held += bytes.len();
    }

    /// Takes note that `len` bytes of such a chunk are missing.
    pub(crate) fn skip(&mut self, offset: u64, len: u64, half: &mut Half) {
        if offset == self.next {
            half.skip(len);
            self.advance(offset.saturating_add(len), half);
        }
    }

    /// Hands over all that is held, with gaps for what has not come.
    pub(crate) fn flush(&mut self, half: &mut Half) {
        while let Some((&start, _)) = self.early.first_key_value() {
            self.skip(self.next, start.saturating_sub(self.next), half);
        }
    }

    fn advance(&mut self, next: u64, half: &mut Half) {
        self.next = next;
        while let Some(first) = self.early.first_entry().filter(|it| *it.key() <= self.next) {
            let run = first.remove();
            half.append(&run);
            (self.next, self.held) = (end_of(self.next, &run), self.held - run.len());
        }
    }
}

fn end_of(offset: u64, bytes: &[u8]) -> u64 {
    offset.saturating_add(bytes.len() as u64)
}
