//! The Adaptive Replacement Cache (Megiddo and Modha, 2003).
//!
//! Keys that were requested once and keys that were requested again are kept apart, so that a scan
//! cannot flush the second kind. Each side has *ghosts*, the keys that it evicted last, and a ghost
//! that comes back earns its side more room. Under MAD, ARC still chooses the side, and the
//! aggregate delay chooses the key within it.

use super::ladder::Ladder;
use crate::demand::Demand;
use crate::eviction::{Displaced, Eviction, Weight};
use crate::lists::TrackedLists;
use crate::{Slot, Ticks};

const RECENT: usize = 0;
const FREQUENT: usize = 1;
/// A lookup of more ticks than this is long, in the sense of [`proven_delay`].
const LONG_LOOKUP: Ticks = 100;

/// The weight that MAD's authors use over ARC. When lookups are long, a key has none before its
/// third request.
pub fn proven_delay(demand: &Demand) -> f64 {
    if demand.delay > LONG_LOOKUP && demand.requests < 3 {
        0.0
    } else {
        demand.aggregate_delay()
    }
}

pub struct Arc {
    /// T1 and T2 in the paper.
    cached: [Ladder; 2],
    /// B1 and B2.
    ghosts: TrackedLists,
    /// How many keys of the first kind there should be: p.
    target: usize,
    capacity: usize,
}

impl Arc {
    pub fn new(capacity: usize, weight: Weight) -> Self {
        Self {
            cached: [Ladder::new(weight), Ladder::new(weight)],
            ghosts: TrackedLists::new(2),
            target: 0,
            capacity,
        }
    }

    /// A ghost of `side` is back. The fewer ghosts that side has, the more this says.
    fn adapt(&mut self, side: usize) {
        let (own, other) = (self.ghosts.len(side), self.ghosts.len(1 - side));
        let step = ((other + own / 2) / own).max(1);
        self.target = match side {
            RECENT => (self.target + step).min(self.capacity),
            _ => self.target.saturating_sub(step),
        };
    }

    /// Turns a cached key into a ghost, for the sake of one that was a ghost of `returning`.
    fn replace(
        &mut self,
        returning: Option<usize>,
        demands: &[Demand],
        now: Ticks,
    ) -> Option<Slot> {
        let once = self.cached[RECENT].len();
        let over_target = once > self.target || once == self.target && returning == Some(FREQUENT);
        let side = if once > 0 && over_target {
            RECENT
        } else {
            FREQUENT
        };
        let victim = self.cached[side].pop(demands, now)?;
        self.ghosts.push(side, victim);
        Some(victim)
    }

    /// The first side with its ghosts stays within the capacity, and both sides within twice that.
    fn make_room_for_new_key(&mut self, demands: &[Demand], now: Ticks) -> Displaced {
        let [once, again] =
            [RECENT, FREQUENT].map(|side| self.cached[side].len() + self.ghosts.len(side));
        if once + again < self.capacity {
            return Displaced::default();
        }
        if self.cached[RECENT].len() == self.capacity {
            return Displaced::of(self.cached[RECENT].pop(demands, now));
        }
        let forgotten = if once == self.capacity {
            self.ghosts.pop_oldest(RECENT)
        } else if once + again == 2 * self.capacity {
            self.ghosts.pop_oldest(FREQUENT)
        } else {
            None
        };
        Displaced {
            evicted: self.replace(None, demands, now),
            forgotten,
        }
    }
}

impl Eviction for Arc {
    fn touch(&mut self, slot: Slot, demand: &Demand) {
        self.cached.iter_mut().for_each(|side| side.remove(slot));
        self.cached[FREQUENT].push_requested(slot, demand);
    }

    fn admit(&mut self, slot: Slot, demands: &[Demand], now: Ticks) -> Displaced {
        let returning = self.ghosts.list_of(slot);
        let displaced = match returning {
            Some(side) => {
                self.adapt(side);
                self.ghosts.remove(slot);
                Displaced {
                    evicted: self.replace(returning, demands, now),
                    forgotten: None,
                }
            }
            None => self.make_room_for_new_key(demands, now),
        };
        // A delayed hit is a second request too.
        let repeated = returning.is_some() || demands[slot].since_miss > 1;
        self.cached[if repeated { FREQUENT } else { RECENT }].push_fetched(slot, &demands[slot]);
        displaced
    }
}
