//! Each structure beside a plain model: a sort, an exact count, or the mean of many runs.

mod hitters;
mod lrfu;
mod qmax;
mod sampling;

use fastrand::Rng;
use proptest::test_runner::{Config, RngSeed};

/// Property tests draw the same cases on every run.
fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}

/// A key below `keys`, with a chance that falls about as one over the key.
fn skewed(rng: &mut Rng, keys: u32) -> u32 {
    f64::from(keys + 1).powf(rng.f64()) as u32 - 1
}

#[test]
fn nothing_allocates_as_it_is_fed() {
    use weir_measure::Timestamp;
    use weir_squid::*;

    let mut rng = Rng::with_seed(1);
    let (mut largest, mut hitters) = (QMax::new(2000, 0.25, 1), HeavyHitters::new(4096, 1));
    let (mut sampler, mut aggregator) = (Sampler::new(1000, 1), Aggregator::new(1000, 1));
    let allocations = allocation_counter::measure(|| {
        for step in 0..400_000 {
            let (id, key, weight) = (rng.u64(..), rng.u32(..), rng.u32(60..1500));
            largest.add([(step, ())]);
            hitters.add(key, [weight, 1]);
            sampler.add(Item { id, weight, key });
            aggregator.add(key, weight, Timestamp::default());
        }
    });
    assert_eq!(allocations.count_total, 0);
}
