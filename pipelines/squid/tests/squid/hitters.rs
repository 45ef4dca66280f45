use std::collections::BTreeMap;

use fastrand::Rng;
use proptest::prelude::*;
use weir_squid::{HeavyHitters, Summary};

use crate::skewed;

type Stream = Vec<(u32, [u32; 2])>;

/// Skewed, flat, with the heavy keys last, or with measures that favour different keys.
fn stream(shape: u8, keys: u32, length: u32, seed: u64) -> Stream {
    let mut rng = Rng::with_seed(seed);
    let item = |step: u32| match shape {
        0 => (skewed(&mut rng, keys), [rng.u32(60..1500), 1]),
        1 => (step % keys, [64, 1]),
        2 => (rng.u32(..keys), [step * 100, step % 2]),
        _ => match skewed(&mut rng, keys) {
            key if key % 2 == 0 => (key, [u32::MAX, 0]),
            key => (key, [0, 9]),
        },
    };
    (0..length).map(item).collect()
}

fn feed(table: &mut HeavyHitters<u32, 2>, stream: &[(u32, [u32; 2])]) {
    stream
        .iter()
        .for_each(|&(key, weights)| table.add(key, weights));
}

fn exact(stream: &Stream) -> BTreeMap<u32, [u64; 2]> {
    let mut sums = BTreeMap::<_, [u64; 2]>::new();
    for &(key, weights) in stream {
        (0..2).for_each(|m| sums.entry(key).or_default()[m] += u64::from(weights[m]));
    }
    sums
}

fn assert_bounds(summary: &Summary<u32, 2>, stream: &Stream, epsilon: f64) {
    let truth = exact(stream);
    for m in 0..2 {
        let total: u64 = truth.values().map(|sums| sums[m]).sum();
        assert_eq!(summary.totals()[m], total);
        for (&key, sums) in &truth {
            let hitter = summary.get(key);
            let (count, error) = (hitter.counts[m], hitter.errors[m]);
            assert!((count..=count + error).contains(&sums[m]), "{hitter:?}");
            assert!(error as f64 <= epsilon * total as f64, "{hitter:?}");
        }
    }
}

proptest! {
    #![proptest_config(crate::seeded(100))]

    #[test]
    fn every_weight_is_within_its_bounds_and_those_are_within_epsilon(
        slots in 0..3000usize, shape in 0..4u8, keys in 1..20_000u32, length in 0..30_000u32, seed: u64,
    ) {
        let (stream, mut table) = (stream(shape, keys, length, seed), HeavyHitters::new(slots, seed));
        feed(&mut table, &stream);
        assert_bounds(&table.summary(), &stream, table.epsilon());
    }

    #[test]
    fn bounds_survive_merging_and_shrinking(
        slots in 64..600usize, shape in 0..4u8, keys in 1..5000u32, part in 500..5000usize, seed: u64,
    ) {
        let (stream, mut table) = (stream(shape, keys, 10_000, seed), HeavyHitters::new(slots, seed));
        let mut whole = Summary::default();
        for part in stream.chunks(part) {
            feed(&mut table, part);
            whole.merge(&table.take());
            whole.shrink(slots);
            prop_assert!(whole.top(0, usize::MAX).len() <= slots);
        }
        assert_bounds(&whole, &stream, table.epsilon());
    }

    #[test]
    fn a_table_that_is_half_empty_counts_exactly(slots in 64..5000u32, shape in 0..4u8, seed: u64) {
        let stream = stream(shape, slots / 2 - 2, 10_000, seed);
        let mut table = HeavyHitters::new(slots as usize, seed);
        feed(&mut table, &stream);
        assert_bounds(&table.summary(), &stream, 0.0);
    }

    #[test]
    fn the_vector_kernel_equals_its_portable_twin(shape in 0..4u8, keys in 1..5000u32, seed: u64) {
        let [chosen, portable] = [HeavyHitters::new(256, seed), HeavyHitters::new(256, seed).portable()]
            .map(|mut table| {
                feed(&mut table, &stream(shape, keys, 5000, seed));
                table.take().top(0, usize::MAX)
            });
        prop_assert_eq!(chosen, portable);
    }
}

#[test]
fn a_key_that_starts_late_in_a_flood_comes_out_on_top() {
    let mut table = HeavyHitters::new(1024, 1);
    (1..200_000).for_each(|key| table.add(key, [64, 1]));
    (0..4000).for_each(|step| table.add((step % 2) * (200_000 + step), [64, 1]));
    let top = table.summary().top(1, 2);
    assert!(top[0].key == 0 && top[1].counts[1] < 10);
    assert!(top[0].counts[1] > 1800);
}
