//! Evicts the least recently used key, or under MAD the one with the least weight for its idle time.

use super::ladder::Ladder;
use crate::demand::Demand;
use crate::eviction::{Displaced, Eviction, Weight};
use crate::{Slot, Ticks};

pub struct Lru {
    ladder: Ladder,
    capacity: usize,
}

impl Lru {
    pub fn new(capacity: usize, weight: Weight) -> Self {
        Self {
            ladder: Ladder::new(weight),
            capacity,
        }
    }
}

impl Eviction for Lru {
    fn touch(&mut self, slot: Slot, demand: &Demand) {
        self.ladder.remove(slot);
        self.ladder.push_requested(slot, demand);
    }

    fn admit(&mut self, slot: Slot, demands: &[Demand], now: Ticks) -> Displaced {
        let full = self.ladder.len() >= self.capacity;
        let victim = full.then(|| self.ladder.pop(demands, now)).flatten();
        self.ladder.push_fetched(slot, &demands[slot]);
        Displaced::of(victim)
    }
}
