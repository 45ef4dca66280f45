//! The host against a sorted map, through a cable and a device that fail in every way.

mod rig;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rig::{REPORT, Rig, Step};
use weir_bbq::wire::Header;
use weir_bbq::{Change, Fault};
use weir_surge::End;

const BUFFER_SHARE: usize = 4096;

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        30 => (0..4000u16).prop_map(Step::Push),
        10 => Just(Step::Pop(End::Min)),
        10 => Just(Step::Pop(End::Max)),
        20 => Just(Step::Exchange),
        15 => Just(Step::Serve),
        3 => prop_oneof![Just(50), Just(1100)].prop_map(Step::Wait),
        1 => Just(Step::Arrivals(60)),
        1 => (0..2usize).prop_map(Step::Lose),
        1 => (0..2usize).prop_map(Step::Repeat),
        1 => (0..2usize, 0..20usize).prop_map(|(way, at)| Step::Garble(way, at)),
        1 => Just(Step::Reset),
        1 => (0..32u32).prop_map(|bit| Step::Lie(1 << bit)),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 200, ..ProptestConfig::default() })]

    #[test]
    fn whatever_fails_every_pop_gets_the_answer_of_a_sorted_map(steps in vec(step(), 0..400)) {
        let mut rig = Rig::new(&REPORT);
        rig.run(&steps);
        rig.settle();
        prop_assert_eq!(rig.changes().last().copied(), Some(Change::Offloaded));
        prop_assert_eq!(rig.device.borrow().entries.len(), rig.model.len());
        rig.run(&vec![Step::Pop(End::Min); rig.model.len() + 1]);
        rig.settle();
    }

    #[test]
    fn no_frame_is_too_odd_to_read(bytes in vec(0..3u8, 0..64)) {
        prop_assert!(Header::read(&bytes).is_none());
    }
}

#[test]
fn each_fault_is_named_and_followed_by_a_return() {
    use Step::*;
    for (fault, steps) in [
        (Fault::Silent, &[Wait(300)][..]),
        (Fault::Late, &[Arrivals(101)]),
        (Fault::Reset, &[Reset, Serve]),
        (Fault::Lost, &[Lose(0), Serve]),
        (Fault::Lost, &[Serve, Garble(1, 18)]),
        (Fault::Wrong, &[Lie(1), Serve]),
    ] {
        let mut rig = Rig::new(&REPORT);
        rig.run(&[Push(7), Exchange, Pop(End::Min), Exchange]);
        rig.run(steps);
        rig.run(&[Exchange]);
        assert!(rig.expected[0].is_empty(), "{fault:?}");
        rig.settle();
        let away = Change::InSoftware(fault);
        assert_eq!(rig.changes(), [Change::Offloaded, away, Change::Offloaded]);
    }
}

#[test]
fn the_death_of_an_idle_device_is_noticed_and_told_once() {
    let mut rig = Rig::new(&REPORT);
    rig.run(&[Step::Wait(100), Step::Exchange].repeat(100));
    let away = Change::InSoftware(Fault::Silent);
    assert_eq!(rig.changes(), [Change::Offloaded, away]);
}

#[test]
fn a_smaller_device_is_not_used() {
    let rig = Rig::new(&[REPORT[0], 1023, REPORT[2]]);
    assert_eq!(rig.changes(), [Change::InSoftware(Fault::Unsuitable)]);
}

#[test]
fn requests_in_flight_stay_within_a_share_of_the_buffer() {
    let mut rig = Rig::new(&REPORT);
    rig.run(&(0..4000).map(Step::Push).collect::<Vec<_>>());
    rig.run(&[Step::Exchange; 3]);
    let in_flight: usize = rig.device.borrow().cable[0].iter().map(Vec::len).sum();
    assert!((BUFFER_SHARE / 2..=BUFFER_SHARE).contains(&in_flight));
    rig.run(&[Step::Serve, Step::Exchange].repeat(8));
    assert_eq!(rig.device.borrow().entries.len(), 4000);
}
