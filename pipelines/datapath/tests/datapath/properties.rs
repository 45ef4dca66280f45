//! Random histories keep every invariant.

use std::cell::RefCell;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{RngSeed, TestRunner};
use weir_measure::Stats;

use crate::history;

#[test]
fn every_frame_is_accounted_for_in_order_and_with_a_verdict_or_an_exemption() {
    let mut runner = TestRunner::new(ProptestConfig {
        cases: 600,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    });
    let totals = RefCell::new(Stats::default());
    let play = |script: Vec<u8>| {
        weir_seeds::keep("datapath", [&script]);
        totals.borrow_mut().merge(&history::play(&script));
        Ok(())
    };
    runner.run(&vec(any::<u8>(), 0..1500), play).unwrap();

    // Histories that never came to these would prove little.
    let totals = totals.into_inner();
    for (metric, labels) in [
        ("weir_drops_total", &[("reason", "shed")][..]),
        ("weir_drops_total", &[("reason", "rule")]),
        ("weir_drops_total", &[("reason", "dnsbl_listed")]),
        ("weir_uninspected_packets_total", &[("cause", "bypass")]),
        ("weir_uninspected_packets_total", &[("cause", "overload")]),
        ("weir_inspection_yields_total", &[]),
        ("weir_drops_total", &[("reason", "congestion")]),
        ("weir_ecn_marked_packets_total", &[]),
        ("weir_surge_expired_packets_total", &[]),
        ("weir_copies_lost_total", &[]),
        ("weir_recirculations_total", &[]),
        ("weir_drops_total", &[("reason", "recirculation_loop")]),
    ] {
        let count = totals.total(metric, labels);
        assert!(count >= 30, "{metric} {labels:?} is only {count}");
    }
}
