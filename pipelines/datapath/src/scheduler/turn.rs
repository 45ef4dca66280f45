//! Serving the surge queue: a slice of a worker's time, and each job's turn within it.

use weir_measure::{Cycles, Delays};
use weir_surge::{Rank, Size};

use super::cutoff::Cutoff;
use super::frozen::{Frozen, Wait};
use super::jobs::{Jobs, QueuedJob};
use super::occupancy::Occupancy;
use super::signals::Signals;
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

/// What is needed to charge a turn to the [share](super::share) of those that have waited longest.
pub(crate) struct SharedTurn {
    pub(super) started: Cycles,
    pub(super) estimate: Cycles,
}

/// The packet that is being served. It keeps its place until it is finished.
pub(crate) struct Turn<'a, F> {
    pub(super) turn: weir_surge::Turn<'a, Frozen<F>>,
    pub(super) jobs: &'a mut Jobs,
    pub(super) occupancy: &'a mut Occupancy,
    pub(super) delays: &'a mut Delays,
    pub(super) signals: &'a mut Signals,
    /// While a port is flooded: where to note what an inspection achieves, and its estimate.
    pub(super) cutoff: Option<(&'a mut Cutoff, Cycles)>,
    /// It was given for having waited longest, and not by rank.
    pub is_shared: bool,
}

impl<F: PacketBuffer> Turn<'_, F> {
    /// Its frame, what it waits for, and its job if that is inspection.
    #[inline]
    pub fn packet(&mut self) -> (&F, &mut Wait, Option<&mut QueuedJob>) {
        let Frozen { frame, wait } = self.turn.job();
        let job = wait.job().map(|id| &mut self.jobs[id]);
        (frame, wait, job)
    }

    /// Marks the packet if its sender is to slow down. True if it has to be dropped for that instead.
    #[inline]
    pub fn signal_congestion(&mut self) -> bool {
        let awaits_verdict = matches!(self.turn.job().wait, Wait::Verdict(..));
        (self.signals.target).is_some_and(|target| awaits_verdict && self.turn.take_signal(target))
            && !self.signals.mark(&mut self.turn.job().frame)
    }

    /// The packet's job has yielded, and is ranked again by what it has left to do.
    #[inline]
    pub fn pause(mut self) {
        let left = |it: &mut QueuedJob| it.segments.ranked_estimate(&it.job);
        let estimate = self.packet().2.map_or(Cycles::ZERO, left);
        if let Some((cutoff, cycles)) = self.cutoff {
            cutoff.note_turn(Size { cycles, bytes: 0 });
        }
        self.turn.pause(estimate);
    }

    #[inline]
    pub fn finish(self) -> Frozen<F> {
        let waited = self.turn.waited();
        let packet = self.turn.finish();
        (0..packet.frame.packets()).for_each(|_| self.delays.add(waited));
        if let Some((cutoff, cycles)) = self.cutoff {
            let bytes = packet.frame.wire_len() as u32;
            cutoff.note_turn(Size { cycles, bytes });
        }
        if let Some(id) = packet.wait.job() {
            self.jobs.remove(id);
        }
        self.occupancy.remove(&packet);
        packet
    }
}
