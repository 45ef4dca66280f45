//! The policies that choose which answer leaves a full cache.
//!
//! LRU, ARC and LHD each guess how soon a key will be requested again. Under MAD the same guess is
//! weighed by the key's aggregate delay, and the key that saves the least waiting for the time
//! that it holds its place is evicted.

mod arc;
mod ladder;
mod lhd;

use self::arc::Arc;
use self::ladder::Ladder;
use self::lhd::Lhd;
use crate::demand::{Demand, Estimator};
use crate::{Shape, Slot, Ticks};

/// How a [`Cache`](crate::Cache) chooses what to evict.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Policy {
    /// The least recently used.
    Lru,
    /// The Adaptive Replacement Cache of Megiddo and Modha.
    Arc,
    /// The least hit density, of Beckmann, Chen and Cidon.
    Lhd,
    /// MAD over LRU.
    LruMad,
    /// MAD over ARC.
    ArcMad,
    /// MAD over LHD.
    LhdMad,
}

impl Policy {
    /// Every policy.
    pub const ALL: [Self; 6] = [
        Self::Lru,
        Self::Arc,
        Self::Lhd,
        Self::LruMad,
        Self::ArcMad,
        Self::LhdMad,
    ];

    /// Its name on the command line.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Lru => "lru",
            Self::Arc => "arc",
            Self::Lhd => "lhd",
            Self::LruMad => "lru-mad",
            Self::ArcMad => "arc-mad",
            Self::LhdMad => "lhd-mad",
        }
    }

    /// The most keys that a cache of this shape keeps, besides those that are being fetched.
    pub fn keys_kept(self, shape: Shape) -> usize {
        let ghosts = if matches!(self, Self::Arc | Self::ArcMad) {
            shape.entries
        } else {
            0
        };
        let history = if self.is_mad() { shape.history } else { 0 };
        shape.entries.saturating_add(ghosts).saturating_add(history)
    }

    pub(crate) fn is_mad(self) -> bool {
        matches!(self, Self::LruMad | Self::ArcMad | Self::LhdMad)
    }

    pub(crate) fn estimator(self) -> Estimator {
        match self {
            Self::ArcMad | Self::LhdMad => Estimator::Wary,
            _ => Estimator::Eager,
        }
    }

    pub(crate) fn eviction(self, capacity: usize) -> Box<dyn Eviction + Send> {
        let lru = |weight| {
            Box::new(Lru {
                ladder: Ladder::new(weight),
                capacity,
            })
        };
        match self {
            Self::Lru => lru(None),
            Self::LruMad => lru(Some(Demand::aggregate_delay)),
            Self::Arc => Box::new(Arc::new(capacity, None)),
            Self::ArcMad => Box::new(Arc::new(capacity, Some(arc::proven_delay))),
            Self::Lhd => Box::new(Lhd::new(capacity, None)),
            Self::LhdMad => Box::new(Lhd::new(capacity, Some(Demand::aggregate_delay))),
        }
    }
}

/// What a miss on a key would cost. Without one, all misses cost the same.
type Weight = Option<fn(&Demand) -> f64>;

pub trait Eviction {
    /// A cached key was requested.
    fn touch(&mut self, slot: Slot, demand: &Demand);

    /// The answer for a key that is not cached has come. `demands` is indexed by slot.
    fn admit(&mut self, slot: Slot, demands: &[Demand], now: Ticks) -> Departures;
}

/// What an admission pushed out.
#[derive(Default)]
pub struct Departures {
    /// It is no longer cached. To name the new key here is to decline it.
    pub evicted: Option<Slot>,
    /// The policy no longer knows it, not even as a ghost.
    pub forgotten: Option<Slot>,
}

impl Departures {
    /// For a policy that keeps no ghosts.
    pub fn of(slot: Option<Slot>) -> Self {
        Self {
            evicted: slot,
            forgotten: slot,
        }
    }
}

struct Lru {
    ladder: Ladder,
    capacity: usize,
}

impl Eviction for Lru {
    fn touch(&mut self, slot: Slot, demand: &Demand) {
        self.ladder.remove(slot);
        self.ladder.push_requested(slot, demand);
    }

    fn admit(&mut self, slot: Slot, demands: &[Demand], now: Ticks) -> Departures {
        let full = self.ladder.len() >= self.capacity;
        let victim = full.then(|| self.ladder.pop(demands, now)).flatten();
        self.ladder.push_fetched(slot, &demands[slot]);
        Departures::of(victim)
    }
}
