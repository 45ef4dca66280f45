use fastrand::Rng;
use proptest::prelude::*;
use weir_measure::Timestamp;
use weir_squid::{Aggregates, Aggregator, Estimate, Item, Sample, Sampler};

use crate::skewed;

const RUNS: u64 = 300;

type Stream = [(u32, u32)];

fn stream(keys: u32, length: usize, seed: u64) -> Vec<(u32, u32)> {
    let mut rng = Rng::with_seed(seed);
    let item = |_| (skewed(&mut rng, keys), [64, 64, 576, 1500][rng.usize(..4)]);
    (0..length).map(item).collect()
}

/// For all keys, the heaviest, and the light ones: the mean of many runs must be the truth, to within
/// four of its standard errors, and the runs must scatter as much as they say.
fn assert_unbiased(stream: &Stream, run: impl Fn(u64) -> Vec<(u32, Estimate)>) {
    let runs = Vec::from_iter((0..RUNS).map(run));
    for (keys, has_many_keys) in [(0..u32::MAX, true), (0..1, false), (100..u32::MAX, true)] {
        let sums = Vec::from_iter(runs.iter().map(|estimates| {
            let mut sum = Estimate::default();
            let part = estimates.iter().filter(|(key, _)| keys.contains(key));
            part.for_each(|&(_, estimate)| sum += estimate);
            sum
        }));
        let mean = |of: &dyn Fn(&Estimate) -> f64| sums.iter().map(of).sum::<f64>() / RUNS as f64;
        let check = |truth: f64, of: fn(&Estimate) -> f64, claim: fn(&Estimate) -> f64| {
            let variance = mean(&|sum| (of(sum) - mean(&of)).powi(2));
            let tolerance = 4.0 * (variance / RUNS as f64).sqrt() + truth / 1e9;
            assert!((mean(&of) - truth).abs() <= tolerance, "{keys:?}");
            assert!(!has_many_keys || (0.65..1.5).contains(&(mean(&claim) / variance)));
        };
        let part = stream.iter().filter(|(key, _)| keys.contains(key));
        let (items, weight) = (part.clone().count(), part.map(|item| f64::from(item.1)));
        check(items as f64, |sum| sum.items, |sum| sum.items_variance);
        check(weight.sum(), |sum| sum.weight, |sum| sum.weight_variance);
    }
}

fn items(stream: &Stream, seed: u64) -> Vec<Item<u32>> {
    let mut rng = Rng::with_seed(seed);
    let item = |&(key, weight): &(u32, u32)| Item {
        id: rng.u64(..),
        weight,
        key,
    };
    stream.iter().map(item).collect()
}

fn sample(items: &[Item<u32>], size: usize) -> Sample<u32> {
    let mut sampler = Sampler::new(size, 1);
    items.iter().for_each(|&item| sampler.add(item));
    let mut sample = sampler.take();
    sample.items.sort_unstable_by_key(|item| item.id);
    sample
}

fn aggregate(stream: &Stream, size: usize, seed: u64) -> Aggregates<u32> {
    let mut aggregator = Aggregator::new(size, seed);
    for (&(key, weight), second) in stream.iter().zip(0..) {
        aggregator.add(key, weight, Timestamp::from_secs(second));
    }
    aggregator.take()
}

fn estimates(sample: &Aggregates<u32>) -> Vec<(u32, Estimate)> {
    (sample.as_slice().iter().map(|a| (a.key, a.estimate))).collect()
}

proptest! {
    #![proptest_config(crate::seeded(4))]

    #[test]
    fn totals_of_a_priority_sample_are_unbiased(size in 30..700usize, seed: u64) {
        let stream = stream(50_000, 5000, seed);
        assert_unbiased(&stream, |run| sample(&items(&stream, seed ^ run), size).estimates());
    }

    #[test]
    fn totals_of_observers_that_overlap_are_unbiased(size in 30..300usize, seed: u64) {
        let stream = stream(50_000, 3000, seed);
        assert_unbiased(&stream, |run| {
            let items = items(&stream, seed ^ run);
            let mut merged = sample(&items[..2500], size);
            merged.merge(&sample(&items[1000..], 2 * size));
            merged.estimates()
        });
    }

    #[test]
    fn aggregated_totals_are_unbiased(size in 30..700usize, seed: u64) {
        let stream = stream(50_000, 8000, seed);
        assert_unbiased(&stream, |run| estimates(&aggregate(&stream, size, seed ^ run)));
    }

    #[test]
    fn aggregated_totals_stay_unbiased_when_samples_are_merged(size in 30..300usize, seed: u64) {
        let stream = stream(50_000, 4000, seed);
        assert_unbiased(&stream, |run| {
            let mut merged = aggregate(&stream[..500], size, seed ^ run);
            merged.merge(&aggregate(&stream[500..], size, !seed ^ run));
            merged.shrink(size);
            assert_eq!(merged.as_slice().len(), size);
            estimates(&merged)
        });
    }
}

proptest! {
    #![proptest_config(crate::seeded(100))]

    #[test]
    fn merged_observers_have_the_sample_of_one_that_saw_each_item_once(
        size in 1..800usize, ends in (0..4000usize, 0..4000usize), seed: u64,
    ) {
        let items = items(&stream(1000, 4000, seed), seed);
        let mut merged = sample(&items[..ends.0.max(ends.1)].repeat(2), size);
        merged.merge(&sample(&items[ends.0.min(ends.1)..], size));
        merged.shrink(size);
        merged.items.sort_unstable_by_key(|item| item.id);
        prop_assert_eq!(merged, sample(&items, size));
    }
}

#[test]
fn with_room_for_every_key_aggregates_are_exact() {
    let sample = aggregate(&[(7, 100), (8, 60), (7, 1500)], 2, 1);
    let [seven, eight] = sample.as_slice() else {
        panic!("{sample:?}");
    };
    let exactly = |weight, items| Estimate {
        weight,
        items,
        ..Estimate::default()
    };
    assert_eq!(seven.estimate, exactly(1600.0, 2.0));
    assert_eq!(eight.estimate, exactly(60.0, 1.0));
    assert_eq!((seven.first.as_secs(), seven.last.as_secs()), (0, 2));
}
