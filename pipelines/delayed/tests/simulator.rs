//! The simulator's policies against slow and obvious models, and BELATEDLY against exhaustive search.

use std::collections::HashMap;
use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use weir_delayed::Policy;
use weir_delayed::simulator::{Algorithm, Outcome, Setup, Trace, Unsolved, simulate};
use weir_text::Source;

type Steps = [Option<u32>];

fn run(steps: &Steps, algorithm: Algorithm, size: usize, z: usize) -> Outcome {
    simulate(
        &Trace::from_steps(steps.iter().copied()),
        algorithm,
        Setup::new(size, z as u64),
    )
    .unwrap()
}

fn latency(steps: &Steps, policy: Policy, size: usize, z: usize) -> f64 {
    run(steps, Algorithm::Online(policy), size, z).total_latency as f64
}

/// Plays `steps` one by one. `cached` is in order of use, and when the key that has just been added
/// to its end makes it too long, `victim` names the index to remove.
fn model(steps: &Steps, size: usize, z: usize, victim: impl Fn(&[u32], usize) -> usize) -> u64 {
    let (mut cached, mut lookups, mut total) = (Vec::new(), Vec::<(u32, usize)>::new(), 0);
    for (now, &request) in steps.iter().enumerate() {
        if let Some(key) = request {
            if let Some(index) = cached.iter().position(|&other| other == key) {
                cached[index..].rotate_left(1);
            } else if let Some((_, ready)) = lookups.iter().find(|lookup| lookup.0 == key) {
                total += ready - now;
            } else {
                lookups.push((key, now + z));
                total += z;
            }
        }
        if lookups.first().is_some_and(|lookup| lookup.1 == now + 1) {
            cached.push(lookups.remove(0).0);
            if cached.len() > size {
                cached.remove(victim(&cached, now + 1));
            }
        }
    }
    total as u64
}

fn least(keys: &[u32], rank: impl Fn(u32) -> f64) -> usize {
    (0..keys.len())
        .min_by(|&a, &b| rank(keys[a]).total_cmp(&rank(keys[b])))
        .unwrap()
}

fn times(steps: &Steps, key: u32) -> impl Iterator<Item = usize> + Clone {
    (0..steps.len()).filter(move |&step| steps[step] == Some(key))
}

fn mad_rank(steps: &Steps, key: u32, now: usize, z: usize) -> f64 {
    let (mut windows, mut total, mut closes, mut last) = (0, 0, 0, 0);
    for step in times(&steps[..now], key) {
        if step >= closes {
            (windows, closes) = (windows + 1, step + z);
        }
        (total, last) = (total + closes - step, step);
    }
    total as f64 / f64::from(windows) / (now - last) as f64
}

fn belady_ad_rank(steps: &Steps, key: u32, now: usize, z: usize) -> f64 {
    let later = times(steps, key).filter(|&step| step >= now);
    later.clone().next().map_or(0.0, |next| {
        later
            .map(|step| (next + z).saturating_sub(step))
            .sum::<usize>() as f64
            / (next - now + 1) as f64
    })
}

/// Tries every schedule: after each step, any subset of the cached and arriving keys may be kept.
fn optimum(steps: &Steps, size: usize, z: usize) -> u64 {
    let mut states = HashMap::from([((0u32, Vec::<(u32, usize)>::new()), 0)]);
    for (now, &request) in steps.iter().enumerate() {
        let mut next = HashMap::new();
        for ((mut in_hand, mut lookups), mut total) in states {
            if let Some(key) = request.filter(|key| in_hand >> key & 1 == 0) {
                if lookups.iter().all(|lookup| lookup.0 != key) {
                    lookups.push((key, now + z));
                }
                total += lookups.iter().find(|lookup| lookup.0 == key).unwrap().1 - now;
            }
            if lookups.first().is_some_and(|lookup| lookup.1 == now + 1) {
                in_hand |= 1 << lookups.remove(0).0;
            }
            for kept in (0..=in_hand)
                .filter(|kept| kept & !in_hand == 0 && kept.count_ones() as usize <= size)
            {
                let best = next.entry((kept, lookups.clone())).or_insert(total);
                *best = total.min(*best);
            }
        }
        states = next;
    }
    states.into_values().min().unwrap() as u64
}

/// Popular keys in bursts of their own length, among many that come alone.
fn bursty(requests: usize, keys: u32, seed: u64) -> Vec<Option<u32>> {
    let mut random = fastrand::Rng::with_seed(seed);
    let bursts = std::iter::repeat_with(|| {
        let key = (random.f64().powi(3) * f64::from(keys)) as u32;
        std::iter::repeat_n(
            Some(key),
            if key.is_multiple_of(4) {
                1 + key as usize % 23
            } else {
                1
            },
        )
    });
    bursts.flatten().take(requests).collect()
}

fn steps(keys: u32, most: usize) -> impl Strategy<Value = Vec<Option<u32>>> {
    prop::collection::vec(prop::option::weighted(0.9, 0..keys), 0..most)
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 100, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn lru_and_belady_equal_their_models(steps in steps(9, 120), size in 1..6usize, z in 1..12usize) {
        prop_assert_eq!(run(&steps, Algorithm::Online(Policy::Lru), size, z).total_latency, model(&steps, size, z, |_, _| 0));
        let furthest = |keys: &[u32], now| least(keys, |key| belady_ad_rank(&steps, key, now, 1));
        prop_assert_eq!(run(&steps, Algorithm::Belady, size, z).total_latency, model(&steps, size, z, furthest));
    }

    #[test]
    fn with_no_delay_mad_is_its_base_and_belatedly_is_belady(steps in steps(12, 150), size in 1..6usize) {
        for (base, mad) in [(Policy::Lru, Policy::LruMad), (Policy::Arc, Policy::ArcMad), (Policy::Lhd, Policy::LhdMad)] {
            prop_assert_eq!(latency(&steps, base, size, 1), latency(&steps, mad, size, 1));
        }
        let (belady, belatedly) = (run(&steps, Algorithm::Belady, size, 1), run(&steps, Algorithm::Belatedly, size, 1));
        prop_assert_eq!((belatedly.lower_bound, belatedly.total_latency), (Some(belady.total_latency), belady.total_latency));
    }
}

#[test]
fn the_optimum_lies_between_belatedlys_bound_and_its_schedule_and_is_nearly_always_both() {
    const CASES: usize = 300;
    let mut random = fastrand::Rng::with_seed(1);
    let (mut tight_bounds, mut optimal_schedules, mut beats_heuristic) = (0, 0, 0);
    for _ in 0..CASES {
        let (size, z) = (random.usize(1..=3), random.usize(2..=6));
        let steps: Vec<_> = (0..24)
            .map(|_| Some(random.u32(..6)).filter(|&key| key < 5))
            .collect();
        let (optimum, found) = (
            optimum(&steps, size, z),
            run(&steps, Algorithm::Belatedly, size, z),
        );
        let bound = found.lower_bound.unwrap();
        assert!(
            (bound..=found.total_latency).contains(&optimum),
            "{steps:?} {size} {z}: {optimum} {found:?}"
        );
        tight_bounds += usize::from(bound == optimum);
        optimal_schedules += usize::from(found.total_latency == optimum);
        beats_heuristic += usize::from(
            found.total_latency < run(&steps, Algorithm::BeladyAd, size, z).total_latency,
        );
    }
    assert!(
        tight_bounds.min(optimal_schedules) >= CASES * 9 / 10,
        "{tight_bounds} {optimal_schedules}"
    );
    assert!(beats_heuristic >= CASES / 10, "{beats_heuristic}");
}

/// Ties may fall either way, so these agree closely and not exactly.
#[test]
fn the_short_cuts_to_the_least_rank_agree_with_a_full_search() {
    for (size, z) in [(4, 10), (16, 60), (40, 200)] {
        let steps = bursty(700, 150, z as u64);
        let mad = model(&steps, size, z, |keys, now| {
            least(&keys[..size], |key| mad_rank(&steps, key, now, z))
        });
        let ad = model(&steps, size, z, |keys, now| {
            least(keys, |key| belady_ad_rank(&steps, key, now, z))
        });
        for (algorithm, expected) in [
            (Algorithm::Online(Policy::LruMad), mad),
            (Algorithm::BeladyAd, ad),
        ] {
            let ratio = run(&steps, algorithm, size, z).total_latency as f64 / expected as f64;
            assert!(
                (ratio - 1.0).abs() < 0.005,
                "{algorithm:?} {size} {z}: {ratio}"
            );
        }
    }
}

#[test]
fn mad_shortens_the_waits_of_bursty_traffic_over_every_base() {
    let steps = bursty(30_000, 1000, 1);
    for (base, mad) in [
        (Policy::Lru, Policy::LruMad),
        (Policy::Arc, Policy::ArcMad),
        (Policy::Lhd, Policy::LhdMad),
    ] {
        let ratio = latency(&steps, mad, 150, 100) / latency(&steps, base, 150, 100);
        assert!(ratio < 0.97, "{mad:?}: {ratio}");
    }
}

#[test]
fn arc_keeps_its_regulars_through_a_scan() {
    let regulars = || (0..8).chain(0..8);
    let steps: Vec<_> = regulars()
        .chain(100..200)
        .chain(regulars())
        .map(Some)
        .collect();
    assert_eq!(
        [Policy::Lru, Policy::Arc].map(|policy| latency(&steps, policy, 10, 1)),
        [116.0, 108.0]
    );
}

#[test]
fn lhd_learns_to_keep_part_of_a_loop_that_lru_always_misses() {
    let steps: Vec<_> = (0..300).cycle().take(30_000).map(Some).collect();
    assert_eq!(latency(&steps, Policy::Lru, 200, 1), 30_000.0);
    let lhd = latency(&steps, Policy::Lhd, 200, 1);
    assert!(lhd < 18_000.0, "{lhd}");
}

#[test]
fn belatedly_refuses_a_long_trace_and_says_how_much_of_it_would_do() {
    let steps: Vec<_> = (0..300).cycle().take(100_000).map(Some).collect();
    let solve = |steps: &Steps| {
        let mut setup = Setup::new(20, 10);
        setup.time_limit = Duration::from_millis(1);
        simulate(
            &Trace::from_steps(steps.iter().copied()),
            Algorithm::Belatedly,
            setup,
        )
    };
    let Err(Unsolved::TooLarge { fitting }) = solve(&steps) else {
        panic!("it was not refused")
    };
    assert_eq!(
        solve(&steps[..fitting]),
        Err(Unsolved::OutOfTime(Duration::from_millis(1)))
    );
}

#[test]
fn a_trace_is_read_a_line_a_step() {
    let parse = |text: &str| Trace::parse(&Source::decode("trace.csv", text));
    let expected = Trace::from_steps([Some("a"), None, Some("b"), None, Some("a")]);
    assert_eq!(parse("0,a\n\n5,b\n,\n7,a\n").unwrap(), expected);
    assert_eq!(parse("0;a\n\n5;b;1500\n6;\n7;a\n").unwrap(), expected);
    assert_eq!(
        parse("\u{feff}Timestamp;Key\r\n0; a \r\n \r\n\"5\";\"b\"\r\n;\r\n7;a").unwrap(),
        expected
    );
    assert_eq!(
        (expected.len(), expected.keys(), expected.concurrent_keys()),
        (3, 2, 2)
    );
    assert!(
        parse("0;a\n1,b\n")
            .unwrap_err()
            .to_string()
            .starts_with("trace.csv:2: a request needs ';'")
    );
}
