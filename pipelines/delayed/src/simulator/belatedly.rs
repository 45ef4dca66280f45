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
mod unsolved;

use std::sync::Arc;

use self::network::Network;
use self::rounding::{Plan, Rounding};
use self::unsolved::MAX_DECISIONS;
pub use self::unsolved::Unsolved;
use super::belady::Belady;
use super::future::Future;
use super::play::{Outcome, play_offline};
use super::setup::Setup;
use super::trace::Trace;

/// The most schedules that are drawn from one solution.
const DRAWS: u64 = 64;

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
