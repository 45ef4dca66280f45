//! Serving the surge queue: a slice of a worker's time, and each job's turn within it.

use weir_detect::Job;
use weir_measure::{Cycles, Delays, Timestamp};
use weir_surge::{Rank, Size};

use super::cutoff::Cutoff;
use super::frozen::{Frozen, Wait};
use super::jobs::Jobs;
use super::occupancy::Occupancy;
use crate::frame::PacketBuffer;

/// The time that the queue has between two polls of the ports.
pub(crate) struct TimeSlice {
    pub(super) started: Cycles,
    pub(super) deadline: Cycles,
    /// If a port is flooded: how long this round spent receiving, and the costliest rank worth serving.
    pub(super) flood: Option<(Cycles, Rank)>,
    /// The next turn is given whatever the time. That holds for the first, and after a follower.
    /// Otherwise a busy sender could fill its flow queue as fast as it is served, and never get back
    /// on the fast path.
    pub(super) is_owed_a_turn: bool,
}

/// The packet that is being served. It keeps its place until it is finished.
pub(crate) struct Turn<'a, F> {
    pub(super) turn: weir_surge::Turn<'a, Frozen<F>>,
    pub(super) jobs: &'a mut Jobs,
    pub(super) occupancy: &'a mut Occupancy,
    pub(super) delays: &'a mut Delays,
    /// While a port is flooded: where to note what an inspection achieves, and its estimate.
    pub(super) cutoff: Option<(&'a mut Cutoff, Cycles)>,
}

impl<F: PacketBuffer> Turn<'_, F> {
    /// Its frame, what it waits for, and its job if that is inspection.
    #[inline]
    pub fn packet(&mut self) -> (&F, &mut Wait, Option<&mut Job>) {
        let Frozen { frame, wait, .. } = self.turn.job();
        let job = wait.job().map(|id| &mut self.jobs[id]);
        (frame, wait, job)
    }

    /// The packet's job has `estimate` left to do, and is ranked again.
    #[inline]
    pub fn pause(self, estimate: Cycles) {
        if let Some((cutoff, cycles)) = self.cutoff {
            cutoff.note_turn(Size { cycles, bytes: 0 });
        }
        self.turn.pause(estimate);
    }

    #[inline]
    pub fn finish(self, now: Timestamp) -> Frozen<F> {
        let packet = self.turn.finish();
        if let Some((cutoff, cycles)) = self.cutoff {
            let bytes = packet.frame.len() as u32;
            cutoff.note_turn(Size { cycles, bytes });
        }
        if let Some(id) = packet.wait.job() {
            self.jobs.remove(id);
        }
        self.delays.add(now.since(packet.since));
        self.occupancy.remove(&packet.wait);
        packet
    }
}
