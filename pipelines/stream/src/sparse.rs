//! Bytes at scattered offsets: out-of-order segments, or a datagram's fragments.
//!
//! Bytes live in fixed pages, each with a bitmap of those that are present. So a write costs the
//! same however many pieces came before it, and neighbouring pieces join by themselves.
//! The first byte written at an offset stays. No page is empty.

mod page;

use std::collections::VecDeque;

pub(crate) use self::page::{Overlap, PAGE_COST};
use self::page::{PAGE, Page};

/// Few enough to go uncounted, and enough that a stream in order need not keep moving its list.
const SPARE_PLACES: usize = 64;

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
        (self.page(number)).map_or(&[], |page| page.run_at(start))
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
        while self.pages.front().is_some_and(is_spent)
            && let Some((_, page)) = self.pages.pop_front()
        {
            page.recycle();
        }
        // Only the places of pages are charged for.
        if self.pages.capacity() > 4 * self.pages.len() + SPARE_PLACES {
            self.pages.shrink_to(self.pages.len() + SPARE_PLACES / 2);
        }
    }

    /// Frees the last page, if it lies wholly beyond `offset`.
    pub(crate) fn free_last_beyond(&mut self, offset: u64) -> bool {
        let is_beyond = (self.pages.back()).is_some_and(|last| last.0 > locate(offset).0);
        is_beyond && self.pages.pop_back().is_some()
    }
}
