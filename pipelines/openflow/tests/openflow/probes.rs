//! What `ovn-controller` asks of a switch to learn its features, and the largest flows that it sends.

use crate::peer::*;

const BUNDLE_CONTROL: u8 = 33;
const BUNDLE_ADD: u8 = 34;

fn latest(kind: u8, body: &[u8]) -> Vec<u8> {
    in_version(V15, message(kind, body))
}

fn apply(actions: &str) -> Vec<u8> {
    let instruction = format!("0004 {:04x} 00000000 {actions}", 8 + hex(actions).len());
    in_version(V15, add(0, MATCH_ALL, &instruction))
}

/// It takes the reply to a barrier for a yes, and then sends such flows in earnest.
#[test]
fn a_sample_of_registers_is_refused_as_it_is_added_to_a_bundle() {
    let mut bench = Bench::new("");
    bench.connect_in(V15);
    let sample = apply(
        "ffff 0028 00002320 0033 ffff 00000000 00010004 00010004 0000 0020 0000 0020 ffff 00 0000000000",
    );
    let control = |command: u16| {
        latest(
            BUNDLE_CONTROL,
            &hex(&format!("00000000 {command:04x} 0003")),
        )
    };
    let addition = latest(BUNDLE_ADD, &[hex("00000000 0000 0003"), sample].concat());
    let replies = bench.ask(&[control(0), addition, control(6), latest(BARRIER, &[])].concat());
    let kinds = Vec::from_iter(replies.iter().map(|reply| reply.0));
    assert_eq!(kinds, [BUNDLE_CONTROL, ERROR, BUNDLE_CONTROL, BARRIER + 1]);
    assert!(bench.contents().is_empty());
}

#[test]
fn a_flush_by_label_is_taken_in_silence() {
    let mut bench = Bench::new("");
    bench.connect_in(V15);
    let label = "0018 00000000 0000000010000000 0000000000000000";
    let icmp_type = "0000 0010 00000000 0005 0005 01 000000";
    bench.tell(&latest(
        VENDOR,
        &hex(&format!(
            "00002320 00000020 01 00000000000000 {icmp_type} 0005 {label} 0006 {label}"
        )),
    ));
}

#[test]
fn a_flow_that_floods_to_two_thousand_logical_ports_is_taken_and_listed() {
    let mut bench = Bench::new("");
    bench.connect_in(V15);
    let to_port = |port| {
        format!("0019 0010 00011e04 {port:08x} 00000000 ffff 0010 00002320 000e fff8 27 000000")
    };
    bench.tell(&apply(&String::from_iter((1..=2000).map(to_port))));
    assert_eq!(bench.contents()[0].matches("resubmit(,39)").count(), 2000);
    assert!(bench.ask(&in_version(V15, dump_request()))[0].1.len() > 64_000);
}
