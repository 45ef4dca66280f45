//! Each action gives the frames that it gives in Open vSwitch.
//!
//! All cases are in force at once. A frame's source address says which case it is for.

use std::collections::BTreeSet;
use std::net::IpAddr;

use fastrand::Rng;
use weir_packet::Fragment;
use weir_packet::build::Builder;

use crate::harness::{Scratch, eventually, frames_of, run_to_end};
use crate::open_vswitch::OpenVswitch;

const CASES: &str = include_str!("flow_language/cases.flows");
const OUTPUTS: [u16; 3] = [2, 3, 4];

/// A frame of each kind that an action tells apart, between random ends.
fn frames(random: &mut Rng, case: u8) -> Vec<Vec<u8>> {
    let mut ends = |address: fn(&mut Rng) -> IpAddr| Builder {
        src_mac: [2, case, 0, 0, random.u8(..), random.u8(..)],
        ttl: random.u8(2..),
        ..Builder::new((address(random), random.u16(1..)), (address(random), 53))
    };
    let v4 = ends(|random| [10, 0, random.u8(..), random.u8(..)].into());
    let v6 = ends(|random| [0x2001, 0xdb8, 0, 0, 0, 0, random.u16(..), random.u16(..)].into());
    let (udp, data) = (v4.udp(&[7; 40]), vec![7; random.usize(20..300)]);
    let behind = |shim: &[u8], rest: &[u8]| [&udp[..12], shim, rest].concat();
    let neighbour = |kind, option| {
        let message = [&[random.clone().u8(..); 16][..], &[option, 1], &v6.src_mac].concat();
        v6.icmp(kind, 0, [0; 4], &message)
    };
    let fragment = |ends: Builder, offset| {
        let (id, more, whole) = (1, offset == 0, ends.udp(&[7; 40]));
        let datagram = &whole[whole.len() - 48..];
        ends.ip(17, Some(Fragment { id, offset, more }), datagram)
    };
    let nsh = [&[0x89, 0x4f, 0x0f, 0xc6, 1, 3, 0, 0, 5, 255][..], &[9; 16]].concat();
    let untagged = [
        v4.tcp(1, 0, 2, &data),
        v6.tcp(1, 0, 2, &data),
        udp.clone(),
        v6.udp(&data),
        v4.icmp(8, 0, [0; 4], &data),
        neighbour(135, 1),
        neighbour(136, 2),
        fragment(v4, 0),
        fragment(v6, 0),
        fragment(v6, 48),
        behind(&[8, 6, 0, 1, 8, 0, 6, 4, 0, 1], &[9; 38]),
        behind(&[0x88, 0x47, 0, 1, 1, 9], &udp[14..]),
        behind(&[0x88, 0x47, 0, 2, 0, 9, 0, 1, 1, 8], &udp[14..]),
        behind(&nsh, &udp),
    ];
    let tagged = |frame: &Vec<u8>| [&frame[..12], &[0x81, 0, 0x20, 10], &frame[12..]].concat();
    (untagged.iter().map(tagged))
        .chain(untagged.clone())
        .collect()
}

/// The flows and the frames of those cases that are `wanted`, by their headings.
fn cases(wanted: impl Fn(&str) -> bool) -> (String, Vec<Vec<u8>>) {
    let (random, mut flows, mut all) = (&mut Rng::with_seed(1), String::new(), Vec::new());
    for (case, number) in CASES.split("\n\n# ").skip(1).zip(1..) {
        let (heading, lines) = case.split_once('\n').unwrap();
        if wanted(heading) {
            let source = format!("dl_src=00:{number:02x}:00:00:00:00/00:ff:00:00:00:00");
            flows += &format!("{source} actions=write_metadata:{number},goto_table:1\n");
            flows.extend((lines.lines()).map(|line| format!("table=1,metadata={number},{line}\n")));
            all.extend((0..2).flat_map(|_| frames(random, number)));
        }
    }
    (flows, all)
}

fn compare(fragment_mode: &str, wanted: impl Fn(&str) -> bool) {
    let (scratch, ovs, (flows, frames)) = (Scratch::new(), OpenVswitch::start(4), cases(wanted));
    let definitions = CASES.split("\n\n").nth(1).unwrap();
    let ofctl = ovs.ofctl();
    for line in definitions.lines().rev() {
        match line.starts_with("meter") {
            true => ofctl.run("add-meter", &[line]),
            false => ofctl.run("-O OpenFlow15 add-group", &[line]),
        };
    }
    ofctl.run(
        "-O OpenFlow15 add-flows",
        &[&scratch.write("flows", &flows)],
    );
    ofctl.run("-O OpenFlow10 set-frags", &[fragment_mode]);
    ovs.receive(&frames);

    let text = format!("set-frags {fragment_mode}\n{definitions}\n{flows}");
    let (file, input) = (scratch.write("all", text), scratch.capture("in", &frames));
    let output = |port| scratch.path(&format!("{port}.pcap"));
    let outputs = (OUTPUTS.map(|port| format!("--port pcap:out={}", output(port)))).join(" ");
    run_to_end(&format!("--flows {file} --port pcap:in={input} {outputs}")).successfully();

    let sent = |on: &dyn Fn(u16) -> Vec<Vec<u8>>| {
        let frames = OUTPUTS.map(|port| on(port).into_iter().map(move |frame| (port, frame)));
        Vec::from_iter(frames.into_iter().flatten())
    };
    let ours = sent(&|port| frames_of(&output(port)));
    let theirs = eventually("Open vSwitch has sent as many frames", || {
        Some(sent(&|port| ovs.sent(port))).filter(|theirs| theirs.len() >= ours.len())
    });
    let [left, right] = [&ours, &theirs].map(BTreeSet::from_iter);
    let odd = left.symmetric_difference(&right).next();
    let whose = odd.map(|it| if left.contains(it) { "weir" } else { "OVS" });
    assert_eq!(whose, None, "sent {odd:02x?}");
    assert_eq!(ours.len(), theirs.len());
    assert!(ours.len() >= frames.len() / 2);
}

#[test]
fn every_action_gives_the_frames_of_open_vswitch() {
    compare("normal", |_| true);
}

#[test]
fn so_does_every_fragment_mode() {
    for mode in ["nx-match", "drop"] {
        compare(mode, |heading| heading == "fragments");
    }
}
