//! Divides a worker's time between its ports and its surge queue.
//!
//! Frames that need no job are the cheapest traffic of all, and they wait in the NIC, where the
//! queue cannot rank them. So while a port is flooded, a queued frame earns only as much time as a
//! frame that went straight through took. Otherwise the queue has every round's whole budget.

use weir_measure::Cycles;

/// Whether more frames wait in a port behind a burst.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pressure {
    /// None do.
    Calm,
    /// Some do.
    Backlog,
    /// More wait than one round takes.
    Flood,
}

/// A queue that is not empty slows every frame, so it earns as if one frame in this many had a job.
const LEAST_ONE_IN: u64 = 16;
const MOST_PER_CYCLE_RECEIVING: u64 = 3;

#[derive(Default)]
pub struct Budget {
    round: Round,
    /// What the last job took beyond its budget, to be made up while the flood lasts.
    debt: Cycles,
}

/// What has arrived since the queue was last served. A large frame counts as its segments.
#[derive(Default)]
struct Round {
    started: Option<Cycles>,
    flooded: bool,
    frames: u64,
    /// The frames that left a job in the queue, and those among them that wait for it.
    queued: u64,
    held: u64,
}

impl Budget {
    #[inline]
    pub fn note_burst(&mut self, frames: usize, pressure: Pressure, now: Cycles) {
        self.round.started.get_or_insert(now);
        self.round.flooded |= pressure == Pressure::Flood;
        self.round.frames += frames as u64;
    }

    #[inline]
    pub fn note_job(&mut self, frames: usize, holds_its_frame: bool) {
        self.round.queued += frames as u64;
        self.round.held += if holds_its_frame { frames as u64 } else { 0 };
    }

    #[inline]
    pub fn is_flooded(&self) -> bool {
        self.round.flooded
    }

    /// How long this round has spent receiving, if a port is flooded.
    #[inline]
    pub fn flooded_for(&self, now: Cycles) -> Option<Cycles> {
        Some(now - self.round.started.filter(|_| self.round.flooded)?)
    }

    /// The queue's time in this round, which is `whole` unless a port is flooded.
    pub fn grant(&mut self, whole: Cycles, now: Cycles) -> Cycles {
        let Round {
            started: Some(started),
            flooded: true,
            frames,
            queued,
            held,
        } = self.round
        else {
            self.debt = Cycles::ZERO;
            return whole;
        };
        // Jobs from before the flood earn a little too, so that they do not wait for its end.
        let earned = ((now - started).0 * queued.max(frames.div_ceil(LEAST_ONE_IN)))
            .checked_div(frames.saturating_sub(held));
        // While the caches are cold, admitting a round's frames can take far longer than the budget.
        let most = whole.max(Cycles((now - started).0 * MOST_PER_CYCLE_RECEIVING));
        let earned = earned.map_or(most, Cycles).min(most);
        let repaid = earned.min(self.debt);
        self.debt -= repaid;
        earned - repaid
    }

    /// Ends the round, in which the queue took `overrun` more than it was granted.
    #[inline]
    pub fn settle(&mut self, overrun: Cycles) {
        if self.round.flooded && self.round.held < self.round.frames {
            self.debt += overrun;
        }
        self.round = Round::default();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BUDGET: Cycles = Cycles(50_000);

    /// A round of 256 frames that took 100 cycles each, of which `held` wait for a job.
    fn grant(budget: &mut Budget, pressure: Pressure, held: usize, overrun: u64) -> u64 {
        budget.note_burst(256, pressure, Cycles(0));
        budget.note_job(held, true);
        let granted = budget.grant(BUDGET, Cycles(25_600));
        budget.settle(Cycles(overrun));
        granted.0
    }

    #[test]
    fn in_a_flood_the_queue_has_time_in_proportion_to_its_frames() {
        let granted = |pressure, held| grant(&mut Budget::default(), pressure, held, 0);
        assert_eq!(
            [0, 56, 128, 256].map(|held| granted(Pressure::Flood, held)),
            [1600, 7168, 25_600, 3 * 25_600]
        );
        assert_eq!(granted(Pressure::Backlog, 1), BUDGET.0);
    }

    #[test]
    fn a_long_job_is_paid_for_by_later_rounds_of_the_same_flood() {
        let mut budget = Budget::default();
        let granted =
            [30_000, 0, 0, 90_000].map(|overrun| grant(&mut budget, Pressure::Flood, 128, overrun));
        assert_eq!(granted, [25_600, 0, 21_200, 25_600]);
        assert_eq!(grant(&mut budget, Pressure::Calm, 1, 0), BUDGET.0);
    }
}
