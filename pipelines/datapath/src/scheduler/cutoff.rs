//! Decides which jobs are worth doing while a port is flooded.
//!
//! Time spent on a job is then taken from receiving, and the port drops blindly what it cannot
//! hand over. Receiving more yields bytes at the worker's average cost, counting the frames that
//! it ranks only to shed them. So a job is worth doing exactly if it costs no more than that.

use weir_measure::Cycles;
use weir_surge::{Rank, Size};

/// Each time flooded rounds have taken this long, what is known of them counts for half.
const HALF_LIFE: Cycles = Cycles(4_000_000);

/// What recent flooded rounds have spent and gained.
#[derive(Default)]
pub struct Cutoff {
    receiving: Cycles,
    serving: Cycles,
    /// The estimates of the inspections that were served, and the bytes of all that finished.
    estimated: Cycles,
    bytes: u64,
    /// Whether this round has served an inspection.
    has_served: bool,
}

impl Cutoff {
    /// The highest rank that is worth serving. When nothing has been for long, any rank is.
    pub fn rank(&self) -> Rank {
        // Ranks are in estimated cycles, so receiving is converted at the rate that serving shows.
        let all = (self.receiving + self.serving).0;
        match self
            .estimated
            .0
            .saturating_mul(all)
            .checked_div(self.serving.0)
        {
            Some(estimated @ 1..) if self.bytes > 0 => Rank::of(Cycles(estimated), self.bytes),
            _ => Rank::MAX,
        }
    }

    /// Notes a turn of an inspection, whose bytes count if it has finished.
    #[inline]
    pub fn note_turn(&mut self, size: Size) {
        self.has_served = true;
        self.estimated += size.cycles;
        self.bytes += u64::from(size.bytes);
    }

    /// `bytes` are of the jobs that were done while receiving.
    pub fn note_round(&mut self, receiving: Cycles, bytes: u64, serving: Cycles) {
        self.bytes += bytes;
        self.receiving += receiving;
        // Time in which nothing was served says nothing about how estimates compare with cycles.
        match std::mem::take(&mut self.has_served) {
            true => self.serving += serving,
            false => self.receiving += serving,
        }
        if self.receiving + self.serving > HALF_LIFE {
            for cycles in [&mut self.receiving, &mut self.serving, &mut self.estimated] {
                cycles.0 /= 2;
            }
            self.bytes /= 2;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// After a round that served 10,000 bytes at an estimated five cycles each, in twice that time.
    fn after_a_round(receiving: u64) -> Cutoff {
        let mut cutoff = Cutoff::default();
        cutoff.note_turn(Size {
            cycles: Cycles(50_000),
            bytes: 10_000,
        });
        cutoff.note_round(Cycles(receiving), 0, Cycles(100_000));
        cutoff
    }

    #[test]
    fn the_cutoff_is_the_average_cost_of_a_byte_with_receiving_counted_in() {
        assert_eq!(Cutoff::default().rank(), Rank::MAX);
        assert_eq!(after_a_round(0).rank(), Rank::of(Cycles(5), 1));
        assert_eq!(after_a_round(300_000).rank(), Rank::of(Cycles(20), 1));
    }

    #[test]
    fn bytes_that_skip_the_queue_make_receiving_worth_more() {
        let mut cutoff = after_a_round(300_000);
        cutoff.note_round(Cycles::ZERO, 30_000, Cycles::ZERO);
        assert_eq!(cutoff.rank(), Rank::of(Cycles(5), 1));
    }

    #[test]
    fn rounds_that_serve_nothing_do_not_push_the_cutoff_below_the_cost_of_those_bytes() {
        let mut cutoff = after_a_round(100_000);
        for _ in 0..10_000 {
            cutoff.note_round(Cycles(99_000), 10_000, Cycles(1000));
            assert!(cutoff.rank() >= Rank::of(Cycles(2), 1));
        }
    }

    #[test]
    fn a_queue_of_costly_jobs_alone_is_served_in_the_end() {
        let mut cutoff = after_a_round(100_000);
        (0..8).for_each(|_| cutoff.note_round(HALF_LIFE, 0, Cycles::ZERO));
        assert!(cutoff.rank() > Rank::of(Cycles(10_000), 1));
    }
}
