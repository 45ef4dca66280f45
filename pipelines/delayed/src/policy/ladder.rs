//! Finds the key with the least weight for its idle time, without looking at them all.
//!
//! That ratio changes for every key at every tick, so no heap can hold it. But among keys of equal
//! weight the order never changes: the one that has been idle longest is least. So keys stand on
//! *rungs* of nearly equal weight, each a queue in order of recency, and only the fronts of the
//! queues are compared. The work depends on the number of rungs and not on the number of keys.
//!
//! A key that has just been fetched may have been idle for as long as its lookup took, so it would
//! be out of place behind keys that have just been requested. Each rung has a queue for either kind.
//!
//! Without weights there is one queue, and this is plain LRU.

use crate::demand::Demand;
use crate::eviction::Weight;
use crate::lists::TrackedLists;
use crate::{Slot, Ticks};

/// With the exponent, these leading bits of a weight choose its rung: eight rungs to each doubling.
const MANTISSA_BITS: u32 = 3;
/// Enough for weights up to 2^48 ticks. The heavier share the top rung.
const RUNGS: usize = 48 << MANTISSA_BITS;
const QUEUES: usize = 2 * RUNGS;
/// How many keys at the front of each queue are compared, since their weights differ a little.
const DEPTH: usize = 2;

pub struct Ladder {
    weight: Weight,
    queues: TrackedLists,
    /// A bit for each queue that is not empty.
    in_use: [u64; QUEUES / 64],
    len: usize,
}

impl Ladder {
    pub fn new(weight: Weight) -> Self {
        Self {
            weight,
            queues: TrackedLists::new(QUEUES as u16),
            in_use: [0; QUEUES / 64],
            len: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn push_requested(&mut self, slot: Slot, demand: &Demand) {
        let queue = self.weight.map_or(0, |weight| 2 * rung(weight(demand)));
        self.push(queue, slot);
    }

    pub fn push_fetched(&mut self, slot: Slot, demand: &Demand) {
        let queue = self.weight.map_or(0, |weight| 2 * rung(weight(demand)) + 1);
        self.push(queue, slot);
    }

    fn push(&mut self, queue: usize, slot: Slot) {
        self.queues.push(queue, slot);
        self.in_use[queue / 64] |= 1 << (queue % 64);
        self.len += 1;
    }

    /// Takes `slot` out, if it is here.
    pub fn remove(&mut self, slot: Slot) {
        let Some(queue) = self.queues.remove(slot) else {
            return;
        };
        if self.queues.len(queue) == 0 {
            self.in_use[queue / 64] &= !(1 << (queue % 64));
        }
        self.len -= 1;
    }

    /// Takes out the key that is least worth keeping.
    pub fn pop(&mut self, demands: &[Demand], now: Ticks) -> Option<Slot> {
        let least = match self.weight {
            None => self.queues.oldest_first(0).next()?,
            Some(weight) => {
                let rank = |demand: &Demand| {
                    weight(demand) / now.saturating_sub(demand.last).max(1) as f64
                };
                self.queues_in_use()
                    .flat_map(|queue| self.queues.oldest_first(queue).take(DEPTH))
                    .map(|slot| (rank(&demands[slot]), slot))
                    .min_by(|a, b| a.0.total_cmp(&b.0))?
                    .1
            }
        };
        self.remove(least);
        Some(least)
    }

    fn queues_in_use(&self) -> impl Iterator<Item = usize> {
        self.in_use.iter().enumerate().flat_map(|(index, &word)| {
            std::iter::successors(Some(word), |bits| Some(bits & bits.wrapping_sub(1)))
                .take_while(|&bits| bits != 0)
                .map(move |bits| 64 * index + bits.trailing_zeros() as usize)
        })
    }
}

/// A float's bits are close to its logarithm.
fn rung(weight: f64) -> usize {
    let logarithm = |x: f64| x.to_bits() >> (f64::MANTISSA_DIGITS - 1 - MANTISSA_BITS);
    (logarithm(weight).saturating_sub(logarithm(1.0)) as usize).min(RUNGS - 1)
}
