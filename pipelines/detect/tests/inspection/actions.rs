//! Verdicts.

use std::time::Duration;

use weir_detect::{DropReason, Engine, Verdict};
use weir_packet::header::{Tcp, tcp_flag};
use weir_packet::{Layers, Link, Transport};
use weir_rules::{RuleSet, Variables};

use crate::rig::{CLIENT, Rig, SERVER, client, inline, response};

const DROPPED: Verdict = Verdict::Drop(DropReason::Rule);

#[test]
fn the_segment_that_completes_a_match_is_dropped_with_the_rest_of_its_connection() {
    let mut rig = Rig::ips(&[r#"drop tcp (content:"attack";)"#]);
    let (mut wire, mut other) = (rig.connect(1), rig.connect(2));
    assert_eq!(rig.feed(&wire.send(CLIENT, "att")), Verdict::Forward);
    let last = wire.send(CLIENT, "ack");
    for frame in [&last, &last, &wire.send(SERVER, "hello?")] {
        assert_eq!(rig.feed(frame), DROPPED);
    }
    assert_eq!(rig.feed(&other.send(CLIENT, "ack")), Verdict::Forward);
    let actions: Vec<_> = rig
        .eve()
        .iter()
        .map(|event| event["alert"]["action"].clone())
        .collect();
    assert_eq!(actions, ["blocked"]);
}

#[test]
fn a_body_is_stopped_at_the_segment_that_matches() {
    let mut rig = Rig::ips(&[r#"drop http (file.data; content:"malware";)"#]);
    let mut wire = rig.connect(1);
    rig.feed(&wire.send(CLIENT, "GET / HTTP/1.1\r\n\r\n"));
    let page = response("some malware, and more");
    let (before, after) = page.split_at(page.find("ware").unwrap());
    assert_eq!(rig.feed(&wire.send(SERVER, before)), Verdict::Forward);
    assert_eq!(rig.feed(&wire.send(SERVER, &after[..4])), DROPPED);
}

#[test]
fn a_drop_rule_does_not_make_alert_rules_read_a_body_at_every_segment() {
    let mut rig = Rig::ips(&[
        r#"alert http (file.data; content:"filler"; content:"!"; distance:0;)"#,
        r#"drop http (file.data; content:"malware";)"#,
    ]);
    let mut wire = rig.connect(1);
    rig.feed(&wire.send(CLIENT, "GET / HTTP/1.1\r\n\r\n"));
    for segment in response(&("filler".repeat(2000) + "!"))
        .as_bytes()
        .chunks(1000)
    {
        assert!(rig.alerts().is_empty());
        rig.feed(&wire.send(SERVER, segment));
    }
    assert_eq!(rig.alerts(), [1]);
    assert_eq!(rig.total("weir_rule_evaluations_total"), 2);
}

#[test]
fn a_packet_rule_drops_only_its_packet_and_a_limit_silences_only_the_alert() {
    let mut rig = Rig::ips(&[
        r#"drop udp (content:"bad"; threshold:type limit,track by_rule,count 1,seconds 9;)"#,
    ]);
    let verdicts = [&b"bad"[..], b"good", b"bad"].map(|payload| rig.feed(&client(1).udp(payload)));
    assert_eq!(verdicts, [DROPPED, Verdict::Forward, DROPPED]);
    assert_eq!(rig.alerts(), [1]);
}

#[test]
fn ids_mode_forwards_everything() {
    let mut rig = Rig::ids(&[r#"reject udp (content:"bad";)"#]);
    let frame = client(1).udp(b"bad");
    assert_eq!(
        [rig.feed(&frame), rig.feed(&frame[..30])],
        [Verdict::Forward, Verdict::Forward]
    );
    assert_eq!(rig.eve()[0]["alert"]["action"], "allowed");
    assert_eq!(rig.total("weir_malformed_packets_total"), 1);
}

#[test]
fn a_pass_rule_beats_every_other_on_its_packet_and_after_it() {
    let mut rig = Rig::ips(&[
        r#"drop tcp (content:"attack";)"#,
        r#"pass http (http.host; content:"scanner.test";)"#,
    ]);
    let mut wire = rig.connect(1);
    for host in ["scanner.test", "other.test"] {
        let request = format!("GET /attack HTTP/1.1\r\nHost: {host}\r\n\r\n");
        assert_eq!(rig.feed(&wire.send(CLIENT, request)), Verdict::Forward);
    }
    assert!(rig.alerts().is_empty());
}

#[test]
fn a_retransmission_with_other_bytes_is_dropped() {
    let mut rig = Rig::ips(&[r#"drop tcp (content:"attack";)"#]);
    let mut wire = rig.connect(1);
    assert_eq!(
        rig.feed(&wire.clone().send(CLIENT, "gentle")),
        Verdict::Forward
    );
    assert_eq!(
        rig.feed(&wire.send(CLIENT, "attack")),
        Verdict::Drop(DropReason::Overlap)
    );
}

#[test]
fn reject_makes_the_resets_that_each_end_expects_and_icmp_for_udp() {
    let mut rig = Rig::ips(&[
        r#"rejectboth tcp (content:"bad";)"#,
        r#"reject udp (content:"bad";)"#,
    ]);
    let mut wire = rig.connect(1);
    let [up, down] = wire.next;
    let Verdict::Reject(frames) = rig.feed(&wire.send(CLIENT, "bad")) else {
        panic!("not rejected")
    };
    for (frame, port, seq) in [(frames.to_sender, 1, down), (frames.to_receiver, 80, up)] {
        let frame = frame.unwrap();
        let reset = Tcp::new(&frame[34..]).unwrap();
        assert_eq!(
            (reset.dst_port(), reset.seq(), reset.flags() & tcp_flag::RST),
            (port, seq, tcp_flag::RST)
        );
    }
    let Verdict::Reject(frames) = rig.feed(&client(1).udp(b"bad")) else {
        panic!("not rejected")
    };
    let answer = Layers::decode(&frames.to_sender.unwrap(), Link::Ethernet).unwrap();
    assert_eq!(answer.transport, Transport::Icmp { kind: 3, code: 10 });
    assert_eq!(
        (answer.ip.unwrap().dst, frames.to_receiver),
        (client(1).src.ip(), None)
    );
}

/// Whether each datagram passes, when they come at these seconds.
fn passes_under_rate_filter(action: &str, filter: &str, seconds: &[u64]) -> String {
    let folder = tempfile::tempdir().unwrap();
    let rule = format!(r#"{action} udp any any -> any any (content:"x"; sid:1;)"#);
    let filter = format!("rate_filter gen_id 1, sig_id 1, track by_src, {filter}");
    for (name, text) in [("a.rules", rule), ("threshold.config", filter)] {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    let set = RuleSet::load(&[folder.path()], &Variables::default()).unwrap();
    let engine = Engine::compile(set.rules, None, |_, _| {}).unwrap();
    let mut rig = Rig::with(engine.into(), inline());
    let start = rig.now;
    String::from_iter(seconds.iter().zip(1..).map(|(&second, port)| {
        rig.now = start + Duration::from_secs(second);
        match rig.feed(&client(port).udp(b"x")) {
            Verdict::Forward => 'y',
            _ => 'n',
        }
    }))
}

#[test]
fn a_rate_filter_changes_the_action_from_its_count_until_its_timeout() {
    let seconds = [0, 1, 2, 3, 7, 8, 10, 11, 12];
    for (action, new_action, expected) in [
        ("alert", "drop", "yynnnyyyn"),
        ("pass", "reject", "yynnnyyyn"),
        ("drop", "alert", "nnyyynnny"),
        ("drop", "pass", "nnyyynnny"),
    ] {
        let filter = format!("count 2, seconds 10, new_action {new_action}, timeout 5");
        assert_eq!(
            passes_under_rate_filter(action, &filter, &seconds),
            expected
        );
    }
}
