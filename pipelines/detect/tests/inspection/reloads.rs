//! What new rules do to the connections that are open.

use weir_detect::{Disposition, Log, Settings};

use crate::rig::{CLIENT, Rig, SERVER, client, engine, inline};

const UNRELATED: &str = "alert udp any any -> any 9 ()";
const ATTACK: &str = r#"drop tcp (content:"attack";)"#;
const DENY: &str = "drop tcp (flow:to_server,established;)";
const ALLOW: &str = r#"pass http (http.host; content:"good.test";)"#;
const REQUEST: &str = "GET / HTTP/1.1\r\nHost: good.test\r\n\r\n";

#[test]
fn a_block_lasts_as_long_as_a_rule_that_matched_still_blocks_its_endpoints() {
    let second = r#"drop tcp (content:"dawn";)"#;
    for (rules, holds) in [
        (&[ATTACK][..], true),
        (&[second], true),
        (
            &[
                UNRELATED,
                UNRELATED,
                r#"reject tcp any any <> 10.0.0.1 any (msg:"moved"; content:"attack";)"#,
            ],
            true,
        ),
        (&[UNRELATED], false),
        (&[r#"alert tcp (content:"attack";)"#], false),
        (&[r#"drop tcp (content:"attach";)"#], false),
        (
            &[r#"drop tcp any any -> any 81 (content:"attack";)"#],
            false,
        ),
        (&[ATTACK, "pass ip 10.0.0.1 any -> any any ()"], false),
    ] {
        let mut rig = Rig::ips(&[ATTACK, second]);
        let mut wire = rig.connect(1);
        assert_eq!(rig.passes(&[wire.send(CLIENT, "attack at dawn")]), [false]);
        rig.inspector.install(engine(rules));
        let frames = [wire.send(CLIENT, "hello"), wire.send(SERVER, "hello")];
        let reason = rig
            .inspector
            .drop_reason(&rig.triage(&frames[0]), &frames[0]);
        assert_eq!(reason.is_some(), holds, "{rules:?}");
        assert_eq!(rig.passes(&frames), [!holds; 2], "{rules:?}");
    }
}

#[test]
fn what_was_dropped_meets_the_new_rules_when_it_is_sent_again() {
    let mut rig = Rig::ips(&[ATTACK]);
    let request = rig.connect(1).send(CLIENT, "GET /attack HTTP/1.1\r\n\r\n");
    rig.feed(&request);
    rig.inspector.install(engine(&[
        UNRELATED,
        r#"drop http (http.uri; content:"/att";)"#,
    ]));
    assert_eq!(rig.triage(&request).disposition(), Disposition::Inspect);
    assert_eq!(rig.passes(&[request]), [false]);
    assert_eq!(rig.alerts(), [1, 2]);
}

#[test]
fn a_host_is_let_through_once_it_is_off_the_list() {
    let mut rig = Rig::ips(&["drop ip any any -> [192.0.2.7,192.0.2.8] any ()"]);
    let frames = [client(1).icmp(8, 0, [0; 4], &[]), client(1).udp(b"x")];
    assert_eq!(rig.passes(&frames), [false; 2]);
    rig.inspector
        .install(engine(&[UNRELATED, "drop ip any any -> 192.0.2.7 any ()"]));
    assert_eq!(rig.passes(&frames), [false; 2]);
    assert_eq!(rig.alerts(), [1, 1]);
    rig.inspector
        .install(engine(&["drop ip any any -> 192.0.2.8 any ()"]));
    assert_eq!(rig.passes(&frames), [true; 2]);
    assert_eq!(rig.total("weir_decisions_lifted_total"), 2);
}

#[test]
fn a_pass_goes_with_its_rule_and_inspection_starts_again() {
    for logs in [vec![], vec![Log::Http]] {
        let mut rig = Rig::with(engine(&[ALLOW, DENY]), Settings { logs, ..inline() });
        let (mut one, mut other) = (rig.connect(1), rig.connect(2));
        let requests = [
            one.send(CLIENT, REQUEST),
            other.send(CLIENT, REQUEST),
            other.send(CLIENT, REQUEST),
        ];
        assert_eq!(rig.passes(&requests), [true; 3]);
        rig.inspector.install(engine(&[DENY, UNRELATED, ALLOW]));
        assert_eq!(rig.passes(&[one.send(CLIENT, "")]), [true]);
        rig.inspector.install(engine(&[DENY]));
        assert_eq!(rig.passes(&[one.send(CLIENT, "")]), [false]);
        rig.inspector
            .install(engine(&[r#"drop http (http.uri; content:"/evil";)"#]));
        let parts = ["GET /ev", "il HTTP/1.1\r\n\r\n"].map(|part| other.send(CLIENT, part));
        assert_eq!(rig.passes(&parts), [true, false]);
    }
}

#[test]
fn a_new_rule_on_endpoints_or_on_the_protocol_takes_hold_at_once() {
    for (old, new) in [
        (UNRELATED, "drop ip 10.0.0.1 any -> any any ()"),
        (UNRELATED, "drop tcp (app-layer-protocol:http;)"),
        (ALLOW, "drop tcp any any -> 192.0.2.7 80 ()"),
    ] {
        let mut rig = Rig::ips(&[old]);
        let mut wire = rig.connect(1);
        assert_eq!(rig.passes(&[wire.send(CLIENT, REQUEST)]), [true]);
        rig.inspector.install(engine(&[old, new]));
        let frames = [wire.send(CLIENT, ""), wire.send(SERVER, "")];
        assert_eq!(
            (rig.passes(&frames), rig.alerts()),
            (vec![false; 2], vec![2]),
            "{new}"
        );
    }
}

#[test]
fn a_reload_does_not_count_open_connections_towards_a_rate_again() {
    let rules =
        ["drop tcp any any -> any 80 (detection_filter:track by_src, count 2, seconds 60;)"];
    let mut rig = Rig::ips(&rules);
    let mut wires = [1, 2].map(|port| rig.connect(port));
    rig.inspector.install(engine(&rules));
    let frames = wires.each_mut().map(|wire| wire.send(CLIENT, "hello"));
    assert_eq!(rig.passes(&frames), [true; 2]);
}

#[test]
fn a_rule_on_endpoints_alerts_once_on_a_connection_however_many_reloads_follow() {
    let (old, new) = (
        "drop ip 10.0.0.1 any -> any any ()",
        "alert ip any any -> 192.0.2.7 any ()",
    );
    let mut rig = Rig::ids(&[old]);
    let frame = client(1).udp(b"x");
    assert_eq!(rig.alerts_for(&frame), [1]);
    for (reloads, alerts) in [(2, &[2][..]), (1, &[]), (3, &[])] {
        (0..reloads).for_each(|_| drop(rig.inspector.install(engine(&[old, new]))));
        assert_eq!(rig.alerts_for(&frame), alerts);
    }
}
