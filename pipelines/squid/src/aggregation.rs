//! Priority-based aggregation (Duffield, Xu, Xia, Ahmed and Yu): a sample of keys, not of items.
//!
//! A key draws its luck when it enters, and its priority grows with all that it weighs from then
//! on. Whenever it survives a rise of the threshold, its estimate is divided by its chance of
//! having done so, which keeps the estimate of every key, and of any sum of keys, unbiased.

use std::collections::HashMap;
use std::hash::Hash;

use ahash::RandomState;
use fastrand::Rng;
use weir_measure::Timestamp;

use crate::Estimate;
use crate::priority::luck;
use crate::qmax::{Thinner, keep_largest};

/// The paper's γ.
const SPARE: f64 = 0.5;

/// A key of the sample.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Aggregate<K> {
    /// Whose it is.
    pub key: K,
    /// What it stands for: itself, and its share of the keys that were left out.
    pub estimate: Estimate,
    /// When it entered the sample.
    pub first: Timestamp,
    /// When its latest item came.
    pub last: Timestamp,
    /// Its true weight since it entered.
    seen: f64,
    luck: f64,
    /// The most that `luck` could have been without the key being thrown out.
    chance: f64,
}

impl<K> Aggregate<K> {
    /// The bits of a positive float sort as it does.
    fn priority(&self) -> u64 {
        (self.seen / self.luck).to_bits()
    }

    fn survive(&mut self, threshold: f64) {
        let chance = self.chance.min(self.seen / threshold);
        self.estimate = self.estimate.having_survived(chance / self.chance);
        self.chance = chance;
    }
}

/// Sums the weights of a stream by key, for a sample of the keys that has a fixed size.
#[derive(Clone, Debug)]
pub struct Aggregator<K> {
    held: Vec<Aggregate<K>>,
    /// Where each key is in `held`.
    places: HashMap<K, u32, RandomState>,
    threshold: f64,
    thinner: Thinner,
    rng: Rng,
}

impl<K: Copy + Eq + Hash> Aggregator<K> {
    /// For a sample of `size` keys.
    pub fn new(size: usize, seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let thinner = Thinner::new(size, SPARE, rng.fork());
        Self {
            held: Vec::with_capacity(thinner.capacity),
            places: HashMap::with_capacity_and_hasher(thinner.capacity, crate::hasher(&mut rng)),
            threshold: 0.0,
            thinner,
            rng,
        }
    }

    /// Adds an item to its key. One that weighs nothing counts as weighing 1.
    #[inline]
    pub fn add(&mut self, key: K, weight: u32, now: Timestamp) {
        let weight = f64::from(weight.max(1));
        if let Some(&place) = self.places.get(&key) {
            let aggregate = &mut self.held[place as usize];
            aggregate.estimate += Estimate::of(weight);
            (aggregate.seen, aggregate.last) = (aggregate.seen + weight, now);
            return;
        }
        let luck = luck(self.rng.u64(..));
        if weight > luck * self.threshold {
            self.admit(Aggregate {
                key,
                estimate: Estimate::of(weight),
                first: now,
                last: now,
                seen: weight,
                luck,
                chance: 1.0,
            });
        }
    }

    /// The sample of what it has been given. It is empty afterwards.
    pub fn take(&mut self) -> Aggregates<K> {
        let mut sample = Aggregates(self.held.clone());
        sample.shrink(self.thinner.q);
        self.held.clear();
        self.places.clear();
        self.threshold = 0.0;
        sample
    }

    #[inline(never)]
    fn admit(&mut self, mut newcomer: Aggregate<K>) {
        newcomer.survive(self.threshold);
        self.places.insert(newcomer.key, self.held.len() as u32);
        self.held.push(newcomer);
        if self.held.len() == self.thinner.capacity {
            let (kept, pivot) = self.thinner.thin(&mut self.held, Aggregate::priority);
            self.held.truncate(kept);
            self.threshold = f64::from_bits(pivot);
            self.places.clear();
            for (aggregate, place) in self.held.iter_mut().zip(0..) {
                aggregate.survive(self.threshold);
                self.places.insert(aggregate.key, place);
            }
        }
    }
}

/// A sample of the keys of a stream.
#[derive(Clone, Debug, Default)]
pub struct Aggregates<K>(Vec<Aggregate<K>>);

impl<K: Copy> Aggregates<K> {
    /// The keys, in no order.
    pub fn as_slice(&self) -> &[Aggregate<K>] {
        &self.0
    }

    /// Adds the sample of another stream. A key that is in both is listed twice.
    pub fn merge(&mut self, other: &Self) {
        self.0.extend(&other.0);
    }

    /// Samples again, so that at most `size` keys are left.
    pub fn shrink(&mut self, size: usize) {
        if let Some(next) = keep_largest(&mut self.0, size, Aggregate::priority) {
            (self.0.iter_mut()).for_each(|aggregate| aggregate.survive(f64::from_bits(next)));
        }
    }
}
