//! The VLAN modes of `normal`: beside Open vSwitch's, and under inspection.

use weir_packet::build::Builder;

use crate::harness::{Scratch, frames_of, run_to_end};
use crate::open_vswitch::OpenVswitch;

const MODES: [&str; 13] = [
    "vlan_mode=trunk",
    "trunks=10,20",
    "trunks=0,30",
    "tag=10",
    "tag=0",
    "tag=10 vlan_mode=native-tagged trunks=20",
    "tag=10 vlan_mode=native-untagged",
    "tag=20 vlan_mode=native-untagged trunks=30",
    "tag=10 vlan_mode=dot1q-tunnel",
    "tag=10 vlan_mode=dot1q-tunnel cvlans=20,30 other_config:qinq-ethtype=802.1q",
    "tag=10 other_config:priority-tags=if-nonzero",
    "tag=10 other_config:priority-tags=always protected=true",
    "other_config:priority-tags=always protected=true",
];

/// The same as options of a SPEC.
fn options(columns: &str) -> String {
    (columns
        .replace("other_config:qinq-", "qinq_")
        .replace("other_config:priority-", "priority_"))
    .replace(' ', ",")
}

/// Broadcasts from one station, with every kind of tag.
pub fn frames(station: u8) -> Vec<Vec<u8>> {
    let tags: [&[u16]; 11] = [
        &[],
        &[0x8100, 0],
        &[0x8100, 0xa000],
        &[0x8100, 10],
        &[0x8100, 0x6000 | 10],
        &[0x8100, 20],
        &[0x8100, 30],
        &[0x88a8, 20],
        &[0x8100, 40],
        &[0x88a8, 10, 0x8100, 20],
        &[0x88a8, 10, 0x8100, 40],
    ];
    let mut builder = Builder::new(([10, 0, 0, station], 1), ([10, 0, 0, 255], 2));
    (builder.src_mac, builder.dst_mac) = ([2, 0, 0, 0, 0, station], [0xff; 6]);
    let tagged = |(tag, number): (&[u16], u8)| {
        let mut frame = builder.udp(&[number; 30]);
        frame.splice(12..12, tag.iter().flat_map(|word| word.to_be_bytes()));
        frame
    };
    tags.into_iter().zip(0..).map(tagged).collect()
}

/// Open vSwitch keeps to `cvlans` on the way out only with `vlan-limit=2`, and then treats a second tag otherwise than by
/// default on the other ports. It also takes a customer's empty tag off, and can put one on in VLAN 0; weir does neither.
fn is_comparable(frame: &[u8], mode: &str, out_mode: &str) -> bool {
    let [from_customer, to_customer] = [mode, out_mode].map(|it| it.contains("dot1q-tunnel"));
    match frame.last() {
        Some(0) => !(mode == "tag=0" && out_mode.contains("always")),
        Some(1) => !from_customer,
        Some(9..) => to_customer && !from_customer,
        _ => true,
    }
}

#[test]
fn each_mode_floods_to_each_other_as_in_open_vswitch() {
    let (ovs, files) = (OpenVswitch::start(1 + MODES.len() as u16), Scratch::new());
    let outputs = || (2..).zip(MODES);
    ovs.vsctl("set open_vswitch . other_config:vlan-limit=2");
    ovs.ofctl().run("add-flow", &["actions=normal"]);
    outputs().for_each(|(port, mode)| drop(ovs.vsctl(&format!("set port p{port} {mode}"))));
    for (station, mode) in (1..).zip(MODES) {
        let before = Vec::from_iter(outputs().map(|(port, _)| ovs.sent(port).len()));
        ovs.vsctl(&format!(
            "clear port p1 tag trunks cvlans vlan_mode other_config -- set port p1 protected=false {mode}"
        ));
        ovs.receive(&frames(station));

        let input = files.capture("in.pcap", frames(station));
        let mut flags = format!("--port pcap:in={input},{}", options(mode));
        for (port, mode) in outputs() {
            flags += &format!(
                " --port pcap:out={},{}",
                files.path(&port.to_string()),
                options(mode)
            );
        }
        run_to_end(&flags).successfully();
        for ((port, out_mode), before) in outputs().zip(before) {
            let [mut ours, mut theirs] = [
                frames_of(&files.path(&port.to_string())),
                ovs.sent(port).split_off(before),
            ];
            for frames in [&mut ours, &mut theirs] {
                frames.retain(|frame| is_comparable(frame, mode, out_mode));
                frames.sort();
            }
            assert_eq!(ours, theirs, "from {mode} to {out_mode}");
        }
    }
}

#[test]
fn rules_see_one_connection_between_an_access_port_and_a_trunk() {
    const RULES: &str = r#"alert udp any any -> any 7 (content:"question"; flowbits:set,asked; flowbits:noalert; sid:1;)
        alert udp any 7 -> any any (content:"answer"; flowbits:isset,asked; sid:2;)"#;
    let (files, client) = (
        Scratch::new(),
        Builder::new(([10, 0, 0, 1], 4000), ([10, 0, 0, 2], 7)),
    );
    let rules = files.write("rules", RULES);
    let on_port = |mut frame: Vec<u8>, mode: &str| {
        if mode.starts_with("trunks") {
            frame.splice(12..12, [0x81, 0, 0, 10]);
        }
        frame
    };
    for [asking, answering] in [["tag=10", "trunks=10"], ["trunks=10", "tag=10"]] {
        let questions = files.capture("questions", [on_port(client.udp(b"question"), asking)]);
        // Captures are merged by time, and the first of these has the question's.
        let answers =
            [&b"early"[..], b"answer"].map(|text| on_port(client.reversed().udp(text), answering));
        let answers = files.capture("answers", answers);
        let flags = format!(
            "--port pcap:in={questions},{asking} --port pcap:in={answers},{answering} --rules {rules}"
        );
        assert_eq!(run_to_end(&flags).successfully().sids(), [2], "{asking}");
    }
}
