//! The q largest values of a stream, exactly.
//!
//! Values above a floor are appended to an array. When that is full, a sampled pivot becomes the
//! floor and what lies below goes. Each pivot is checked, so chance decides only how long it takes.

use std::cmp::Reverse;

use fastrand::Rng;

use crate::quantile::{Pivots, Plan, eta};

/// The paper's α and δ, from its example.
const AIM: f64 = 0.8;
const RISK: f64 = 0.1;
/// After this many bad pivots the selection is exact, which bounds its time and settles ties.
const ATTEMPTS: usize = 2;

/// Keeps the q largest values that it is given, each with an item.
#[derive(Clone, Debug)]
pub struct QMax<T> {
    entries: Vec<(u64, T)>,
    /// The largest value that has been given up.
    floor: Option<u64>,
    thinner: Thinner,
}

impl<T: Copy> QMax<T> {
    /// It holds up to q(1 + `gamma`) entries. More room makes it faster.
    pub fn new(q: usize, gamma: f64, seed: u64) -> Self {
        let thinner = Thinner::new(q, gamma, Rng::with_seed(seed));
        Self {
            entries: Vec::with_capacity(thinner.capacity),
            floor: None,
            thinner,
        }
    }

    /// Whether `value` could still be among the largest.
    #[inline]
    pub fn admits(&self, value: u64) -> bool {
        Some(value) > self.floor
    }

    /// Offers a value.
    #[inline]
    pub fn push(&mut self, value: u64, item: T) {
        if self.admits(value) {
            self.entries.push((value, item));
            if self.entries.len() == self.thinner.capacity {
                self.floor = Some(self.thinner.thin(&mut self.entries, |entry| entry.0));
            }
        }
    }

    /// The q largest so far, or all if there have been fewer, in no order.
    pub fn largest(&mut self) -> &[(u64, T)] {
        let given_up = keep_largest(&mut self.entries, self.thinner.q, |entry| entry.0);
        self.floor = self.floor.max(given_up);
        &self.entries
    }

    /// Forgets everything.
    pub fn clear(&mut self) {
        self.entries.clear();
        self.floor = None;
    }

    pub(crate) fn floor(&self) -> Option<u64> {
        self.floor
    }

    /// The largest, and others that have not been given up yet.
    pub(crate) fn held(&self) -> &[(u64, T)] {
        &self.entries
    }

    pub(crate) fn capacity(&self) -> usize {
        self.thinner.capacity
    }
}

/// Makes room in a full array, and spares its q largest.
#[derive(Clone, Debug)]
pub(crate) struct Thinner {
    pub q: usize,
    pub capacity: usize,
    /// A pivot that leaves more than this has not paid for its pass.
    most_kept: usize,
    plan: Plan,
    pivots: Pivots,
}

impl Thinner {
    pub fn new(q: usize, gamma: f64, rng: Rng) -> Self {
        let spare = ((q as f64 * gamma) as usize).max(1);
        let plan = Plan::new(AIM, spare as f64 / q.max(1) as f64, RISK);
        Self {
            q,
            capacity: q + spare,
            most_kept: q + spare - (spare as f64 * eta(AIM)).ceil() as usize,
            plan,
            pivots: Pivots::new(plan, q + spare, rng),
        }
    }

    /// Returns the largest value that it removed.
    #[inline(never)]
    pub fn thin<E: Copy>(&mut self, entries: &mut Vec<E>, value: impl Fn(&E) -> u64) -> u64 {
        let is_worth_sampling = self.plan.samples < entries.len();
        for _ in (0..ATTEMPTS).filter(|_| is_worth_sampling) {
            let pivot = (self.pivots).draw(self.plan, entries.len(), |at| value(&entries[at]));
            let kept = partition(entries, |entry| value(entry) > pivot);
            if (self.q..=self.most_kept).contains(&kept) {
                entries.truncate(kept);
                return pivot;
            }
        }
        keep_largest(entries, self.q, value).expect("a full array holds more than q")
    }
}

/// Moves the entries that stay to the front, and counts them. No branch depends on an entry.
fn partition<E: Copy>(entries: &mut [E], stays: impl Fn(&E) -> bool) -> usize {
    let mut kept = 0;
    for place in 0..entries.len() {
        let entry = entries[place];
        entries[place] = std::mem::replace(&mut entries[kept], entry);
        kept += usize::from(stays(&entry));
    }
    kept
}

/// Exact selection. Returns the largest value that it removed, if it removed any.
pub(crate) fn keep_largest<E>(
    entries: &mut Vec<E>,
    count: usize,
    value: impl Fn(&E) -> u64,
) -> Option<u64> {
    (entries.len() > count).then(|| {
        let (_, next, _) = entries.select_nth_unstable_by_key(count, |e| Reverse(value(e)));
        let removed = value(next);
        entries.truncate(count);
        removed
    })
}
