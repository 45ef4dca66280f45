//! A fixed run of positions, with a bitmap of those that hold a byte.

use std::cell::RefCell;
use std::ops::Range;

pub(super) const PAGE: usize = 2048;
/// A page, its bitmap and its place in the list.
pub(crate) const PAGE_COST: usize = size_of::<Page>() + 64;

/// What a few acknowledgements of a bulk transfer set free.
const MAX_SPARES: usize = 128;

thread_local! {
    /// Inline, a page may last only from a short request to its answer. A spare one needs no clearing.
    #[allow(clippy::vec_box, reason = "a page is not to be copied")]
    static SPARES: RefCell<Vec<Box<Page>>> = const { RefCell::new(Vec::new()) };
}

#[derive(Debug)]
pub(super) struct Page {
    present: [u64; PAGE / 64],
    /// Those that are absent may be left from another owner.
    bytes: [u8; PAGE],
}

impl Page {
    pub fn blank() -> Box<Self> {
        let Some(mut page) = SPARES.with_borrow_mut(Vec::pop) else {
            return Box::new(Self {
                present: [0; _],
                bytes: [0; _],
            });
        };
        page.present = [0; _];
        page
    }

    pub fn recycle(self: Box<Self>) {
        SPARES.with_borrow_mut(|spares| {
            if spares.len() < MAX_SPARES {
                spares.push(self);
            }
        });
    }

    /// The bytes from `start` up to the next hole or the page's end.
    pub fn run_at(&self, start: usize) -> &[u8] {
        &self.bytes[start..self.find(start, false)]
    }

    /// The first position from `start` whose presence equals `present`, or the page's end.
    pub fn find(&self, start: usize, present: bool) -> usize {
        let flip = if present { 0 } else { u64::MAX };
        let mut mask = u64::MAX << (start % 64);
        for index in start / 64..self.present.len() {
            let word = (self.present[index] ^ flip) & mask;
            if word != 0 {
                return index * 64 + word.trailing_zeros() as usize;
            }
            mask = u64::MAX;
        }
        PAGE
    }

    fn mark(&mut self, range: Range<usize>) {
        for index in range.start / 64..range.end.div_ceil(64) {
            let low = range.start.saturating_sub(index * 64);
            let high = (range.end - index * 64).min(64);
            self.present[index] |= u64::MAX << low & u64::MAX >> (64 - high);
        }
    }

    /// Compares `bytes` with those present from `start`.
    pub fn compare(&self, start: usize, bytes: &[u8], overlap: &mut Overlap) {
        let end = start + bytes.len();
        let mut from = self.find(start, true);
        while from < end {
            let to = self.find(from, false).min(end);
            overlap.bytes += to - from;
            overlap.differs |= self.bytes[from..to] != bytes[from - start..to - start];
            from = self.find(to, true);
        }
    }

    /// Copies `bytes` to the positions from `start`, which are all absent.
    pub fn put(&mut self, start: usize, bytes: &[u8]) {
        self.bytes[start..][..bytes.len()].copy_from_slice(bytes);
        self.mark(start..start + bytes.len());
    }

    /// Copies `bytes` to the absent positions from `start`.
    pub fn fill(&mut self, start: usize, bytes: &[u8]) {
        let end = start + bytes.len();
        let mut from = self.find(start, false);
        while from < end {
            let to = self.find(from, true).min(end);
            self.bytes[from..to].copy_from_slice(&bytes[from - start..to - start]);
            from = self.find(to, false);
        }
        self.mark(start..end);
    }
}

/// How some bytes compare with those already stored at their offsets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Overlap {
    /// How many of the offsets are taken.
    pub(crate) bytes: usize,
    /// Whether any of those holds another value.
    pub(crate) differs: bool,
}
