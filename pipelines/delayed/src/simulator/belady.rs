//! Bélády's algorithm, and Bélády-AggregateDelay.
//!
//! Both evict the key with the least weight for the time until its next request. Keys are grouped
//! by the power of two below their weight, and each group is searched from its furthest request
//! only for as long as a key of that power could still be the least. So the choice is exact.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::future::{Future, FutureRequest, Number};
use crate::demand::Demand;
use crate::eviction::{Displaced, Eviction};
use crate::{Slot, Ticks};

pub struct Belady {
    future: Arc<Future>,
    weight: fn(&FutureRequest) -> Ticks,
    capacity: usize,
    len: usize,
    /// The cached keys that will be requested again, by that request.
    groups: [BTreeSet<(Number, Slot)>; Ticks::BITS as usize],
    /// The cached keys that will not.
    finished: Vec<Slot>,
}

impl Belady {
    pub fn by_distance(future: Arc<Future>, capacity: usize) -> Self {
        Self {
            future,
            weight: |_| 1,
            capacity,
            len: 0,
            groups: std::array::from_fn(|_| BTreeSet::new()),
            finished: Vec::new(),
        }
    }

    pub fn by_delay(future: Arc<Future>, capacity: usize) -> Self {
        Self {
            weight: |request| request.aggregate_delay,
            ..Self::by_distance(future, capacity)
        }
    }

    fn group(&mut self, request: Number) -> &mut BTreeSet<(Number, Slot)> {
        &mut self.groups[(self.weight)(&self.future.requests[request]).ilog2() as usize]
    }

    fn keep(&mut self, slot: Slot, demand: &Demand) {
        match self.future.after(demand.last) {
            Some(next) => drop(self.group(next).insert((next, slot))),
            None => self.finished.push(slot),
        }
    }

    fn evict(&mut self, now: Ticks) -> Option<Slot> {
        if let Some(slot) = self.finished.pop() {
            return Some(slot);
        }
        let (mut least, mut victim) = (f64::INFINITY, None);
        for (power, group) in self.groups.iter().enumerate() {
            for &(next, slot) in group.iter().rev() {
                let request = &self.future.requests[next];
                let distance = (request.step - now + 1) as f64;
                if (1u64 << power) as f64 / distance >= least {
                    break;
                }
                let rank = (self.weight)(request) as f64 / distance;
                if rank < least {
                    (least, victim) = (rank, Some((next, slot)));
                }
            }
        }
        let (next, slot) = victim?;
        self.group(next).remove(&(next, slot));
        Some(slot)
    }
}

impl Eviction for Belady {
    fn touch(&mut self, slot: Slot, demand: &Demand) {
        let request = self.future.number_at(demand.last);
        self.group(request).remove(&(request, slot));
        self.keep(slot, demand);
    }

    fn admit(&mut self, slot: Slot, demands: &[Demand], now: Ticks) -> Displaced {
        self.keep(slot, &demands[slot]);
        if self.len < self.capacity {
            self.len += 1;
            return Displaced::default();
        }
        Displaced::of(self.evict(now))
    }
}
