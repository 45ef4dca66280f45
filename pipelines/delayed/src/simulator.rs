//! Plays a trace through the [`Cache`], with lookups that all take the same time.
//!
//! A step has at most one request. A miss at step `t` costs `Z` and fills the cache at the end of
//! step `t + Z - 1`. A request for the same key at a step `u` in between costs `t + Z - u`.
//!
//! ```
//! use weir_delayed::Policy;
//! use weir_delayed::simulator::{Algorithm, Setup, Trace, simulate};
//!
//! let trace = Trace::from_steps(["a", "a", "b", "a"].map(Some));
//! let outcome = simulate(&trace, Algorithm::Online(Policy::Lru), Setup::new(1, 3))?;
//! assert_eq!((outcome.misses, outcome.delayed_hits, outcome.hits), (2, 1, 1));
//! assert_eq!(outcome.total_latency, 3 + 2 + 3);
//! # Ok::<(), weir_delayed::simulator::Unsolved>(())
//! ```

mod belady;
mod belatedly;
mod future;
mod play;
mod setup;
mod trace;

use std::sync::Arc;

use self::belady::Belady;
pub use self::belatedly::Unsolved;
use self::future::Future;
pub use self::play::Outcome;
use self::play::{play, play_offline};
pub use self::setup::{MAX_Z, Setup};
pub use self::trace::{Trace, TraceBuilder};
use crate::{Cache, Policy};

/// What chooses the evictions. All but the online policies know the future, and may decline a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Algorithm {
    /// A policy that the dataplane can run.
    Online(Policy),
    /// Evicts the key whose next request is furthest off, which is optimal only when `Z` is 1.
    Belady,
    /// Evicts the key with the least aggregate delay for the time until its next request.
    BeladyAd,
    /// Solves for the least latency as a linear programme, and rounds the solution to a schedule.
    Belatedly,
}

impl Algorithm {
    /// Every algorithm.
    pub fn all() -> impl Iterator<Item = Self> {
        let online = Policy::ALL.into_iter().map(Self::Online);
        online.chain([Self::Belady, Self::BeladyAd, Self::Belatedly])
    }

    /// Its name on the command line.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Online(policy) => policy.name(),
            Self::Belady => "belady",
            Self::BeladyAd => "belady-ad",
            Self::Belatedly => "belatedly",
        }
    }
}

/// Plays `trace`. Only BELATEDLY can fail.
pub fn simulate(trace: &Trace, algorithm: Algorithm, setup: Setup) -> Result<Outcome, Unsolved> {
    let future = || Arc::new(Future::new(trace, setup.z));
    Ok(match algorithm {
        Algorithm::Online(policy) => play(trace, Cache::new(policy, setup.shape()), setup.z),
        Algorithm::Belady => play_offline(trace, Belady::by_distance(future(), setup.size), setup),
        Algorithm::BeladyAd => play_offline(trace, Belady::by_delay(future(), setup.size), setup),
        Algorithm::Belatedly => belatedly::solve(trace, &future(), setup)?,
    })
}

/// Tells, without solving anything, whether [`simulate`] would refuse the trace as too large.
pub fn check_size(trace: &Trace, algorithm: Algorithm, setup: Setup) -> Result<(), Unsolved> {
    match algorithm {
        Algorithm::Belatedly => belatedly::network(&Future::new(trace, setup.z)).map(drop),
        _ => Ok(()),
    }
}
