//! The outcomes of a run, for each size, delay and policy.

use weir_delayed::Ticks;
use weir_delayed::simulator::{Algorithm, Outcome};

use super::flags::Unit;

/// One size and delay, with the outcome of each policy in the order given.
pub(super) struct Point {
    pub size: usize,
    pub z: Ticks,
    pub outcomes: Vec<Outcome>,
}

pub(super) struct Sweep {
    pub policies: Vec<Algorithm>,
    pub points: Vec<Point>,
    pub requests: usize,
    pub unit: Unit,
}

impl Sweep {
    pub fn mean_latency(&self, outcome: &Outcome) -> f64 {
        outcome.total_latency as f64 / self.requests as f64
    }
}
