//! Passes the frames of other workers' connections to their rings.

use std::sync::Arc;

use weir_datapath::metrics::QUEUED;
use weir_datapath::{DropCounts, Now, Steering};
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
    pub fn new(worker: usize, workers: Arc<Workers>, inspects: bool) -> Self {
        Self {
            worker,
            steering: Steering::new(worker, workers.count(), inspects),
            workers,
            drops: DropCounts::default(),
        }
    }

    /// Leaves in `burst` the frames of this worker's connections.
    #[inline]
    pub fn keep_ours(&mut self, burst: &mut Vec<Mbuf>, source: RxSource, now: Now) {
        if source == RxSource::Port && self.workers.count() > 1 {
            self.steering.keep_ours(burst, now);
            self.send_batches();
        }
    }

    #[inline]
    pub fn housekeep(&mut self, now: Now) {
        if self.steering.expire(now) {
            self.send_batches();
        }
    }

    /// The ports give no more.
    pub fn close(&mut self) {
        self.steering.release_all();
        self.send_batches();
    }

    pub fn report(&self, stats: &mut Stats) {
        self.steering.report(stats);
        self.drops.report(stats);
        let ring = &self.workers.mailboxes[self.worker].received;
        stats.add(&QUEUED, &[], ring.frames() as u64);
    }

    fn send_batches(&mut self) {
        for (worker, batch) in self.steering.batches() {
            let lost = self.workers.mailboxes[worker].received.send((), batch);
            self.drops.add(DropReason::HandoffFull, lost);
        }
    }
}
