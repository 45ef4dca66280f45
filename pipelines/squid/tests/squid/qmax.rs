use fastrand::Rng;
use proptest::prelude::*;
use weir_squid::QMax;

/// Streams in which few values enter, all do, or most are ties.
fn stream(shape: u8, length: u64, rng: &mut Rng) -> Vec<u64> {
    let value = |step: u64| match shape {
        0 => rng.u64(..),
        1 => step,
        2 => length - step,
        3 => step + rng.u64(..2000),
        4 => rng.u64(..3),
        5 => step / 700,
        _ => [0, u64::MAX][rng.usize(..2)],
    };
    (0..length).map(value).collect()
}

proptest! {
    #![proptest_config(crate::seeded(300))]

    #[test]
    fn it_returns_exactly_the_q_largest_whenever_it_is_asked(
        q in prop_oneof![0..20usize, 500..3000usize],
        gamma in 0.0..2.0,
        shape in 0..7u8,
        length in 0..20_000u64,
        seed: u64,
    ) {
        let values = stream(shape, length, &mut Rng::with_seed(seed));
        let mut largest = QMax::new(q, gamma, seed);
        for part in [0..values.len() / 3, values.len() / 3..values.len()] {
            largest.add(part.clone().map(|place| (values[place], place)));
            let mut found = largest.largest().to_vec();
            found.sort_unstable();
            found.dedup();
            prop_assert!(found.iter().all(|&(value, place)| values[place] == value));

            let mut sorted = values[..part.end].to_vec();
            sorted.sort_unstable();
            let found = Vec::from_iter(found.iter().map(|&(value, _)| value));
            prop_assert_eq!(&found, &sorted[sorted.len().saturating_sub(q)..]);
        }
    }
}
