//! What a key's past requests say about the cost of missing it.
//!
//! Requests are grouped into windows as if each had found the key absent: one opens a window as
//! long as a lookup, and those that fall inside wait for the rest of it. The mean of the windows'
//! total waits is the key's *aggregate delay*. Waits are kept as multiples of a lookup, so that they
//! stay comparable when the key's lookups turn out to be slower or faster than was thought.

use crate::Ticks;

/// How windows are counted. The paper's authors use one way over LRU and another over ARC and LHD.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Estimator {
    /// Every window counts, the open one too. This is the paper's Algorithm 1.
    Eager,
    /// Only closed windows count, and a key's first request is a window by itself. So one burst
    /// earns a key nothing until it comes back.
    Wary,
}

#[derive(Clone, Copy, Debug)]
pub struct Demand {
    /// When the key was last requested.
    pub last: Ticks,
    pub requests: u64,
    /// The requests since its latest lookup began, the one that began it included.
    pub since_miss: u64,
    /// How long a lookup of it takes; never zero.
    pub delay: Ticks,
    estimator: Estimator,
    opened: Ticks,
    open_wait: f64,
    closed_wait: f64,
    closed_windows: u64,
}

impl Demand {
    /// The demand for a key whose first request is `now`.
    pub fn new(estimator: Estimator, delay: Ticks, now: Ticks) -> Self {
        Self {
            last: now,
            requests: 1,
            since_miss: 1,
            delay: delay.max(1),
            estimator,
            opened: now,
            open_wait: 1.0,
            closed_wait: 0.0,
            closed_windows: 0,
        }
    }

    pub fn note_request(&mut self, now: Ticks) {
        let elapsed = now.saturating_sub(self.opened);
        if elapsed >= self.delay || self.estimator == Estimator::Wary && self.requests == 1 {
            self.closed_wait += self.open_wait;
            self.closed_windows += 1;
            (self.opened, self.open_wait) = (now, 1.0);
        } else {
            self.open_wait += (self.delay - elapsed) as f64 / self.delay as f64;
        }
        self.last = now;
        self.requests += 1;
        self.since_miss += 1;
    }

    /// What the next miss is expected to cost all the requests that it holds up.
    pub fn aggregate_delay(&self) -> f64 {
        let lookups = match (self.estimator, self.closed_windows) {
            (Estimator::Wary, closed @ 1..) => self.closed_wait / closed as f64,
            (_, closed) => (self.closed_wait + self.open_wait) / (closed + 1) as f64,
        };
        lookups * self.delay as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn aggregate_delay(estimator: Estimator, times: &[Ticks]) -> f64 {
        let mut demand = Demand::new(estimator, 8, times[0]);
        times[1..].iter().for_each(|&now| demand.note_request(now));
        demand.aggregate_delay()
    }

    #[test]
    fn the_aggregate_delay_is_the_mean_wait_of_a_window() {
        let windows = [8.0 + 7.0 + 1.0, 8.0 + 4.0];
        assert_eq!(aggregate_delay(Estimator::Eager, &[0, 1, 7]), windows[0]);
        assert_eq!(
            aggregate_delay(Estimator::Eager, &[0, 1, 7, 8, 12]),
            (windows[0] + windows[1]) / 2.0
        );
    }

    #[test]
    fn a_wary_estimate_believes_a_burst_once_it_is_over() {
        assert_eq!(aggregate_delay(Estimator::Wary, &[0, 1, 2, 3]), 8.0);
        assert_eq!(
            aggregate_delay(Estimator::Wary, &[0, 1, 2, 3, 50]),
            (8.0 + 21.0) / 2.0
        );
    }
}
