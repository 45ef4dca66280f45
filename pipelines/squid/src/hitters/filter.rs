//! Spares the table the items of keys that cannot be heavy: one stage of Estan and Varghese's filter.
//!
//! In a flood nearly every item is a newcomer that will soon be drowned. Keys share cells, and no
//! key weighs more than its cell, so the items of a cell that is hardly heavier than the average are
//! only added up there. What a cell has held back is part of the error of each of its keys.

use std::array;
use std::hash::{BuildHasher, Hash};
use std::ops::Range;

use foldhash::fast::FixedState;
use safe_arch::prefetch_t0;

use super::summary::sum;

/// Items are counted this many at a time, so that their cache misses overlap.
pub(super) const BATCH: usize = u64::BITS as usize;

#[derive(Clone, Debug)]
pub(super) struct Filter<const M: usize> {
    /// The weight of each cell's items.
    cells: Box<[[u64; M]]>,
    /// The part of it that went on to the table. It lies apart, since a flood seldom touches it.
    passed: Box<[[u64; M]]>,
    /// A cell that weighs no more than this, by every measure, holds its items back.
    threshold: [u64; M],
    totals: [u64; M],
    /// A weak hash will do: keys that share a cell only pass sooner.
    hasher: FixedState,
}

impl<const M: usize> Filter<M> {
    /// The threshold, in average cells.
    pub const THRESHOLD_CELLS: f64 = 1.5;
    pub const CELL_BYTES: usize = 2 * size_of::<[u64; M]>();

    /// It holds nothing back until it is [adjusted](Self::adjust).
    pub fn new(cells: usize, seed: u64) -> Self {
        Self {
            cells: vec![[0; M]; cells].into(),
            passed: vec![[0; M]; cells].into(),
            threshold: [0; M],
            totals: [0; M],
            hasher: FixedState::with_seed(seed),
        }
    }

    pub fn clear(&mut self) {
        self.cells.fill([0; M]);
        self.passed.fill([0; M]);
        (self.threshold, self.totals) = ([0; M], [0; M]);
    }

    /// Counts up to [`BATCH`] items, and returns the set of those that the table must count too. The
    /// cells load while the items are read, and nothing branches on one.
    #[inline(always)]
    pub fn pass<K: Hash>(
        &mut self,
        items: Range<usize>,
        read: &impl Fn(usize) -> Option<(K, [u32; M])>,
    ) -> u64 {
        let (cells, threshold, mut totals, mut passing) =
            (&mut *self.cells, self.threshold, self.totals, 0);
        let mut loads = [(0, [0; M]); BATCH];
        for (item, load) in items.clone().zip(&mut loads) {
            if let Some((key, weights)) = read(item) {
                let place = place(&self.hasher, key, cells.len());
                prefetch_t0(&cells[place]);
                *load = (place as u32, weights);
            }
        }
        for &(place, weights) in loads[..items.len()].iter().rev() {
            let (cell, weights) = (&mut cells[place as usize], weights.map(u64::from));
            (*cell, totals) = (sum(*cell, weights), sum(totals, weights));
            passing = 2 * passing
                + u64::from((0..M).fold(false, |any, m| any | (cell[m] > threshold[m])));
        }
        self.totals = totals;
        passing
    }

    /// Call it for each item that has passed.
    #[inline(always)]
    pub fn note_passed(&mut self, key: impl Hash, weights: [u32; M]) {
        let passed = &mut self.passed[place(&self.hasher, key, self.cells.len())];
        *passed = sum(*passed, weights.map(u64::from));
    }

    /// Lets the threshold catch up with the stream.
    pub fn adjust(&mut self) {
        let share = Self::THRESHOLD_CELLS / self.cells.len() as f64;
        self.threshold = self.totals.map(|total| (total as f64 * share) as u64);
    }

    /// The weight of every item.
    pub fn totals(&self) -> [u64; M] {
        self.totals
    }

    /// The most that has been held back of this key.
    pub fn held_back(&self, key: impl Hash) -> [u64; M] {
        self.held_back_in(place(&self.hasher, key, self.cells.len()))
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

#[inline(always)]
fn place(hasher: &FixedState, key: impl Hash, cells: usize) -> usize {
    (((hasher.hash_one(key) >> 32) * cells as u64) >> 32) as usize
}
