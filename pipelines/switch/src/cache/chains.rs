//! Many short lists in one pool of fixed size, so that making and freeing one allocates nothing.

use std::iter;

/// The start of a list. Zero is the empty list.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(transparent)]
pub(super) struct Chain(u32);

#[derive(Debug)]
pub(super) struct Chains<T> {
    /// An item, or nothing in a free cell, and the rest of its list.
    cells: Vec<(Option<T>, Chain)>,
    free: Chain,
    room: usize,
}

impl Chain {
    #[inline]
    fn cell(self) -> Option<usize> {
        (self.0 as usize).checked_sub(1)
    }
}

impl<T> Chains<T> {
    pub fn new(cells: usize) -> Self {
        Self {
            cells: Vec::with_capacity(cells),
            free: Chain::default(),
            room: cells,
        }
    }

    /// How many more items fit.
    pub fn room(&self) -> usize {
        self.room
    }

    /// Moves the items, for which there is room, into a new list.
    pub fn store(&mut self, items: &mut Vec<T>) -> Chain {
        self.room -= items.len();
        items.drain(..).rfold(Chain::default(), |rest, item| {
            let cell = (Some(item), rest);
            let Some(place) = self.free.cell() else {
                self.cells.push(cell);
                return Chain(self.cells.len() as u32);
            };
            let next_free = std::mem::replace(&mut self.cells[place], cell).1;
            std::mem::replace(&mut self.free, next_free)
        })
    }

    pub fn release(&mut self, mut chain: Chain) {
        while let Some(place) = chain.cell() {
            let rest = std::mem::replace(&mut self.cells[place], (None, self.free)).1;
            (self.free, chain) = (chain, rest);
            self.room += 1;
        }
    }

    #[inline]
    pub fn iter(&self, mut chain: Chain) -> impl Iterator<Item = &T> + Clone {
        iter::from_fn(move || {
            let (item, rest) = &self.cells[chain.cell()?];
            chain = *rest;
            item.as_ref()
        })
    }
}
