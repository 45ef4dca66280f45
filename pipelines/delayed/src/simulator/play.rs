//! Plays a trace through one cache, and adds up the waiting.

use std::collections::VecDeque;

use super::setup::Setup;
use super::trace::Trace;
use crate::demand::Estimator;
use crate::eviction::Eviction;
use crate::{Cache, Found, Life, Shape, Ticks};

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

pub fn play_offline(
    trace: &Trace,
    eviction: impl Eviction + Send + 'static,
    setup: Setup,
) -> Outcome {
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
pub fn play(trace: &Trace, mut cache: Cache<u32, (), Ticks>, z: Ticks) -> Outcome {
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
