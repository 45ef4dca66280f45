//! Passes the frames of other workers' connections to their rings.

use std::sync::Arc;

use weir_datapath::metrics::QUEUED;
use weir_datapath::{Affinity, DropCounts, Steering};
use weir_dpdk::Mbuf;
use weir_measure::Stats;
use weir_packet::DropReason;

use super::rx::RxSource;
use crate::workers::Workers;

pub struct Handoff {
    worker: usize,
    workers: Arc<Workers>,
    steering: Steering<Mbuf>,
    drops: DropCounts,
}

impl Handoff {
    pub fn new(worker: usize, workers: Arc<Workers>, affinity: Option<Arc<Affinity>>) -> Self {
        Self {
            worker,
            steering: Steering::new(worker, workers.count()).with_affinity(affinity),
            workers,
            drops: DropCounts::default(),
        }
    }

    /// Leaves in `burst` the frames of this worker's connections.
    #[inline]
    pub fn keep_ours(&mut self, burst: &mut Vec<Mbuf>, source: RxSource) {
        if source == RxSource::Port {
            self.steering.keep_ours(burst, |worker, batch| {
                let lost = self.workers.mailboxes[worker].received.send((), batch);
                self.drops.add(DropReason::HandoffFull, lost);
            });
        }
    }

    pub fn report(&self, stats: &mut Stats) {
        self.drops.report(stats);
        let ring = &self.workers.mailboxes[self.worker].received;
        stats.add(&QUEUED, &[], ring.frames() as u64);
    }
}
