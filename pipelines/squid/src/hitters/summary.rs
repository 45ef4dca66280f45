//! What tables of heavy hitters have counted, in a form that adds up over workers and over time.

use std::array;
use std::cmp::Reverse;
use std::hash::Hash;

use ahash::AHashMap;

/// A key, and its weight by each measure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hitter<K, const M: usize> {
    /// Who it is.
    pub key: K,
    /// What it has weighed for certain.
    pub counts: [u64; M],
    /// The most that it may have weighed besides, while it had no counter.
    pub errors: [u64; M],
}

/// Bounds on the weight of every key of a stream.
#[derive(Clone, Debug)]
pub struct Summary<K, const M: usize> {
    hitters: AHashMap<K, Hitter<K, M>>,
    levels: [u64; M],
    totals: [u64; M],
}

pub(super) fn sum<const M: usize>(a: [u64; M], b: [u64; M]) -> [u64; M] {
    array::from_fn(|m| a[m] + b[m])
}

impl<K, const M: usize> Default for Summary<K, M> {
    fn default() -> Self {
        Self {
            hitters: AHashMap::new(),
            levels: [0; M],
            totals: [0; M],
        }
    }
}

impl<K: Copy + Eq + Hash, const M: usize> Summary<K, M> {
    pub(super) fn new(
        hitters: impl Iterator<Item = Hitter<K, M>>,
        levels: [u64; M],
        totals: [u64; M],
    ) -> Self {
        Self {
            hitters: hitters.map(|hitter| (hitter.key, hitter)).collect(),
            levels,
            totals,
        }
    }

    /// The weight of the whole stream, exactly.
    pub fn totals(&self) -> [u64; M] {
        self.totals
    }

    /// The bounds on a key, whether or not it has a counter.
    pub fn get(&self, key: K) -> Hitter<K, M> {
        self.hitters.get(&key).copied().unwrap_or(Hitter {
            key,
            counts: [0; M],
            errors: self.levels,
        })
    }

    /// The `count` keys that have weighed the most for certain, the heaviest first.
    pub fn top(&self, measure: usize, count: usize) -> Vec<Hitter<K, M>>
    where
        K: Ord,
    {
        let order = |hitter: &Hitter<K, M>| (Reverse(hitter.counts[measure]), hitter.key);
        let mut top = Vec::from_iter(self.hitters.values().copied());
        if count < top.len() {
            top.select_nth_unstable_by_key(count, order);
            top.truncate(count);
        }
        top.sort_unstable_by_key(order);
        top
    }

    /// Adds the summary of another stream.
    pub fn merge(&mut self, other: &Self) {
        for (&key, ours) in &mut self.hitters {
            let theirs = other.get(key);
            ours.counts = sum(ours.counts, theirs.counts);
            ours.errors = sum(ours.errors, theirs.errors);
        }
        for (&key, &theirs) in &other.hitters {
            let errors = sum(theirs.errors, self.levels);
            (self.hitters.entry(key)).or_insert(Hitter { errors, ..theirs });
        }
        self.levels = sum(self.levels, other.levels);
        self.totals = sum(self.totals, other.totals);
    }

    /// Forgets keys until at most `count` are left. The bounds widen to cover those that go.
    pub fn shrink(&mut self, count: usize) {
        if self.hitters.len() <= count {
            return;
        }
        let most = |hitter: &Hitter<K, M>, m: usize| hitter.counts[m] + hitter.errors[m];
        let mut rest = Vec::from_iter(self.hitters.drain().map(|(_, hitter)| hitter));
        for m in 0..M {
            let others = rest.len() - count / M;
            rest.select_nth_unstable_by_key(others - 1, |hitter| most(hitter, m));
            (self.hitters).extend(rest.drain(others..).map(|hitter| (hitter.key, hitter)));
        }
        for hitter in &rest {
            self.levels = array::from_fn(|m| self.levels[m].max(most(hitter, m)));
        }
    }
}
