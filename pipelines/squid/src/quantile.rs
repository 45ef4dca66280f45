//! Finds a pivot from a sample whose size does not depend on the number of values.
//!
//! The letters are the paper's. Of q(1 + γ) values, the q largest must stay above the pivot. It is
//! aimed at the share α of the qγ others. With probability 1 − δ it spares the q, and still clears
//! the share η of the others.

use fastrand::Rng;

/// The pivot is the `rank`th smallest of `samples` values: the paper's k and Z.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Plan {
    pub samples: usize,
    rank: usize,
}

impl Plan {
    /// The sizes of the paper's theorem 1.
    pub fn new(alpha: f64, gamma: f64, delta: f64) -> Self {
        let rank = (2.0 * alpha * (2.0 / delta).ln() / (1.0 - alpha).powi(2)).ceil();
        Self {
            samples: (rank * (1.0 + gamma) / (gamma * alpha)).round() as usize,
            rank: rank as usize,
        }
    }
}

/// The η that goes with an α.
pub(crate) fn eta(alpha: f64) -> f64 {
    let root = (alpha * alpha + 14.0 * alpha + 1.0).sqrt();
    ((alpha + 1.0).powi(2) + (alpha - 1.0) * root) / 4.0
}

/// Draws pivots, in storage that it keeps.
#[derive(Clone, Debug)]
pub(crate) struct Pivots {
    rng: Rng,
    sample: Vec<u64>,
}

impl Pivots {
    /// With room for the plan `largest` on `population` values.
    pub fn new(largest: Plan, population: usize, rng: Rng) -> Self {
        Self {
            rng,
            sample: vec![0; largest.samples.min(population)],
        }
    }

    /// A pivot for the values at `0..population`. If they are no more than the sample would be, they
    /// are all read, and it is exactly the quantile that the plan aims at.
    pub fn draw(&mut self, plan: Plan, population: usize, value: impl Fn(usize) -> u64) -> u64 {
        let sample = &mut self.sample[..plan.samples.min(population)];
        if sample.len() == population {
            (sample.iter_mut().enumerate()).for_each(|(place, drawn)| *drawn = value(place));
        } else {
            // Scaling favours no place by more than `population` parts in 2^32.
            let place = |bits: u32| ((u64::from(bits) * population as u64) >> 32) as usize;
            let (pairs, odd) = sample.as_chunks_mut();
            for pair in pairs {
                let bits = self.rng.u64(..);
                *pair = [bits as u32, (bits >> 32) as u32].map(|bits| value(place(bits)));
            }
            odd.fill_with(|| value(place(self.rng.u32(..))));
        }
        let rank = (plan.rank * sample.len() / plan.samples).max(1);
        *sample.select_nth_unstable(rank - 1).1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sample_sizes_are_those_of_the_papers_example() {
        let plan = Plan::new(0.8, 1.0, 0.1);
        assert_eq!((plan.rank, plan.samples), (120, 300));
        assert!((eta(0.8) - 0.63).abs() < 0.005);
    }

    #[test]
    fn pivots_miss_their_range_less_often_than_delta() {
        let (q, alpha, delta) = (100_000.0, 0.8, 0.1);
        for gamma in [0.125, 1.0, 3.0] {
            let (plan, values) = (Plan::new(alpha, gamma, delta), (q * (1.0 + gamma)) as usize);
            let mut pivots = Pivots::new(plan, values, Rng::with_seed(1));
            let good = q * gamma * eta(alpha)..q * gamma;
            let missed = (0..300)
                .map(|_| pivots.draw(plan, values, |place| place as u64))
                .filter(|&pivot| !good.contains(&(pivot as f64)));
            assert!(missed.count() < 30);
        }
    }
}
