//! Priority sampling (Duffield, Lund and Thorup), with each item's luck taken from its identity.
//!
//! An item's priority is its weight divided by a number between 0 and 1. A sample is every item
//! above a threshold, and each stands for the larger of its weight and that threshold, which is
//! unbiased for any sum. Two observers give one item the same priority, so their samples merge
//! into a sample of all that either saw, with no item counted twice.

use std::hash::Hash;

use ahash::{AHashMap, AHashSet};

use crate::QMax;
use crate::qmax::keep_largest;

/// The paper's γ.
const SPARE: f64 = 0.5;

/// One of the things that are sampled, such as a packet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Item<K> {
    /// A good hash of the item, on which all observers agree. Equal ones are one item.
    pub id: u64,
    /// Its size.
    pub weight: u32,
    /// Whose it is.
    pub key: K,
}

/// A number above 0 and at most 1, from 64 random bits.
#[inline]
pub(crate) fn luck(bits: u64) -> f64 {
    ((bits >> 11) + 1) as f64 / (1u64 << 53) as f64
}

impl<K> Item<K> {
    /// The bits of a positive float sort as it does.
    #[inline]
    fn priority(&self) -> u64 {
        (f64::from(self.weight) / luck(self.id)).to_bits()
    }
}

/// Draws a priority sample of fixed size from a stream.
#[derive(Clone, Debug)]
pub struct Sampler<K> {
    largest: QMax<Item<K>>,
    /// Of the items held. Without it, copies of one lucky item would fill the sample.
    ids: AHashSet<u64>,
}

impl<K: Copy + Default> Sampler<K> {
    /// For a sample of `size` items.
    pub fn new(size: usize, seed: u64) -> Self {
        let largest = QMax::new(size, SPARE, seed);
        Self {
            ids: AHashSet::with_capacity(largest.capacity()),
            largest,
        }
    }

    /// Offers an item.
    #[inline]
    pub fn add(&mut self, item: Item<K>) {
        let priority = item.priority();
        if self.largest.admits(priority) && self.ids.insert(item.id) {
            self.largest.add([(priority, item)]);
            if self.largest.held().len() < self.ids.len() {
                self.ids.clear();
                (self.largest.held().iter()).for_each(|(_, held)| _ = self.ids.insert(held.id));
            }
        }
    }

    /// The sample of what it has been offered. It is empty afterwards.
    pub fn take(&mut self) -> Sample<K> {
        let sample = Sample {
            items: (self.largest.largest().iter().map(|&(_, item)| item)).collect(),
            threshold: f64::from_bits(self.largest.floor()),
        };
        self.largest.clear();
        self.ids.clear();
        sample
    }
}

/// Every item of a stream whose priority is above a threshold.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Sample<K> {
    /// An item that weighs less than this stands for this much. At 0, the sample is the whole stream.
    pub threshold: f64,
    /// In no order.
    pub items: Vec<Item<K>>,
}

/// An unbiased estimate of some part of a stream.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Estimate {
    /// The sum of its items' weights.
    pub weight: f64,
    /// The number of its items.
    pub items: f64,
    /// The variance of `weight`, itself an unbiased estimate.
    pub weight_variance: f64,
    /// The same for `items`.
    pub items_variance: f64,
}

impl Estimate {
    /// One item, seen for certain.
    #[inline]
    pub(crate) fn of(weight: f64) -> Self {
        Self {
            weight,
            items: 1.0,
            ..Self::default()
        }
    }

    /// What it stands for, having come through a draw that it had this chance to survive.
    #[inline]
    pub(crate) fn having_survived(self, chance: f64) -> Self {
        let (weight, items) = (self.weight / chance, self.items / chance);
        Self {
            weight,
            items,
            weight_variance: self.weight_variance / chance + weight * weight * (1.0 - chance),
            items_variance: self.items_variance / chance + items * items * (1.0 - chance),
        }
    }
}

impl std::ops::AddAssign for Estimate {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.weight += other.weight;
        self.items += other.items;
        self.weight_variance += other.weight_variance;
        self.items_variance += other.items_variance;
    }
}

impl<K: Copy> Sample<K> {
    /// Makes this a sample of the items that were in either stream.
    pub fn merge(&mut self, other: &Self) {
        self.threshold = self.threshold.max(other.threshold);
        self.items.extend(&other.items);
        (self.items).retain(|item| f64::from_bits(item.priority()) > self.threshold);
        self.items.sort_unstable_by_key(|item| item.id);
        self.items.dedup_by_key(|item| item.id);
    }

    /// Raises the threshold until at most `size` items are left.
    pub fn shrink(&mut self, size: usize) {
        if let Some(next) = keep_largest(&mut self.items, size, Item::priority) {
            self.threshold = f64::from_bits(next);
        }
    }

    /// The estimate for each key of the sample, in no order. That of any other key is zero.
    pub fn estimates(&self) -> Vec<(K, Estimate)>
    where
        K: Eq + Hash,
    {
        let mut by_key = AHashMap::<K, Estimate>::new();
        for item in self.items.iter().filter(|item| item.weight > 0) {
            let weight = f64::from(item.weight);
            let chance = (weight / self.threshold).min(1.0);
            *by_key.entry(item.key).or_default() += Estimate::of(weight).having_survived(chance);
        }
        by_key.into_iter().collect()
    }
}
