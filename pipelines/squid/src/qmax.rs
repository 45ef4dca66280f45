//! The q largest values of a stream, exactly.
//!
//! Values above a floor are appended to an array. When that is full, a sampled pivot becomes the
//! floor and what lies below goes. Each pivot is checked, so chance decides only how long it takes.

use std::cmp::Reverse;

use fastrand::Rng;

use crate::holes::Holes;
use crate::quantile::{Pivots, Plan, eta};

/// The paper's δ, from its example.
const RISK: f64 = 0.1;
/// Drawing a value and selecting among those drawn costs as much as passing over this many.
const SAMPLE_COST: usize = 8;
/// After this many bad pivots the selection is exact, which bounds its time and settles ties.
const ATTEMPTS: usize = 2;

/// Keeps the q largest values that it is given, each with an item.
#[derive(Clone, Debug)]
pub struct QMax<T> {
    /// The first `held` count, and there is always room for one more.
    entries: Box<[(u64, T)]>,
    held: usize,
    /// One more than the largest value that has been given up.
    least: u64,
    thinner: Thinner,
}

impl<T: Copy + Default> QMax<T> {
    /// It holds up to q(1 + `gamma`) entries. More room makes it faster.
    ///
    /// # Panics
    /// If that is 2^32 or more.
    pub fn new(q: usize, gamma: f64, seed: u64) -> Self {
        let thinner = Thinner::new(q, gamma, Rng::with_seed(seed));
        Self {
            entries: vec![Default::default(); thinner.capacity].into(),
            held: 0,
            least: 0,
            thinner,
        }
    }

    /// Whether `value` could still be among the largest.
    #[inline]
    pub(crate) fn admits(&self, value: u64) -> bool {
        value >= self.least
    }

    /// Offers values, each with its item.
    #[inline]
    pub fn add(&mut self, offers: impl IntoIterator<Item = (u64, T)>) {
        let (entries, mut held, mut least) = (&mut *self.entries, self.held, self.least);
        for offer in offers {
            // Nothing predicts which will enter, so each is written, and the next may overwrite it.
            entries[held] = offer;
            held += usize::from(offer.0 >= least);
            if held == entries.len() {
                let (kept, pivot) = self.thinner.thin(entries, |entry| entry.0);
                (held, least) = (kept, pivot.saturating_add(1));
            }
        }
        (self.held, self.least) = (held, least);
    }

    /// The q largest so far, or all if there have been fewer, in no order.
    pub fn largest(&mut self) -> &[(u64, T)] {
        let q = self.thinner.q;
        if self.held > q {
            let next = select(&mut self.entries[..self.held], q, |entry| entry.0);
            (self.held, self.least) = (q, next.saturating_add(1));
        }
        self.held()
    }

    pub(crate) fn clear(&mut self) {
        (self.held, self.least) = (0, 0);
    }

    /// The largest value that has been given up, or 0.
    pub(crate) fn floor(&self) -> u64 {
        self.least.saturating_sub(1)
    }

    /// The largest, and others that have not been given up yet.
    pub(crate) fn held(&self) -> &[(u64, T)] {
        &self.entries[..self.held]
    }

    pub(crate) fn capacity(&self) -> usize {
        self.entries.len()
    }
}

/// Makes room in a full array, and spares its q largest.
#[derive(Clone, Debug)]
pub(crate) struct Thinner {
    pub q: usize,
    pub capacity: usize,
    /// A pivot that clears fewer than this has not paid for its pass.
    fewest_cleared: usize,
    plan: Plan,
    pivots: Pivots,
    holes: Holes,
}

impl Thinner {
    pub fn new(q: usize, gamma: f64, rng: Rng) -> Self {
        let spare = ((q as f64 * gamma) as usize).max(1);
        let capacity = u32::try_from(q + spare).expect("places fit 32 bits") as usize;
        // As in the paper's appendix A: a higher α clears more in one pass, and needs a larger sample.
        let plan = |alpha| Plan::new(alpha, spare as f64 / q.max(1) as f64, RISK);
        let cost = |alpha| (capacity + SAMPLE_COST * plan(alpha).samples) as f64 / alpha;
        let alphas = (55..=95).map(|percent| f64::from(percent) / 100.0);
        let alpha = (alphas.min_by(|&a, &b| cost(a).total_cmp(&cost(b)))).expect("there are some");
        Self {
            q,
            capacity,
            fewest_cleared: (spare as f64 * eta(alpha)).ceil() as usize,
            plan: plan(alpha),
            pivots: Pivots::new(plan(alpha), capacity, rng),
            holes: Holes::new(capacity),
        }
    }

    /// Moves what stays of the full `entries` to their front. Returns how many do, and the largest
    /// value that does not.
    #[inline(never)]
    pub fn thin<E: Copy>(&mut self, entries: &mut [E], value: impl Fn(&E) -> u64) -> (usize, u64) {
        let is_worth_sampling = self.plan.samples < entries.len();
        for _ in (0..ATTEMPTS).filter(|_| is_worth_sampling) {
            let pivot = (self.pivots).draw(self.plan, entries.len(), |at| value(&entries[at]));
            let cleared = self.holes.mark(entries, |entry| value(entry) <= pivot);
            if (self.fewest_cleared..=entries.len() - self.q).contains(&cleared) {
                self.holes.fill(entries);
                return (entries.len() - cleared, pivot);
            }
        }
        (self.q, select(entries, self.q, value))
    }
}

/// Moves the `count` largest of more than that to the front, and returns the next value.
fn select<E>(entries: &mut [E], count: usize, value: impl Fn(&E) -> u64) -> u64 {
    let (_, next, _) = entries.select_nth_unstable_by_key(count, |entry| Reverse(value(entry)));
    value(next)
}

/// Exact selection. Returns the largest value that it removed, if it removed any.
pub(crate) fn keep_largest<E>(
    entries: &mut Vec<E>,
    count: usize,
    value: impl Fn(&E) -> u64,
) -> Option<u64> {
    (entries.len() > count).then(|| {
        let removed = select(entries, count, value);
        entries.truncate(count);
        removed
    })
}
