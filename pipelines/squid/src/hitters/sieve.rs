//! Spares the table the items of keys that cannot be heavy: one stage of Estan and Varghese's filter.
//!
//! In a flood nearly every item is a newcomer that will soon be drowned. Keys share cells, and no
//! key weighs more than its cell, so the items of a cell that is hardly heavier than the average are
//! only added up there. What a cell has held back is part of the error of each of its keys.

use std::array;

use safe_arch::prefetch_t0;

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

    /// Starts to load the cell of a key.
    #[inline(always)]
    pub fn prefetch(&self, tag: u64) {
        prefetch_t0(&self.cells[self.place(tag)]);
    }

    /// Counts an item, and tells whether the table must count it too. Nothing branches on that.
    #[inline(always)]
    pub fn passes(&mut self, tag: u64, weights: [u32; M]) -> bool {
        let (cell, mut passes) = (&mut self.cells[self.place(tag)], false);
        for (m, weight) in weights.map(u64::from).into_iter().enumerate() {
            self.totals[m] += weight;
            cell.weights[m] += weight;
            passes |= cell.weights[m] > self.mesh[m];
        }
        for (held_back, weight) in cell.held_back.iter_mut().zip(weights) {
            *held_back += u64::from(weight) * u64::from(!passes);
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
