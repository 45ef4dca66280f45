//! BELATEDLY: the least latency that any schedule can reach, and a schedule that comes close.
//!
//! Each key is a commodity that flows through time, in the cache or out of it. A miss is an edge
//! that costs its aggregate delay, and the edges in the cache share its capacity. The cheapest flow
//! in whole keys is NP-hard to find. So [`programme`] solves for the cheapest fractional one, whose
//! cost is a lower bound, and [`rounding`] makes schedules of it, which are played through the real
//! cache like any policy.

mod network;
mod programme;
mod rounding;

use std::sync::Arc;
use std::time::Duration;

use self::network::Network;
use self::rounding::{Plan, Rounding};
use super::belady::Belady;
use super::future::Future;
use super::{Outcome, Setup, Trace, play_offline};

/// The most decisions in a network that is given to the solver.
const MAX_DECISIONS: usize = 50_000;
/// The most schedules that are drawn from one solution.
const DRAWS: u64 = 64;

/// Why BELATEDLY has no result.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unsolved {
    /// The trace was refused before any solving.
    #[error(
        "the trace is too large for belatedly, which takes at most {MAX_DECISIONS} decisions: its first {fitting} requests have that many"
    )]
    TooLarge {
        /// This many requests from the start of the trace would be accepted.
        fitting: usize,
    },
    /// The solver was stopped.
    #[error("belatedly found no solution within {0:?}")]
    OutOfTime(Duration),
    /// The solver gave up.
    #[error("the HiGHS solver failed: {0}")]
    Solver(String),
}

pub fn network(future: &Future) -> Result<Network, Unsolved> {
    Network::new(future, MAX_DECISIONS).map_err(|fitting| Unsolved::TooLarge { fitting })
}

pub fn solve(trace: &Trace, future: &Arc<Future>, setup: Setup) -> Result<Outcome, Unsolved> {
    let network = network(future)?;
    let solution = programme::solve(&network, future.z, setup)?;
    let plan = Arc::new(Plan::new(future.clone(), &network, &solution.flows));
    let draw = |seed| play_offline(trace, Rounding::new(plan.clone(), setup.size, seed), setup);

    let mut best = draw(0);
    for seed in 1..DRAWS {
        if best.total_latency <= solution.lower_bound {
            break;
        }
        best = std::cmp::min_by_key(best, draw(seed), |outcome| outcome.total_latency);
    }
    // Where the flow is split finely, rounding can do worse than the heuristic.
    let heuristic = play_offline(trace, Belady::by_delay(future.clone(), setup.size), setup);
    let best = std::cmp::min_by_key(best, heuristic, |outcome| outcome.total_latency);
    Ok(Outcome {
        lower_bound: Some(solution.lower_bound),
        ..best
    })
}
