//! What a cache asks of its eviction policy.

use crate::demand::Demand;
use crate::{Slot, Ticks};

/// What a miss on a key would cost. Without one, all misses cost the same.
pub type Weight = Option<fn(&Demand) -> f64>;

pub trait Eviction {
    /// A cached key was requested.
    fn touch(&mut self, slot: Slot, demand: &Demand);

    /// The answer for a key that is not cached has come. `demands` is indexed by slot.
    fn admit(&mut self, slot: Slot, demands: &[Demand], now: Ticks) -> Displaced;
}

/// What an admission pushed out.
#[derive(Default)]
pub struct Displaced {
    /// It is no longer cached. To name the new key here is to decline it.
    pub evicted: Option<Slot>,
    /// The policy no longer knows it, not even as a ghost.
    pub forgotten: Option<Slot>,
}

impl Displaced {
    /// For a policy that keeps no ghosts.
    pub fn of(slot: Option<Slot>) -> Self {
        Self {
            evicted: slot,
            forgotten: slot,
        }
    }
}
