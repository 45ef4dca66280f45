//! Takes packets out of the surge queue: to be served, by rank or by their wait, or to be shed.

use weir_measure::Cycles;
use weir_surge::{Discipline, Rank};

use super::frozen::Frozen;
use super::jobs::{JobId, Jobs, QueuedJob};
use super::share::MIN_WAIT;
use super::turn::{SharedTurn, TimeSlice, Turn};
use super::{MAX_OVERRUN, POLL_BUDGET, Scheduler};
use crate::frame::PacketBuffer;
use crate::now::Now;

impl<F: PacketBuffer> Scheduler<F> {
    /// Lets a device send and receive its answers, some of which may say what to shed.
    #[inline]
    pub(crate) fn exchange(&mut self, now: Now) {
        self.surge.exchange(now.time());
    }

    /// The queue's time in this round, if it has jobs and has earned any.
    #[inline]
    pub(crate) fn begin_slice(&mut self) -> Option<TimeSlice> {
        if self.has_jobs() {
            let started = self.counter.now();
            let granted = self.budget.grant(POLL_BUDGET, started);
            if granted > Cycles::ZERO {
                self.idle_until = Cycles::ZERO;
                let receiving = self.budget.flooded_for(started);
                return Some(TimeSlice {
                    started,
                    deadline: started + granted,
                    flood: receiving.map(|receiving| (receiving, self.cutoff.rank())),
                    is_owed_a_turn: true,
                });
            }
        }
        self.end_round(Cycles::ZERO);
        None
    }

    /// The cheapest packet, while there is time for one.
    #[inline]
    pub(crate) fn next_turn(&mut self, slice: &mut TimeSlice) -> Option<Turn<'_, F>> {
        if !slice.is_owed_a_turn && self.counter.now() >= slice.deadline {
            return None;
        }
        let costliest = slice.flood.map_or(Rank::MAX, |(_, rank)| rank);
        let mut turn = self.surge.serve_up_to(costliest)?;
        prefetch(turn.due_for_prefetch(), &self.jobs);
        let wait = &turn.job().wait;
        slice.is_owed_a_turn = wait.is_follower();
        let cutoff =
            (slice.flood.and(wait.job())).map(|id| (&mut self.cutoff, self.jobs[id].estimate()));
        Some(Turn {
            turn,
            jobs: &mut self.jobs,
            occupancy: &mut self.occupancy,
            delays: &mut self.delays,
            signals: &mut self.signals,
            cutoff,
            is_shared: false,
        })
    }

    /// The packet that has waited longest for a turn, while the share for that lasts. The other
    /// disciplines have none, so that they stay what they are compared as.
    #[inline]
    pub(crate) fn next_shared_turn(&mut self) -> Option<(Turn<'_, F>, SharedTurn)> {
        if !self.has_jobs() || self.config.discipline != Discipline::Wsjf {
            return None;
        }
        let started = Some(self.counter.now()).filter(|&now| self.share.has_time(now))?;
        let mut turn = self.surge.serve_longest_waiting(MIN_WAIT)?;
        let estimate = (turn.job().wait.job()).map_or(Cycles::ZERO, |id| self.jobs[id].estimate());
        let turn = Turn {
            turn,
            jobs: &mut self.jobs,
            occupancy: &mut self.occupancy,
            delays: &mut self.delays,
            signals: &mut self.signals,
            cutoff: None,
            is_shared: true,
        };
        Some((turn, SharedTurn { started, estimate }))
    }

    pub(crate) fn end_shared_turn(&mut self, SharedTurn { started, estimate }: SharedTurn) {
        self.share.charge(started, self.counter.now(), estimate);
    }

    pub(crate) fn end_slice(&mut self, slice: TimeSlice) {
        let now = self.counter.now();
        if let Some((receiving, _)) = slice.flood {
            (self.cutoff).note_round(receiving, self.bytes_done_at_once, now - slice.started);
        }
        self.end_round((now - slice.deadline).min(MAX_OVERRUN));
    }

    #[inline]
    fn end_round(&mut self, overrun: Cycles) {
        if !self.budget.is_flooded() {
            self.signals.note_ports_drained();
        }
        self.budget.settle(overrun);
        self.bytes_done_at_once = 0;
    }

    /// One of the costliest packets, while there are too many.
    #[inline]
    pub(crate) fn next_to_shed(&mut self) -> Option<Frozen<F>> {
        let packet = match self.refused {
            Some(_) => self.refused.take(),
            None => self.surge.shed(),
        };
        packet.inspect(|packet| self.count_shed(packet))
    }

    /// A packet that has waited past the deadline.
    #[inline]
    pub(crate) fn next_expired(&mut self) -> Option<Frozen<F>> {
        let packet = self.surge.expire(self.config.deadline)?;
        self.expired += self.unjudged(&packet);
        self.count_shed(&packet);
        Some(packet)
    }

    /// Any packet of the surge queue, to be given up at the end.
    pub(crate) fn drain(&mut self) -> Option<Frozen<F>> {
        self.surge.drain().inspect(|packet| self.count_shed(packet))
    }

    /// Shows `shed` the job of a packet that has been shed, and then forgets the job.
    #[inline]
    pub(crate) fn give_up<T>(&mut self, id: JobId, shed: impl FnOnce(&mut QueuedJob) -> T) -> T {
        let outcome = shed(&mut self.jobs[id]);
        self.jobs.remove(id);
        outcome
    }

    #[inline]
    fn count_shed(&mut self, packet: &Frozen<F>) {
        self.shed += self.unjudged(packet);
        self.occupancy.remove(packet);
    }

    /// How many of a frame's packets have no verdict yet.
    #[inline]
    fn unjudged(&self, Frozen { frame, wait }: &Frozen<F>) -> u64 {
        (wait.job()).map_or(frame.packets(), |id| self.jobs[id].segments.left()) as u64
    }
}

/// A frame's bytes can be asked for only once its description has come.
#[inline]
fn prefetch<'a, F: PacketBuffer + 'a>(
    packets: impl Iterator<Item = &'a Frozen<F>> + Clone,
    jobs: &Jobs,
) {
    for Frozen { frame, wait } in packets.clone() {
        frame.prefetch();
        wait.job().inspect(|&id| jobs[id].prefetch());
    }
    packets.for_each(|packet| packet.frame.prefetch_head());
}
