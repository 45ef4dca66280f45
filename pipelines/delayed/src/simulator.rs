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
mod trace;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use self::belady::Belady;
pub use self::belatedly::Unsolved;
use self::future::Future;
pub use self::trace::{Trace, TraceBuilder};
use crate::demand::Estimator;
use crate::eviction::Eviction;
use crate::{Cache, Found, Life, Policy, Shape, Ticks};

/// The longest lookup, in steps. With it, the total latency of any trace fits in 64 bits.
pub const MAX_Z: Ticks = u32::MAX as Ticks;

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

/// The cache that is simulated.
#[derive(Clone, Copy, Debug)]
pub struct Setup {
    size: usize,
    z: Ticks,
    /// The most evicted keys whose aggregate delay MAD remembers. At first there is no limit.
    pub history: usize,
    /// How long BELATEDLY's solver may take. At first there is no limit.
    pub time_limit: Duration,
}

impl Setup {
    /// A cache of `size` keys, at least one, whose lookups take `z` steps, from one to [`MAX_Z`].
    pub fn new(size: usize, z: Ticks) -> Self {
        Self {
            size: size.max(1),
            z: z.clamp(1, MAX_Z),
            history: usize::MAX,
            time_limit: Duration::MAX,
        }
    }

    fn shape(self) -> Shape {
        Shape {
            entries: self.size,
            history: self.history,
            delay: self.z,
        }
    }
}

/// What the requests of a trace met with.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Outcome {
    /// The steps that all requests waited.
    pub total_latency: Ticks,
    /// Requests that found their key cached.
    pub hits: u64,
    /// Requests that waited for the lookup of an earlier one.
    pub delayed_hits: u64,
    /// Requests that began a lookup.
    pub misses: u64,
    /// From BELATEDLY: no schedule has a smaller total latency than this.
    pub lower_bound: Option<Ticks>,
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

fn play_offline(trace: &Trace, eviction: impl Eviction + Send + 'static, setup: Setup) -> Outcome {
    let shape = Shape {
        history: 0,
        ..setup.shape()
    };
    play(
        trace,
        Cache::with(Box::new(eviction), Estimator::Eager, shape),
        setup.z,
    )
}

/// What waits for a key is only the step at which its answer can be used.
fn play(trace: &Trace, mut cache: Cache<u32, (), Ticks>, z: Ticks) -> Outcome {
    let (mut outcome, mut lookups) = (Outcome::default(), VecDeque::new());
    for request in trace.requests() {
        while let Some(&(ready, key)) = lookups.front()
            && ready <= request.step
        {
            cache.fill(&key, (), Life::ENDLESS, ready);
            lookups.pop_front();
        }
        match cache.request(&request.key, request.step) {
            Found::Hit(()) | Found::Ageing(()) => outcome.hits += 1,
            Found::Delayed(&mut ready) => {
                outcome.delayed_hits += 1;
                outcome.total_latency += ready - request.step;
            }
            Found::Miss(_) => {
                outcome.misses += 1;
                outcome.total_latency += z;
                cache.fetch(request.key, request.step, request.step + z);
                lookups.push_back((request.step + z, request.key));
            }
        }
    }
    outcome
}
