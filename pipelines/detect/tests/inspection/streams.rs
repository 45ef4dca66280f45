//! Rules on raw TCP.

use weir_detect::{Checksums, Settings};
use weir_packet::header::Tcp;

use crate::rig::{CLIENT, Rig, SERVER, engine};

const NONE: [u32; 0] = [];

#[test]
fn a_match_that_spans_segments_alerts_once_on_the_segment_that_completes_it() {
    let mut rig =
        Rig::ids(&[r#"alert tcp (content:"attack"; fast_pattern; content:"dawn"; distance:0;)"#]);
    let mut wire = rig.connect(1);
    for part in ["we att", "ack", " at da"] {
        assert_eq!(rig.alerts_for(&wire.send(CLIENT, part)), NONE);
    }
    assert_eq!(rig.alerts_for(&wire.send(CLIENT, "wn")), [1]);
    assert_eq!(rig.alerts_for(&wire.send(CLIENT, ", I say, at dawn")), NONE);
    assert_eq!(rig.alerts_for(&wire.send(CLIENT, "attack at dawn")), [1]);
}

#[test]
fn a_reply_or_a_long_pause_between_the_halves_does_not_hide_a_match() {
    let mut rig = Rig::ids(&[r#"alert tcp (content:"attack";)"#]);
    let mut wire = rig.connect(1);
    rig.feed(&wire.send(CLIENT, "att"));
    rig.feed(&wire.send(SERVER, "go on"));
    rig.wait(100);
    assert_eq!(rig.alerts_for(&wire.send(CLIENT, "ack")), [1]);
}

#[test]
fn depth_counts_from_the_start_of_each_message() {
    let mut rig = Rig::ids(&[r#"alert tcp (content:"PASS"; depth:4;)"#]);
    let mut wire = rig.connect(1);
    assert_eq!(rig.alerts_for(&wire.send(CLIENT, "USER PASS")), NONE);
    rig.feed(&wire.send(SERVER, "ok"));
    rig.feed(&wire.send(CLIENT, "PA"));
    assert_eq!(rig.alerts_for(&wire.send(CLIENT, "SS")), [1]);
}

#[test]
fn a_content_beyond_its_depth_does_not_get_past_the_prefilter() {
    let mut rig = Rig::ids(&[r#"alert tcp (content:"PASS"; offset:2; depth:6;)"#]);
    let mut wire = rig.connect(1);
    rig.feed(&wire.send(CLIENT, "12345PASS"));
    assert_eq!(rig.total("weir_rule_evaluations_total"), 0);
    assert_eq!(rig.alerts_for(&wire.send(CLIENT, "1234PASS")), [1]);
}

#[test]
fn a_flood_of_near_misses_does_not_hide_a_match() {
    let mut rig = Rig::ids(&[r#"alert tcp (content:"attack";)"#]);
    let (mut wire, flood) = (rig.connect(1), "ATTACK".repeat(220));
    assert_eq!(rig.alerts_for(&wire.send(CLIENT, &flood)), NONE);
    assert_eq!(
        rig.alerts_for(&wire.send(CLIENT, flood.repeat(2) + "attack")),
        [1]
    );
}

#[test]
fn a_negated_content_waits_for_the_end_of_the_message() {
    let mut rig = Rig::ids(&[r#"alert tcp (content:"order"; content:!"signed";)"#]);
    let mut honest = rig.connect(1);
    for frame in [
        honest.send(CLIENT, "order, "),
        honest.send(CLIENT, "signed"),
        honest.send(SERVER, "ok"),
    ] {
        assert_eq!(rig.alerts_for(&frame), NONE);
    }
    let [mut answered, mut closed, mut silent] = [2, 3, 4].map(|port| rig.connect(port));
    for wire in [&mut answered, &mut closed, &mut silent] {
        assert_eq!(rig.alerts_for(&wire.send(CLIENT, "order")), NONE);
    }
    assert_eq!(rig.alerts_for(&answered.send(SERVER, "ok")), [1]);
    assert_eq!(rig.alerts_for(&closed.close(CLIENT)), [1]);
    assert_eq!(rig.finish().alerts(), [1]);
}

#[test]
fn packet_rules_see_segments_and_stream_rules_see_the_stream() {
    let mut rig = Rig::ids(&[
        r#"alert tcp-pkt (content:"evil";)"#,
        r#"alert tcp-stream (content:"evil";)"#,
    ]);
    let mut wire = rig.connect(1);
    rig.feed(&wire.send(CLIENT, "ev"));
    assert_eq!(rig.alerts_for(&wire.send(CLIENT, "il")), [2]);
    let whole = wire.send(CLIENT, "evil");
    assert_eq!(rig.alerts_for(&whole), [1, 2]);
    assert_eq!(rig.alerts_for(&whole), [1]);
}

#[test]
fn bytes_on_both_sides_of_a_gap_are_inspected_and_not_joined() {
    let mut rig = Rig::ids(&[
        r#"alert tcp (content:"one";)"#,
        r#"alert tcp (content:"two";)"#,
        r#"alert tcp (content:"onetwo";)"#,
    ]);
    let mut wire = rig.connect(1);
    for part in ["one", "two"] {
        wire.send(CLIENT, "lost");
        rig.feed(&wire.send(CLIENT, part));
    }
    assert_eq!(rig.alerts_for(&wire.send(SERVER, "got it all")), [1, 2]);
}

#[test]
fn a_segment_with_a_wrong_checksum_does_not_take_the_place_of_the_real_one() {
    let engine = engine(&[r#"alert tcp (content:"attack";)"#]);
    // Whether the decoy is kept out, when its checksum is nonsense and when it is left at zero.
    for (checksums, expected) in [
        (Checksums::Verify, [true, true]),
        (Checksums::Auto, [true, true]),
        (Checksums::Ignore, [false, false]),
    ] {
        let kept_out = [0x55, 0].map(|byte| {
            let mut rig = Rig::with(
                engine.clone(),
                Settings {
                    checksums,
                    ..Settings::default()
                },
            );
            let mut wire = rig.connect(1);
            rig.feed(&wire.send(CLIENT, "att"));
            let mut decoy = wire.clone().send(CLIENT, "ire");
            decoy[34 + Tcp::CHECKSUM..][..2].fill(byte);
            rig.feed(&decoy);
            rig.alerts_for(&wire.send(CLIENT, "ack")) == [1]
        });
        assert_eq!(kept_out, expected, "{checksums:?}");
    }
}

#[test]
fn a_connection_inside_a_tunnel_is_inspected_and_has_one_flow_queue() {
    let mut rig = Rig::ids(&[r#"alert tcp (content:"attack";)"#]);
    let wrap = |port, inner: Vec<u8>| {
        let outer =
            weir_packet::build::Builder::new(([172, 16, 0, 1], port), ([172, 16, 0, 2], 4789));
        outer.udp(&[&[8, 0, 0, 0, 0, 0, 1, 0], &inner[..]].concat())
    };
    let mut wire = crate::rig::Wire::new(1, 0);
    let frames = [
        wrap(1, wire.send(CLIENT, "att")),
        wrap(2, wire.send(SERVER, "")),
        wrap(1, wire.send(CLIENT, "ack")),
    ];
    let queues = frames.each_ref().map(|frame| {
        rig.inspector
            .triage(frame, weir_packet::Link::Ethernet, rig.now)
            .flow_queue()
    });
    assert_eq!(queues, [queues[0]; 3]);
    assert_eq!(frames.map(|frame| rig.alerts_for(&frame).len()), [0, 0, 1]);
}
