//! Spares the table the items of keys that cannot be heavy: one stage of Estan and Varghese's filter.
//!
//! In a flood nearly every item is a newcomer that will soon be drowned. Keys share cells, and no
//! key weighs more than its cell, so the items of a cell that is hardly heavier than the average are
//! only added up there. What a cell has held back is part of the error of each of its keys.

use std::array;

use super::summary::sum;

#[derive(Clone, Debug)]
pub(super) struct Sieve<const M: usize> {
    /// The weight of each cell's items.
    cells: Box<[[u64; M]]>,
    /// The part of it that went on to the table. It lies apart, since a flood seldom touches it.
    passed: Box<[[u64; M]]>,
    /// A cell that weighs no more than this, by every measure, holds its items back.
    mesh: [u64; M],
    totals: [u64; M],
}

impl<const M: usize> Sieve<M> {
    /// The mesh, in average cells.
    pub const COARSENESS: f64 = 1.5;
    pub const CELL_BYTES: usize = 2 * size_of::<[u64; M]>();

    /// It holds nothing back until it is [adjusted](Self::adjust).
    pub fn new(cells: usize) -> Self {
        Self {
            cells: vec![[0; M]; cells].into(),
            passed: vec![[0; M]; cells].into(),
            mesh: [0; M],
            totals: [0; M],
        }
    }

    pub fn clear(&mut self) {
        self.cells.fill([0; M]);
        self.passed.fill([0; M]);
        (self.mesh, self.totals) = ([0; M], [0; M]);
    }

    /// Counts up to 64 items, by their tags, and returns the set of those that the table must count
    /// too. Nothing branches on a cell, so the cells' cache misses overlap.
    #[inline(always)]
    pub fn sift(&mut self, items: impl Iterator<Item = (u64, [u32; M])>) -> u64 {
        let (cells, mesh, mut totals, mut passing) = (&mut *self.cells, self.mesh, self.totals, 0);
        for (bit, (tag, weights)) in items.enumerate() {
            let (cell, weights) = (&mut cells[place(tag, cells.len())], weights.map(u64::from));
            (*cell, totals) = (sum(*cell, weights), sum(totals, weights));
            let passes = (0..M).fold(false, |any, m| any | (cell[m] > mesh[m]));
            passing |= u64::from(passes) << bit;
        }
        self.totals = totals;
        passing
    }

    /// Call it for each item that has passed.
    #[inline(always)]
    pub fn note_passed(&mut self, tag: u64, weights: [u64; M]) {
        let passed = &mut self.passed[place(tag, self.passed.len())];
        *passed = sum(*passed, weights);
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
        self.held_back_in(place(tag, self.cells.len()))
    }

    /// The most that has been held back of any key.
    pub fn most_held_back(&self) -> [u64; M] {
        let cells = (0..self.cells.len()).map(|cell| self.held_back_in(cell));
        cells.fold([0; M], |most, held| {
            array::from_fn(|m| most[m].max(held[m]))
        })
    }

    fn held_back_in(&self, cell: usize) -> [u64; M] {
        array::from_fn(|m| self.cells[cell][m] - self.passed[cell][m])
    }
}

/// The top of each half of a tag chooses a bucket, and the bits between them choose the cell.
#[inline(always)]
fn place(tag: u64, cells: usize) -> usize {
    ((u64::from((tag >> 16) as u32) * cells as u64) >> 32) as usize
}
