//! A block holds while its rule does, and leaves a record.

use serde_json::json;
use weir_detect::{DropReason, Log, Mode, Settings};
use weir_packet::header::ip_proto::{SCTP, TCP, UDP};
use weir_packet::header::tcp_flag::{ACK, FIN, RST, SYN};

use crate::rig::{CLIENT, Rig, SERVER, Wire, client, engine, fragments, inline, response};

const ATTACK: &str = r#"drop tcp (content:"attack";)"#;

/// Blocks a connection, and gives the segment that was dropped. By itself that matches nothing.
fn block(rig: &mut Rig, port: u16, flags: u8) -> (Wire, Vec<u8>) {
    let mut wire = rig.connect(port);
    let start = wire.send(CLIENT, "att");
    let rest = wire.ends[CLIENT].tcp(wire.next[CLIENT], wire.next[SERVER], flags, b"ack");
    assert_eq!(rig.passes(&[&start, &rest]), [true, false]);
    (wire, rest)
}

#[test]
fn a_block_outlives_fins_resets_and_hours_of_silence() {
    for flags in [ACK, FIN | ACK] {
        let mut rig = Rig::ips(&[ATTACK]);
        let (wire, rest) = block(&mut rig, 1, flags);
        let reset = wire.ends[CLIENT].tcp(wire.next[CLIENT], 0, RST, &[]);
        assert_eq!(rig.passes(&[wire.close(SERVER), reset]), [false; 2]);
        for seconds in [11, 700, 3 * 3600] {
            rig.wait(seconds);
            assert_eq!(rig.passes(&[&rest]), [false], "after {seconds} s");
        }
        rig.wait(25 * 3600);
        assert_eq!(rig.total("weir_connections"), 0);
    }
}

#[test]
fn a_block_outlives_a_flood_that_fills_the_table_and_its_memory() {
    let settings = Settings {
        memory: 16 << 10,
        ..inline()
    };
    let mut rig = Rig::with(
        engine(&[r#"drop tcp (content:"attack"; flowbits:set,x;)"#]),
        settings,
    );
    let (_, rest) = block(&mut rig, 1, ACK);
    for port in 2..400 {
        let mut wire = rig.connect(port);
        if port % 2 == 0 {
            rig.feed(&wire.send(CLIENT, [b'x'; 1400]));
        }
        rig.feed(&client(1000 + port).tcp(1, 0, SYN, &[]));
    }
    let limits: Vec<_> = rig
        .eve()
        .iter()
        .map(|it| it["anomaly"]["event"].clone())
        .collect();
    assert!(
        limits.contains(&json!("inspection_memory")) && limits.contains(&json!("max_connections"))
    );
    assert_eq!(rig.passes(&[rest]), [false]);
}

#[test]
fn blocks_cannot_crowd_out_the_connections_that_are_open() {
    let mut rig = Rig::ips(&[ATTACK]);
    rig.connect(1);
    for port in 2..200 {
        block(&mut rig, port, ACK);
    }
    assert!(rig.inspector.connections().any(|it| it.tuple.src_port == 1));
}

#[test]
fn the_ports_of_a_blocked_connection_are_free_once_both_ends_open_another() {
    let mut rig = Rig::ips(&[ATTACK]);
    let (_, rest) = block(&mut rig, 1, FIN | ACK);
    let mut next = Wire::new(1, 9_000_000);
    let [syn, syn_ack, ack] = next.handshake();
    assert_eq!(rig.passes(&[&syn, &rest]), [true, false]);
    let frames = [
        syn,
        syn_ack,
        ack,
        next.send(CLIENT, "hello"),
        next.send(CLIENT, "attack"),
    ];
    assert_eq!(rig.passes(&frames), [true, true, true, true, false]);
}

#[test]
fn every_fragment_of_a_blocked_host_is_dropped_unless_a_rule_passes_it() {
    let mut rig = Rig::ips(&["drop ip 10.0.0.1 any -> any any ()"]);
    let pieces = fragments(client(1), UDP, 7, &client(1).udp(&[0; 16]));
    assert_eq!(rig.passes(&pieces), [false; 3]);
    let mut rig = Rig::ips(&["drop ip ()", "pass ip 10.0.0.1 any -> any any ()"]);
    assert_eq!(rig.passes(&pieces), [true; 3]);
}

#[test]
fn a_copy_of_the_fragment_that_was_dropped_does_not_complete_its_datagram() {
    let mut rig = Rig::ips(&[r#"drop udp (content:"attack";)"#]);
    let [a, b, c] = fragments(client(1), UDP, 7, &client(1).udp(b"attack at dawn!!"));
    assert_eq!(rig.passes(&[&a, &b, &c, &c]), [true, true, false, false]);
    let harmless = fragments(client(1), UDP, 8, &client(1).udp(b"picnic at noon!!"));
    assert_eq!(
        [rig.passes(&harmless), rig.passes(&harmless)],
        [[true; 3]; 2]
    );
}

#[test]
fn nor_does_a_copy_of_one_that_was_shed_half_way() {
    let mut rig = Rig::ips(&[r#"drop udp (content:"attack";)"#]);
    let [a, b, c] = fragments(client(1), UDP, 7, &client(1).udp(b"attack at dawn!!"));
    rig.passes(&[a, b]);
    let job = rig.pause(&c);
    rig.inspector.shed(job, &c, false, &mut rig.events);
    assert_eq!(rig.passes(&[c]), [false]);
}

#[test]
fn a_harmless_datagram_that_is_shed_half_way_may_be_forwarded() {
    let mut rig = Rig::ips(&[r#"drop udp (content:"attack"; fast_pattern; content:"dusk";)"#]);
    let [a, b, c] = fragments(client(1), UDP, 7, &client(1).udp(b"attack at dawn!!"));
    rig.passes(&[a, b]);
    let job = rig.pause(&c);
    assert_eq!(rig.inspector.drop_reason(&job, &c), None);
    rig.inspector.shed(job, &c, true, &mut rig.events);
    assert_eq!(rig.passes(&[c]), [true]);
}

#[test]
fn a_stopped_datagram_leaves_its_id_to_other_protocols() {
    let mut rig = Rig::ips(&[ATTACK]);
    let (mut wire, _) = block(&mut rig, 1, ACK);
    let blocked = fragments(client(1), TCP, 7, &wire.send(CLIENT, "more"));
    let harmless = fragments(client(1), UDP, 7, &client(1).udp(&[0; 16]));
    assert_eq!(
        [rig.passes(&blocked), rig.passes(&harmless)],
        [[false; 3], [true; 3]]
    );
}

#[test]
fn a_rule_that_is_tried_once_waits_for_the_next_packet_if_its_own_is_shed() {
    let mut wire = Wire::new(1, 1000);
    let [syn, syn_ack, ack] = wire.handshake();
    let banner = wire.send(CLIENT, "SSH-2.0-client\r\n");
    for (rule, before, frame) in [
        ("drop ip 10.0.0.1 any -> any any ()", &[][..], &syn),
        (
            "drop tcp (app-layer-protocol:ssh;)",
            &[&syn, &syn_ack, &ack],
            &banner,
        ),
    ] {
        let mut rig = Rig::ips(&[rule]);
        rig.passes(before);
        let job = rig.pause(frame);
        rig.inspector.shed(job, frame, false, &mut rig.events);
        assert_eq!((rig.passes(&[frame]), rig.alerts()), (vec![false], vec![1]));
    }
}

#[test]
fn such_rules_are_not_tried_again_if_their_packet_only_had_to_wait() {
    let mut rig = Rig::ips(&[
        "alert ip ()",
        "drop udp (detection_filter:track by_src, count 1, seconds 60;)",
    ]);
    let frame = client(1).udp(b"x");
    let job = rig.pause(&frame);
    rig.crawl(job, &frame);
    assert_eq!((rig.passes(&[frame]), rig.alerts()), (vec![true], vec![1]));
}

#[test]
fn a_blocked_connection_cannot_go_on_in_fragments() {
    let mut rig = Rig::ips(&[ATTACK]);
    let (mut wire, _) = block(&mut rig, 1, ACK);
    let pieces = fragments(client(1), TCP, 7, &wire.send(CLIENT, "more"));
    assert_eq!(rig.passes(&pieces), [false; 3]);
}

#[test]
fn nor_can_a_blocked_association_of_sctp() {
    let mut rig = Rig::ips(&["drop sctp any any -> any 9 ()"]);
    let packet = client(1).ip(SCTP, None, &[&[0, 1, 0, 9][..], &[0; 20]].concat());
    assert_eq!(rig.passes(std::slice::from_ref(&packet)), [false]);
    assert_eq!(
        rig.passes(&fragments(client(1), SCTP, 7, &packet)),
        [false; 3]
    );
}

#[test]
fn a_frame_that_is_given_up_is_still_dropped_for_its_endpoints() {
    let mut rig = Rig::ips(&[
        "drop ip 10.0.0.1 any -> any any ()",
        "pass udp any 9 -> any any ()",
    ]);
    let [_, piece, _] = fragments(client(1), UDP, 7, &client(1).udp(&[0; 16]));
    let frames = [
        client(1).udp(b"x"),
        piece,
        client(9).udp(b"x"),
        client(1).reversed().udp(b"x"),
    ];
    let reasons = frames.map(|frame| rig.inspector.drop_reason(&rig.triage(&frame), &frame));
    let blocked = Some(DropReason::Rule);
    assert_eq!(reasons, [blocked, blocked, None, None]);
    assert!(rig.finish().alerts().is_empty());
}

#[test]
fn a_block_without_an_alert_has_a_drop_event_and_its_records() {
    let settings = Settings {
        logs: vec![Log::Flow, Log::Http],
        ..inline()
    };
    let mut rig = Rig::with(
        engine(&[r#"drop http (http.uri; content:"/evil"; noalert;)"#]),
        settings,
    );
    let request = rig.connect(1).send(CLIENT, "GET /evil HTTP/1.1\r\n\r\n");
    assert_eq!(rig.passes(&[&request, &request]), [false; 2]);
    let [drop, http, flow] = &rig.finish().eve()[..] else {
        panic!("not three events")
    };
    assert_eq!(
        (&drop["drop"]["reason"], &drop["alert"]["signature_id"]),
        (&json!("rule"), &json!(1))
    );
    assert_eq!(
        (&http["http"]["url"], &flow["flow"]["action"]),
        (&json!("/evil"), &json!("drop"))
    );
}

#[test]
fn a_drop_that_no_rule_asked_for_has_an_event_at_a_bounded_rate() {
    let mut rig = Rig::ips(&[ATTACK]);
    let mut corrupt = client(1).udp(b"payload");
    *corrupt.last_mut().unwrap() ^= 1;
    assert_eq!(rig.passes(&[&corrupt; 150]), [false; 150]);
    let events = rig.eve();
    assert_eq!(
        (events.len(), rig.total("weir_events_omitted_total")),
        (100, 50)
    );
    assert_eq!(
        (&events[0]["drop"]["reason"], &events[0]["src_port"]),
        (&json!("bad_checksum"), &json!(1))
    );
}

#[test]
fn a_match_that_comes_when_every_packet_has_passed_is_not_called_blocked() {
    let mut rig = Rig::ips(&[r#"drop http (http.user_agent; content:"evil";)"#]);
    let unfinished = rig
        .connect(1)
        .send(CLIENT, "GET / HTTP/1.1\r\nUser-Agent: evil\r\n");
    assert_eq!(rig.passes(&[unfinished]), [true]);
    assert_eq!(rig.finish().eve()[0]["alert"]["action"], "allowed");
}

#[test]
fn nor_is_a_request_that_only_its_answer_shows_to_be_one() {
    let mut rig = Rig::ips(&[r#"drop http (http.uri; content:"/evil";)"#]);
    let mut wire = rig.connect(1);
    let frames = [
        wire.send(CLIENT, "ODD /evil HTTP/1.1\r\n\r\n"),
        wire.send(SERVER, response("")),
    ];
    assert_eq!(rig.passes(&frames), [true, false]);
    let [alert, drop] = &rig.eve()[..] else {
        panic!("not two events")
    };
    assert_eq!(
        (&alert["alert"]["action"], &alert["src_port"]),
        (&json!("allowed"), &json!(1))
    );
    assert_eq!(
        (&drop["drop"]["reason"], &drop["src_port"]),
        (&json!("rule"), &json!(80))
    );
}

#[test]
fn a_malformed_packet_is_named_by_what_can_be_read_of_it() {
    let mut rig = Rig::ips(&[ATTACK]);
    assert_eq!(rig.passes(&[&client(1).udp(b"cut short")[..44]]), [false]);
    let event = &rig.eve()[0];
    assert_eq!(
        (&event["drop"]["reason"], &event["dest_port"]),
        (&json!("malformed"), &json!(80))
    );
}

#[test]
fn a_passed_connection_keeps_its_records() {
    let settings = Settings {
        mode: Mode::Ids,
        logs: vec![Log::Flow, Log::Http],
        ..Settings::default()
    };
    let mut rig = Rig::with(
        engine(&["pass ip ()", r#"alert http (http.uri; content:"/";)"#]),
        settings,
    );
    let mut wire = rig.connect(1);
    for path in ["/one", "/two"] {
        rig.feed(&wire.send(CLIENT, format!("GET {path} HTTP/1.1\r\n\r\n")));
        rig.feed(&wire.send(SERVER, response("page")));
    }
    let events = rig.finish().eve();
    let said = |event: &serde_json::Value| {
        [&event["http"]["url"], &event["flow"]["action"]]
            .into_iter()
            .find_map(|it| it.as_str().map(String::from))
    };
    assert_eq!(
        events
            .iter()
            .map(|it| said(it).unwrap())
            .collect::<Vec<_>>(),
        ["/one", "/two", "pass"]
    );
}
