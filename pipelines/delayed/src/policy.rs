//! The policies that choose which answer leaves a full cache.
//!
//! LRU, ARC and LHD each guess how soon a key will be requested again. Under MAD the same guess is
//! weighed by the key's aggregate delay, and the key that saves the least waiting for the time
//! that it holds its place is evicted.

mod arc;
mod ladder;
mod lhd;
mod lru;

use self::arc::Arc;
use self::lhd::Lhd;
use self::lru::Lru;
use crate::Shape;
use crate::demand::{Demand, Estimator};
use crate::eviction::Eviction;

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
        match self {
            Self::Lru => Box::new(Lru::new(capacity, None)),
            Self::LruMad => Box::new(Lru::new(capacity, Some(Demand::aggregate_delay))),
            Self::Arc => Box::new(Arc::new(capacity, None)),
            Self::ArcMad => Box::new(Arc::new(capacity, Some(arc::proven_delay))),
            Self::Lhd => Box::new(Lhd::new(capacity, None)),
            Self::LhdMad => Box::new(Lhd::new(capacity, Some(Demand::aggregate_delay))),
        }
    }
}
