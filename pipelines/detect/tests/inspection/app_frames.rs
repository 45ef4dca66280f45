//! Rules on frames.

use serde_json::json;
use weir_detect::{Log, Settings};
use weir_packet::build::Builder;
use weir_rules::{RuleSet, Variables};
use weir_text::Source;

use crate::rig::{CLIENT, Rig, SERVER, engine, rule_text};
use crate::tls::{client_hello, server_hello};

fn record(data: &[u8]) -> Vec<u8> {
    [
        b"\x17\x03\x03",
        &(data.len() as u16).to_be_bytes()[..],
        data,
    ]
    .concat()
}

/// Sends `bytes` from the server of a TLS connection, in segments of `size`.
fn serve(rig: &mut Rig, bytes: &[u8], size: usize) -> Vec<bool> {
    let mut wire = rig.connect(40_000);
    rig.feed(&wire.send(CLIENT, client_hello("example.com", &[])));
    rig.feed(&wire.send(SERVER, server_hello()));
    rig.passes(&Vec::from_iter(
        bytes.chunks(size).map(|part| wire.send(SERVER, part)),
    ))
}

#[test]
fn a_rule_matches_each_frame_once_however_it_is_cut() {
    let rules = [
        r#"alert tls (frame:data; content:"one"; startswith;)"#,
        r#"alert tcp (frame:tls.data; content:"two"; endswith;)"#,
        r#"alert tls (frame:tls.pdu; to_uppercase; content:"ONE"; content:!"TWO";)"#,
        r#"alert tls (frame:data; content:"twoone";)"#,
        r#"alert tls (flow:to_server; frame:data; content:"one";)"#,
        r#"alert tls (frame:stream; content:"two|17 03 03|";)"#,
        r#"alert tls (frame:data; bsize:6006;)"#,
    ];
    let long = [&b"one"[..], &[b'.'; 6000], b"two"].concat();
    let bytes = [record(&long), record(b"one"), record(b"two.")].concat();
    for size in [1, 7, 1400, 9000] {
        let mut rig = Rig::ids(&rules);
        serve(&mut rig, &bytes, size);
        assert_eq!(rig.finish().alerts(), [1, 1, 2, 3, 6, 7], "{size}");
    }
}

#[test]
fn frames_do_not_bring_payload_rules_to_encrypted_bytes() {
    let mut rig = Rig::ids(&[
        r#"alert tls (frame:hdr; content:"|17|";)"#,
        r#"alert tcp (content:"late";)"#,
    ]);
    serve(&mut rig, &[record(b"soon"), record(b"late")].concat(), 9);
    assert_eq!(rig.finish().alerts(), [1, 1]);
}

#[test]
fn beyond_the_start_of_a_long_frame_only_floating_searches_match() {
    let mut rig = Rig::ids(&[
        r#"alert tls (frame:stream; content:"needle";)"#,
        r#"alert tls (frame:stream; content:"...."; startswith;)"#,
    ]);
    let bytes = [record(&[b'.'; 16_000]).repeat(20), record(b"needle")].concat();
    serve(&mut rig, &bytes, 1400);
    assert_eq!(rig.finish().alerts(), [1]);
}

#[test]
fn inline_the_segment_that_completes_a_match_is_dropped() {
    let mut rig = Rig::ips(&[r#"drop tls (frame:data; content:"evil";)"#]);
    assert_eq!(
        serve(&mut rig, &record(b"..evil........"), 8),
        [true, false, false]
    );
}

#[test]
fn an_alert_and_a_record_describe_the_frame() {
    let settings = Settings {
        logs: vec![Log::Frame],
        ..Settings::default()
    };
    let mut rig = Rig::with(
        engine(&[r#"alert tls (frame:data; content:"one";)"#]),
        settings,
    );
    serve(&mut rig, &record(b"one\0"), 100);
    let expected = json!({
        "type": "data", "id": 7, "direction": "toclient", "stream_offset": server_hello().len() + 5,
        "length": 4, "payload": "b25lAA==", "payload_printable": "one.", "complete": true,
    });
    let events = rig.eve();
    let own = events.iter().filter(|event| event["frame"] == expected);
    assert_eq!(
        Vec::from_iter(own.map(|it| &it["event_type"])),
        ["alert", "frame"]
    );
}

#[test]
fn a_name_that_two_protocols_have_means_the_frame_of_the_one_that_the_rule_names() {
    let mut rig = Rig::ids(&[r#"alert udp (frame:dns.pdu; content:"|01|a"; offset:12;)"#]);
    let asker = Builder::new(([10, 0, 0, 1], 999), ([10, 0, 0, 2], 53));
    let query = asker.udp(b"\0\x07\x01\0\0\x01\0\0\0\0\0\0\x01a\0\0\x01\0\x01");
    assert_eq!(rig.alerts_for(&query), [1]);
}

#[test]
fn too_many_frames_at_once_are_a_limit() {
    let mut rig = Rig::ids(&[r#"alert tls (frame:hdr; content:"|18|";)"#]);
    serve(&mut rig, &record(b"").repeat(5000), 25_000);
    assert_eq!(rig.eve()[0]["anomaly"]["event"], "parts_limit");
}

#[test]
fn a_rule_that_cannot_be_tried_on_one_frame_is_refused() {
    for (rule, cause) in [
        (r#"alert tcp (frame:pdu; content:"a";)"#, "no such frame"),
        (
            r#"alert tls (frame:record.hdr; content:"a";)"#,
            "no such frame",
        ),
        (
            r#"alert ssh (frame:tls.pdu; content:"a";)"#,
            "another protocol",
        ),
        (r#"alert tls (frame:pdu;)"#, "nothing is looked for"),
        (
            r#"alert tls (frame:pdu; content:"a"; tls.sni; content:"b";)"#,
            "cannot also read",
        ),
        (
            r#"alert tls (frame:pdu; content:"a"; dsize:4;)"#,
            "cannot also read",
        ),
    ] {
        let set = RuleSet::parse(
            &Source::decode("test.rules", rule_text(&[rule])),
            &Variables::default(),
        );
        assert!(set.skipped[0].diagnostic.cause.contains(cause), "{rule}");
    }
}
