//! The part of a worker's time that goes to what has waited longest, whatever its rank.
//!
//! It is a token bucket of cycles. Every cycle of it can go to costly traffic, so it is small, and what
//! a turn takes beyond the bucket is owed.

use std::time::Duration;

use weir_measure::Cycles;

use super::MAX_OVERRUN;

/// What has waited for less is not starved, and is left to its rank.
pub(super) const MIN_WAIT: Duration = Duration::from_millis(1);
/// The share is one cycle in this many.
const ONE_IN: u64 = 32;
/// The share of a long round.
const MOST_SAVED: Cycles = Cycles(200_000);
/// Sending the packet takes time too, which no turn measures.
const LEAST_CHARGE: Cycles = Cycles(4000);

#[derive(Default)]
pub(super) struct Share {
    /// The reading of the counter by which all that has been spent is earned.
    earned_by: Cycles,
}

impl Share {
    #[inline]
    pub fn has_time(&self, now: Cycles) -> bool {
        self.earned_by <= now
    }

    /// Pays for a turn of a job with this estimate. Far beyond that, the worker was descheduled.
    pub fn charge(&mut self, started: Cycles, ended: Cycles, estimate: Cycles) {
        let most = Cycles(estimate.0.saturating_mul(4)) + MAX_OVERRUN;
        let spent = (ended - started).clamp(LEAST_CHARGE, most);
        self.earned_by =
            self.earned_by.max(started - time_to_earn(MOST_SAVED)) + time_to_earn(spent);
    }
}

fn time_to_earn(cycles: Cycles) -> Cycles {
    Cycles(cycles.0.saturating_mul(ONE_IN))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn turns_of_any_length_get_one_cycle_in_32_however_long_the_worker_was_idle() {
        const START: u64 = 1 << 40;
        const SPAN: u64 = 3_200_000_000;
        for cost in [5000, 300_000, 10_000_000] {
            let (mut share, mut now, mut spent) = (Share::default(), START, 0);
            while now < START + SPAN {
                if share.has_time(Cycles(now)) {
                    share.charge(Cycles(now), Cycles(now + cost), Cycles(cost));
                    (now, spent) = (now + cost, spent + cost);
                } else {
                    now += 50_000;
                }
            }
            assert!(
                (SPAN / 32..=SPAN / 32 + MOST_SAVED.0 + cost).contains(&spent),
                "{cost}: {spent}"
            );
        }
    }
}
