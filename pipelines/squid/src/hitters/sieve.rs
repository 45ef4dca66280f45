//! Spares the table the items of keys that cannot be heavy: one stage of Estan and Varghese's filter.
//!
//! In a flood nearly every item is a newcomer that will soon be drowned. Keys share cells, and no
//! key weighs more than its cell, so the items of a cell that is hardly heavier than the average are
//! only added up there. What a cell has held back is part of the error of each of its keys.

use std::array;

#[derive(Clone, Copy, Debug)]
pub(super) struct Cell<const M: usize> {
    weights: [u64; M],
    held_back: [u64; M],
}

#[derive(Clone, Debug)]
pub(super) struct Sieve<const M: usize> {
    cells: Box<[Cell<M>]>,
    /// A cell that weighs no more than this, by every measure, holds its items back.
    mesh: [u64; M],
    totals: [u64; M],
}

impl<const M: usize> Cell<M> {
    const EMPTY: Self = Self {
        weights: [0; M],
        held_back: [0; M],
    };
}

impl<const M: usize> Sieve<M> {
    /// The mesh, in average cells.
    pub const COARSENESS: f64 = 1.5;

    /// It holds nothing back until it is [adjusted](Self::adjust).
    pub fn new(cells: usize) -> Self {
        Self {
            cells: vec![Cell::EMPTY; cells].into(),
            mesh: [0; M],
            totals: [0; M],
        }
    }

    pub fn clear(&mut self) {
        self.cells.fill(Cell::EMPTY);
        (self.mesh, self.totals) = ([0; M], [0; M]);
    }

    /// Counts an item, and tells whether the table must count it too.
    #[inline(always)]
    pub fn passes(&mut self, tag: u64, weights: [u32; M]) -> bool {
        let add = |sums: &mut [u64; M]| (0..M).for_each(|m| sums[m] += u64::from(weights[m]));
        let cell = &mut self.cells[self.place(tag)];
        add(&mut self.totals);
        add(&mut cell.weights);
        let passes = (0..M).any(|m| cell.weights[m] > self.mesh[m]);
        if !passes {
            add(&mut cell.held_back);
        }
        passes
    }

    /// Lets the mesh catch up with the stream.
    pub fn adjust(&mut self) {
        let share = Self::COARSENESS / self.cells.len() as f64;
        self.mesh = self.totals.map(|total| (total as f64 * share) as u64);
    }

    /// The weight of every item.
    pub fn totals(&self) -> [u64; M] {
        self.totals
    }

    /// The most that has been held back of the key with this tag.
    pub fn held_back(&self, tag: u64) -> [u64; M] {
        self.cells[self.place(tag)].held_back
    }

    /// The most that has been held back of any key.
    pub fn most_held_back(&self) -> [u64; M] {
        array::from_fn(|m| (self.cells.iter()).fold(0, |most, cell| cell.held_back[m].max(most)))
    }

    /// The top of each half of a tag chooses a bucket, and the bits between them choose this.
    #[inline(always)]
    fn place(&self, tag: u64) -> usize {
        ((u128::from(tag << 16) * self.cells.len() as u128) >> 64) as usize
    }
}
