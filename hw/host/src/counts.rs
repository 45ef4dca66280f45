//! What an offloaded queue tells Prometheus.

use weir_measure::{Metric, Stats};

use crate::Fault;
use crate::wire::Operation;

/// It is absent unless a queue was given a BBQ.
pub static OFFLOADED: Metric = Metric::gauge(
    "weir_bbq_workers",
    "Workers whose surge queue is in the BBQ device now.",
);
/// By `operation`.
pub static OPERATIONS: Metric = Metric::counter(
    "weir_bbq_operations_total",
    "Operations that the BBQ device has answered.",
);
static BATCHES: Metric = Metric::counter(
    "weir_bbq_batches_total",
    "Frames of operations sent to the BBQ device.",
);
/// By `reason`.
pub static FALLBACKS: Metric = Metric::counter(
    "weir_bbq_fallbacks_total",
    "Times that a surge queue moved from the BBQ device to software.",
);

#[derive(Debug, Default)]
pub(crate) struct Counts {
    pushes: u64,
    /// By end.
    pops: [u64; 2],
    pub batches: u64,
    /// By fault.
    pub fallbacks: [u64; Fault::ALL.len()],
}

impl Counts {
    pub fn note_answered(&mut self, operation: Operation) {
        match operation {
            Operation::Nothing => {}
            Operation::Push(..) => self.pushes += 1,
            Operation::Pop(end) => self.pops[end as usize] += 1,
        }
    }

    pub fn report(&self, offloaded: bool, stats: &mut Stats) {
        stats.add(&OFFLOADED, &[], offloaded.into());
        let [min, max] = self.pops;
        for (name, count) in [("push", self.pushes), ("pop_min", min), ("pop_max", max)] {
            stats.add(&OPERATIONS, &[("operation", name)], count);
        }
        stats.add(&BATCHES, &[], self.batches);
        for (fault, count) in Fault::ALL.into_iter().zip(self.fallbacks) {
            stats.add(&FALLBACKS, &[("reason", fault.name())], count);
        }
    }
}
