//! The cache by itself: coalescing, lifetimes and bounds.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use weir_delayed::{Cache, Found, Life, Policy, Shape};

type Plain = Cache<u32, &'static str, Vec<u64>>;

const SHAPE: Shape = Shape {
    entries: 4,
    history: 3,
    delay: 10,
};
const LIFE: Life = Life {
    fresh: 80,
    valid: 100,
};

fn cached(policy: Policy) -> Plain {
    let mut cache = Plain::new(policy, SHAPE);
    cache.fetch(1, 0, Vec::new());
    cache.fill(&1, "old", LIFE, 0);
    cache
}

#[test]
fn an_ageing_answer_serves_while_it_is_renewed_and_not_after_it_expires() {
    for policy in Policy::ALL {
        let mut cache = cached(policy);
        assert!(matches!(cache.request(&1, 79), Found::Hit(&"old")));
        assert!(matches!(cache.request(&1, 80), Found::Ageing(&"old")));
        cache.fetch(1, 80, Vec::new());
        assert!(matches!(cache.request(&1, 99), Found::Hit(&"old")));
        match cache.request(&1, 100) {
            Found::Delayed(waiting) => waiting.push(100),
            other => panic!("{other:?}"),
        }
        assert_eq!(cache.fill(&1, "new", LIFE, 105), Some(vec![100]));
        assert!(matches!(cache.request(&1, 106), Found::Hit(&"new")));
        assert!(matches!(cache.request(&1, 205), Found::Miss(Some(&"new"))));
    }
}

#[test]
fn an_abandoned_renewal_is_not_offered_again() {
    let mut cache = cached(Policy::Lru);
    cache.fetch(1, 80, Vec::new());
    assert_eq!(cache.abandon(&1), Some(Vec::new()));
    assert!(matches!(cache.request(&1, 90), Found::Hit(&"old")));
    assert_eq!(cache.fill(&1, "late", LIFE, 91), None);
}

#[test]
fn a_miss_that_is_not_fetched_leaves_no_trace() {
    let mut cache = cached(Policy::ArcMad);
    assert!((2..1000).all(|key| matches!(cache.request(&key, 1), Found::Miss(None))));
    assert_eq!(cache.keys(), 1);
}

#[test]
fn mad_keeps_the_key_whose_lookups_are_slow() {
    let survives = |policy| {
        let mut cache = Plain::new(policy, SHAPE);
        cache.fetch(0, 0, Vec::new());
        cache.fill(&0, "far", Life::ENDLESS, 1000);
        for key in 1..10 {
            let now = 1000 + u64::from(key) * 100;
            cache.fetch(key, now, Vec::new());
            cache.fill(&key, "near", Life::ENDLESS, now + 10);
        }
        cache.peek(&0).is_some()
    };
    assert_eq!([Policy::Lru, Policy::LruMad].map(survives), [false, true]);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn whatever_is_done_memory_is_bounded_and_every_lookup_ends_once(
        steps in prop::collection::vec((0..8u8, 0..24u32, 0..40u64), 0..400),
    ) {
        for policy in Policy::ALL {
            let (mut cache, mut fetching, mut now) = (Plain::new(policy, SHAPE), std::collections::BTreeMap::new(), 0);
            for &(operation, key, pause) in &steps {
                now += pause;
                match operation {
                    0..4 => if matches!(cache.request(&key, now), Found::Miss(_) | Found::Ageing(_)) {
                        prop_assert_eq!(fetching.insert(key, vec![now]), None);
                        cache.fetch(key, now, vec![now]);
                    },
                    4 => prop_assert_eq!(cache.abandon(&key), fetching.remove(&key)),
                    _ => prop_assert_eq!(cache.fill(&key, "answer", LIFE, now), fetching.remove(&key)),
                }
                prop_assert_eq!(cache.lookups(), fetching.len());
                prop_assert_eq!(cache.answers(), (0..24).filter_map(|key| cache.peek(&key)).count());
                prop_assert!(cache.answers() <= SHAPE.entries);
                prop_assert!(cache.keys() <= policy.keys_kept(SHAPE) + fetching.len());
            }
        }
    }
}
