//! Folders of captures, and the flags and variables that say how their packets are decoded.

use std::fs;
use std::process::Output;

use serde_json::{Value, json};
use weir_packet::build::Builder;

use crate::harness::{Scratch, weir};

/// The second matches only where the first has.
const RULES: &str = r#"alert udp any any -> any 7 (content:"question"; flowbits:set,asked; noalert; sid:1;)
alert udp any 7 -> any any (content:"answer"; flowbits:isset,asked; sid:2;)
"#;

fn client(host: u8) -> Builder {
    Builder::new(([10, 0, 0, host], 40_000), ([192, 0, 2, 1], 7))
}

fn question(host: u8) -> Vec<u8> {
    client(host).udp(b"question")
}

fn answer(host: u8) -> Vec<u8> {
    client(host).reversed().udp(b"answer")
}

/// From the tunnel endpoint of this number.
fn vxlan(end: u8, port: u16, vni: u8, frame: &[u8]) -> Vec<u8> {
    let header = [8, 0, 0, 0, 0, 0, vni, 0];
    Builder::new(([172, 16, 0, end], 50_000), ([172, 16, 9, 9], port))
        .udp(&[&header, frame].concat())
}

/// Whether a command succeeds, its events, and its log.
fn outcome(scratch: &Scratch, command: &str) -> (bool, Vec<Value>, String) {
    scratch.write("local.rules", RULES);
    let mut command = weir(&format!(
        "{command} --rules local.rules --eve - --state-dir state"
    ));
    let Output {
        status,
        stdout,
        stderr,
    } = command.current_dir(scratch.path("")).output().unwrap();
    let events = serde_json::Deserializer::from_slice(&stdout).into_iter();
    (
        status.success(),
        events.map(Result::unwrap).collect(),
        String::from_utf8(stderr).unwrap(),
    )
}

#[test]
fn a_folder_is_one_stream_in_order_of_time() {
    let scratch = Scratch::new();
    fs::create_dir_all(scratch.path("folder/inner")).unwrap();
    let write = |name: &str, frames: Vec<(u64, Vec<u8>)>| {
        scratch.timed_capture(&format!("folder/{name}"), frames.into_iter());
    };
    write(
        "z",
        vec![(1, question(1)), (3, answer(2)), (4, question(3))],
    );
    write("overlapping", vec![(2, question(2)), (5, answer(3))]);
    write("a", vec![(6, answer(4)), (7, answer(1))]);
    write("no packets yet", Vec::new());
    scratch.write("folder/notes.txt", "not a capture");

    let (succeeded, events, log) = outcome(&scratch, "scan folder");
    let places = Vec::from_iter(
        events
            .iter()
            .map(|it| json!([it["pcap_filename"], it["pcap_cnt"]])),
    );
    assert_eq!(
        json!(places),
        json!([["folder/z", 2], ["folder/overlapping", 2], ["folder/a", 2]])
    );
    assert!(
        succeeded && log.contains("not captures: inner, notes.txt"),
        "{log}"
    );

    let (succeeded, _, log) = outcome(&scratch, "scan folder/inner");
    assert!(!succeeded && log.contains("holds no pcap"), "{log}");
}

#[test]
fn a_damaged_capture_fails_the_scan_of_its_folder_and_stops_no_other() {
    let scratch = Scratch::new();
    fs::create_dir(scratch.path("folder")).unwrap();
    let first = scratch.timed_capture("folder/1", [(1, question(1))].into_iter());
    scratch.write(
        "folder/1",
        [fs::read(first).unwrap(), vec![0xee; 100]].concat(),
    );
    scratch.timed_capture("folder/2", [(2, answer(1))].into_iter());
    let (succeeded, events, log) = outcome(&scratch, "scan folder");
    assert!(
        !succeeded && log.contains("folder/1: the capture is damaged"),
        "{log}"
    );
    assert_eq!(events.len(), 1);
}

#[test]
fn scan_and_run_decode_as_their_flags_say() {
    let scratch = Scratch::new();
    let tagged = Builder {
        vlan: Some(10),
        ..client(1).reversed()
    }
    .udp(b"answer");
    scratch.capture("tags", [question(1), tagged]);
    scratch.capture(
        "vnis",
        [
            vxlan(1, 4789, 5, &question(1)),
            vxlan(1, 4789, 6, &answer(1)),
        ],
    );
    scratch.capture(
        "ports",
        [question(1), answer(1)].map(|it| vxlan(1, 8472, 5, &it)),
    );
    for command in ["scan ", "run --metrics off --eal=--no-huge --port pcap:in="] {
        for (capture, flag) in [
            ("tags", "--vlan-tracking off"),
            ("vnis", "--tunnel-tracking off"),
            ("ports", "--var VXLAN_PORTS=[4789,8472]"),
        ] {
            for (flag, alerts) in [("", 0), (flag, 1)] {
                let command = format!("{command}{capture} {flag}");
                let (succeeded, events, log) = outcome(&scratch, &command);
                assert!(
                    succeeded && !log.contains("no rule uses"),
                    "{command}: {log}"
                );
                assert_eq!(events.len(), alerts, "{command}");
            }
        }
    }
}

#[test]
fn scan_says_what_it_could_not_open() {
    let scratch = Scratch::new();
    let (esp, cut) = (
        client(1).ip(50, None, &[7; 40]),
        client(1).ip(6, None, &[0; 8]),
    );
    scratch.capture("closed", [vxlan(1, 8472, 5, &question(1)), esp, cut]);
    let (succeeded, _, log) = outcome(&scratch, "scan closed");
    for words in ["VXLAN_PORTS", "IPsec", "malformed header"] {
        assert!(succeeded && log.contains(words), "{log}");
    }
}

#[test]
fn two_workers_meet_a_connection_whose_directions_take_different_tunnels() {
    let scratch = Scratch::new();
    let both_ways = |host| {
        [
            vxlan(1, 4789, 5, &question(host)),
            vxlan(host, 4789, 5, &answer(host)),
        ]
    };
    scratch.capture("tunnels", (1..=20).flat_map(both_ways));
    let command = "run --metrics off --eal=--no-huge --cores 0,1 --port pcap:in=tunnels";
    let (_, events, log) = outcome(&scratch, command);
    assert_eq!(events.len(), 20, "{log}");
}
