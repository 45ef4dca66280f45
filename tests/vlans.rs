//! The VLAN modes of `normal`: beside Open vSwitch's, and under inspection.

use weir_packet::build::Builder;

use crate::harness::{Scratch, frames_of, run_to_end};
use crate::open_vswitch::OpenVswitch;

const MODES: [&str; 8] = [
    "vlan_mode=trunk",
    "trunks=10,20",
    "trunks=0,30",
    "tag=10",
    "tag=0",
    "tag=10 vlan_mode=native-tagged trunks=20",
    "tag=10 vlan_mode=native-untagged",
    "tag=20 vlan_mode=native-untagged trunks=30",
];

/// Broadcasts from one station, with every kind of tag.
fn frames(station: u8) -> Vec<Vec<u8>> {
    let tags: [&[u16]; 9] = [
        &[],
        &[0x8100, 0],
        &[0x8100, 0xa000],
        &[0x8100, 10],
        &[0x8100, 0x6000 | 10],
        &[0x8100, 20],
        &[0x8100, 30],
        &[0x88a8, 20],
        &[0x8100, 40],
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

#[test]
fn each_mode_floods_to_each_other_as_in_open_vswitch() {
    let (ovs, files) = (OpenVswitch::start(1 + MODES.len() as u16), Scratch::new());
    let outputs = || (2..).zip(MODES);
    ovs.ofctl().run("add-flow", &["actions=normal"]);
    outputs().for_each(|(port, mode)| drop(ovs.vsctl(&format!("set port p{port} {mode}"))));
    for (station, mode) in (1..).zip(MODES) {
        let before = Vec::from_iter(outputs().map(|(port, _)| ovs.sent(port).len()));
        ovs.vsctl(&format!(
            "clear port p1 tag trunks vlan_mode -- set port p1 {mode}"
        ));
        ovs.receive(&frames(station));

        let input = files.capture("in.pcap", frames(station));
        let mut flags = format!("--port pcap:in={input},{}", mode.replace(' ', ","));
        for (port, mode) in outputs() {
            flags += &format!(
                " --port pcap:out={},{}",
                files.path(&port.to_string()),
                mode.replace(' ', ",")
            );
        }
        run_to_end(&flags).successfully();
        for ((port, out_mode), before) in outputs().zip(before) {
            let [mut ours, mut theirs] = [
                frames_of(&files.path(&port.to_string())),
                ovs.sent(port).split_off(before),
            ];
            ours.sort();
            theirs.sort();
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
