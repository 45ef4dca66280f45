//! A histogram of waiting times.

use std::time::Duration;

use crate::{Label, Metric, Stats};

/// Each bucket's upper bound, in microseconds and as its label in seconds.
const BOUNDS: [(u64, &str); 11] = [
    (10, "0.00001"),
    (30, "0.00003"),
    (100, "0.0001"),
    (300, "0.0003"),
    (1000, "0.001"),
    (3000, "0.003"),
    (10_000, "0.01"),
    (30_000, "0.03"),
    (100_000, "0.1"),
    (300_000, "0.3"),
    (1_000_000, "1"),
];

/// Counts waits, from ten microseconds to a second.
#[derive(Clone, Debug, Default)]
pub struct Delays {
    /// The last is for waits beyond every bound.
    buckets: [u64; BOUNDS.len() + 1],
    micros: u64,
}

impl Delays {
    /// Labels the stat of how many waits there were.
    pub const COUNT: Label = ("part", "count");
    /// Labels the stat of how long they were in all.
    pub const SUM_OF_MICROS: Label = ("part", "sum");

    /// Counts one wait.
    #[inline]
    pub fn add(&mut self, wait: Duration) {
        let micros = wait.as_micros() as u64;
        self.buckets[BOUNDS.iter().filter(|&&(bound, _)| micros > bound).count()] += 1;
        self.micros += micros;
    }

    /// Adds a stat labelled `le` for each bound, as Prometheus has them, and the count and sum.
    pub fn report(&self, metric: &'static Metric, stats: &mut Stats) {
        let mut so_far = 0;
        for ((_, bound), count) in BOUNDS.iter().zip(self.buckets) {
            so_far += count;
            stats.add(metric, &[("le", bound)], so_far);
        }
        stats.add(metric, &[Self::COUNT], self.buckets.iter().sum());
        stats.add(metric, &[Self::SUM_OF_MICROS], self.micros);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    static WAITS: Metric = Metric::histogram("waits_seconds", "Waits.");

    #[test]
    fn a_bucket_counts_every_wait_up_to_its_bound() {
        let (mut delays, mut stats) = (Delays::default(), Stats::default());
        [10, 11, 1000, 5_000_000]
            .into_iter()
            .for_each(|micros| delays.add(Duration::from_micros(micros)));
        delays.report(&WAITS, &mut stats);
        let parts = [
            ("le", "0.00001"),
            ("le", "0.001"),
            ("le", "1"),
            Delays::COUNT,
            Delays::SUM_OF_MICROS,
        ];
        assert_eq!(
            parts.map(|part| stats.total(WAITS.name, &[part])),
            [1, 3, 3, 4, 5_001_021]
        );
    }
}
