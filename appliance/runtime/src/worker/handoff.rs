//! Passes the frames of other workers' connections to their rings.

use std::sync::Arc;

use weir_datapath::metrics::QUEUED;
use weir_datapath::{Affinity, DropCounts, Steering};
use weir_dpdk::Mbuf;
use weir_measure::Stats;
use weir_packet::DropReason;

use crate::workers::Workers;

pub struct Handoff {
    worker: usize,
    workers: Arc<Workers>,
    steering: Steering<Mbuf>,
    drops: DropCounts,
    /// The others may have stopped, so a recirculated frame stays here.
    is_closed: bool,
}

impl Handoff {
    pub fn new(worker: usize, workers: Arc<Workers>, affinity: Option<Arc<Affinity>>) -> Self {
        Self {
            worker,
            steering: Steering::new(worker, workers.count()).with_affinity(affinity),
            workers,
            drops: DropCounts::default(),
            is_closed: false,
        }
    }

    /// Leaves in `burst` the frames of this worker's connections.
    #[inline]
    pub fn keep_ours(&mut self, burst: &mut Vec<Mbuf>) {
        (self.steering).keep_ours(burst, send(&self.workers, &mut self.drops));
    }

    /// The same for a recirculated frame. Those of other workers leave with the next [`flush`](Self::flush).
    #[inline]
    pub fn keep_if_ours(&mut self, frame: Mbuf) -> Option<Mbuf> {
        match self.is_closed {
            true => Some(frame),
            false => self.steering.keep_if_ours(frame),
        }
    }

    #[inline]
    pub fn flush(&mut self) {
        self.steering.hand_off(send(&self.workers, &mut self.drops));
    }

    pub fn close(&mut self) {
        self.flush();
        self.is_closed = true;
    }

    pub fn report(&self, stats: &mut Stats) {
        self.drops.report(stats);
        let ring = &self.workers.mailboxes[self.worker].received;
        stats.add(&QUEUED, &[], ring.frames() as u64);
    }
}

#[inline]
fn send(workers: &Workers, drops: &mut DropCounts) -> impl FnMut(usize, &mut Vec<Mbuf>) {
    |worker, batch| {
        let lost = workers.mailboxes[worker].hand_off(batch);
        drops.add(DropReason::HandoffFull, lost);
    }
}
