//! Bytes at scattered offsets: out-of-order segments, or a datagram's fragments.
//!
//! Bytes live in fixed pages, each with a bitmap of those that are present. So a write costs the
//! same however many pieces came before it, and neighbouring pieces join by themselves.
//! The first byte written at an offset stays. No page is empty.

use std::collections::VecDeque;
use std::ops::Range;

const PAGE: usize = 2048;
/// A page, its bitmap and its place in the list.
pub(crate) const PAGE_COST: usize = size_of::<Page>() + 64;

#[derive(Debug)]
struct Page {
    present: [u64; PAGE / 64],
    bytes: [u8; PAGE],
}

impl Page {
    fn blank() -> Box<Self> {
        Box::new(Self {
            present: [0; _],
            bytes: [0; _],
        })
    }

    /// The first position from `start` whose presence equals `present`, or the page's end.
    fn find(&self, start: usize, present: bool) -> usize {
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
    fn compare(&self, start: usize, bytes: &[u8], overlap: &mut Overlap) {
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
    fn put(&mut self, start: usize, bytes: &[u8]) {
        self.bytes[start..][..bytes.len()].copy_from_slice(bytes);
        self.mark(start..start + bytes.len());
    }

    /// Copies `bytes` to the absent positions from `start`.
    fn fill(&mut self, start: usize, bytes: &[u8]) {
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

#[derive(Debug, Default)]
pub(crate) struct Sparse {
    /// By number. Most come at the back and leave at the front, and owners bound how many there are.
    pages: VecDeque<(u64, Box<Page>)>,
    /// No byte is at or beyond this offset, which spares a stream in order every search.
    end: u64,
}

/// An offset's page number, and its position in that page.
fn locate(offset: u64) -> (u64, usize) {
    (offset / PAGE as u64, (offset % PAGE as u64) as usize)
}

/// Cuts `bytes` at page boundaries into (page number, position, piece).
fn pieces(mut offset: u64, mut bytes: &[u8]) -> impl Iterator<Item = (u64, usize, &[u8])> {
    std::iter::from_fn(move || {
        let (number, start) = locate(offset);
        let piece = bytes.split_off(..bytes.len().min(PAGE - start))?;
        offset += piece.len() as u64;
        (!piece.is_empty()).then_some((number, start, piece))
    })
}

impl Sparse {
    pub(crate) fn is_empty(&self) -> bool {
        self.pages.is_empty()
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        self.pages.len() * PAGE_COST
    }

    /// The place of the first page with at least this number.
    #[inline]
    fn place_of(&self, number: u64) -> usize {
        match self.pages.back() {
            Some(&(last, _)) if last == number => self.pages.len() - 1,
            Some(&(last, _)) if last > number => self.pages.partition_point(|it| it.0 < number),
            _ => self.pages.len(),
        }
    }

    fn page(&self, number: u64) -> Option<&Page> {
        let (found, page) = self.pages.get(self.place_of(number))?;
        (*found == number).then_some(page)
    }

    #[inline]
    pub(crate) fn compare(&self, offset: u64, bytes: &[u8]) -> Overlap {
        let mut overlap = Overlap::default();
        if offset < self.end {
            for (number, start, piece) in pieces(offset, bytes) {
                if let Some(page) = self.page(number) {
                    page.compare(start, piece, &mut overlap);
                }
            }
        }
        overlap
    }

    /// Stores those of `bytes` whose offsets are still free.
    pub(crate) fn write(&mut self, offset: u64, bytes: &[u8]) {
        let are_all_free = offset >= self.end;
        for (number, start, piece) in pieces(offset, bytes) {
            let place = self.place_of(number);
            if self.pages.get(place).is_none_or(|it| it.0 != number) {
                self.pages.insert(place, (number, Page::blank()));
            }
            match are_all_free {
                true => self.pages[place].1.put(start, piece),
                false => self.pages[place].1.fill(start, piece),
            }
        }
        self.end = self.end.max(offset + bytes.len() as u64);
    }

    /// The bytes from `offset` up to the next hole or the page's end.
    pub(crate) fn run_at(&self, offset: u64) -> &[u8] {
        let (number, start) = locate(offset);
        (self.page(number)).map_or(&[], |page| &page.bytes[start..page.find(start, false)])
    }

    /// The first offset from `offset` that holds a byte.
    #[inline]
    pub(crate) fn first_from(&self, offset: u64) -> Option<u64> {
        if offset >= self.end {
            return None;
        }
        let (first, start) = locate(offset);
        self.pages
            .range(self.place_of(first)..)
            .find_map(|(number, page)| {
                let found = page.find(if *number == first { start } else { 0 }, true);
                (found < PAGE).then_some(number * PAGE as u64 + found as u64)
            })
    }

    /// Frees the pages that hold nothing from `offset` on.
    #[inline]
    pub(crate) fn free_below(&mut self, offset: u64) {
        let ((last, start), is_past_all) = (locate(offset), offset >= self.end);
        let is_spent = |(number, page): &(u64, Box<Page>)| {
            is_past_all || *number < last || *number == last && page.find(start, true) == PAGE
        };
        while self.pages.front().is_some_and(is_spent) {
            self.pages.pop_front();
        }
    }

    /// Frees the last page, if it lies wholly beyond `offset`.
    pub(crate) fn free_last_beyond(&mut self, offset: u64) -> bool {
        let is_beyond = (self.pages.back()).is_some_and(|last| last.0 > locate(offset).0);
        is_beyond && self.pages.pop_back().is_some()
    }
}
