use std::time::Duration;

use fastrand::Rng;
use proptest::prelude::*;
use weir_measure::Timestamp;
use weir_squid::Lrfu;

use crate::skewed;

const HALF_LIFE: Duration = Duration::from_secs(10);

fn at(second: u64) -> Timestamp {
    Timestamp::from_secs(1_700_000_000 + second)
}

fn full(slots: usize) -> Lrfu {
    let mut lrfu = Lrfu::new(slots, HALF_LIFE, 1);
    (0..slots).for_each(|slot| lrfu.admit(slot, at(0)));
    lrfu
}

proptest! {
    #![proptest_config(crate::seeded(20))]

    /// The model adds up each entry's hits, each weighed by its time.
    #[test]
    fn victims_are_among_the_ninth_that_is_worth_least(slots in 200..8000usize, seed: u64) {
        let (mut lrfu, mut worth, mut rng) = (full(slots), vec![1.0; slots], Rng::with_seed(seed));
        for second in 0..60 {
            for _ in 0..slots / 4 {
                let (slot, hits) = (skewed(&mut rng, slots as u32) as usize, rng.u64(..5));
                lrfu.hit(slot, hits, at(second));
                worth[slot] += hits as f64 * (second as f64 / 10.0).exp2();
            }
        }
        lrfu.regulator().regulate();
        let mut sorted = worth.clone();
        sorted.sort_by(f64::total_cmp);
        for _ in 0..100 {
            let victim = lrfu.victim(at(60), |_| 0).unwrap();
            prop_assert!(worth[victim] <= sorted[slots / 9] * 1.000_001);
        }
    }
}

#[test]
fn many_hits_outweigh_a_later_one_until_they_have_faded() {
    for (second, victim) in [(25, 1), (35, 0)] {
        let mut lrfu = full(2);
        lrfu.hit(0, 7, at(0));
        lrfu.admit(1, at(second));
        assert_eq!(lrfu.victim(at(second), |_| 0), Some(victim));
    }
}

#[test]
fn a_flood_displaces_only_itself_with_or_without_a_control_plane() {
    for period in [20, usize::MAX] {
        let mut lrfu = full(1000);
        let mut regulator = lrfu.regulator();
        let mut gathered = Vec::from_iter((0..1000).map(|slot| 2 * u64::from(slot < 750)));
        for step in 1..20_000 {
            let now = at(step as u64 / 4000);
            let victim = lrfu.victim(now, |slot| std::mem::take(&mut gathered[slot]));
            assert!(victim >= Some(750), "{victim:?} at step {step}");
            lrfu.admit(victim.unwrap(), now);
            if step % period == 0 {
                regulator.regulate();
            }
        }
    }
}

#[test]
fn with_a_level_from_another_thread_the_data_plane_looks_at_one_entry() {
    let mut lrfu = full(10_000);
    (0..10_000).for_each(|slot| lrfu.hit(slot, slot as u64, at(1)));
    let mut regulator = lrfu.regulator();
    let mut looks = || {
        let mut looks = 0;
        lrfu.victim(at(1), |_| {
            looks += 1;
            0
        });
        looks
    };
    assert_eq!(looks(), 64);
    std::thread::scope(|scope| drop(scope.spawn(|| regulator.regulate())));
    assert_eq!(looks(), 1);
}

#[test]
fn a_vacant_slot_is_never_a_victim() {
    let mut lrfu = full(500);
    (1..500).for_each(|slot| lrfu.vacate(slot));
    lrfu.hit(9, 1, at(0));
    lrfu.regulator().regulate();
    assert_eq!(lrfu.victim(at(0), |_| 0), Some(0));
    lrfu.vacate(0);
    assert_eq!(lrfu.victim(at(0), |_| 0), None);
}
