//! A limit that ends inspection is told, and blocks if the operator asks.

use std::io::Write;

use flate2::write::GzEncoder;
use weir_detect::{OverLimit, Settings};
use weir_packet::header::ip_proto::UDP;
use weir_protocols::BODY_LIMIT;

use crate::rig::{CLIENT, Rig, SERVER, client, engine, fragments, inline, response};

const MALWARE: &str = r#"drop http (file.data; content:"malware";)"#;

/// The anomalies since the last call, each with its action.
fn anomalies(rig: &mut Rig) -> Vec<String> {
    let events = rig
        .eve()
        .into_iter()
        .filter(|it| it["event_type"] == "anomaly");
    (events.map(|it| {
        format!("{} {}", it["anomaly"]["event"], it["anomaly"]["action"]).replace('"', "")
    }))
    .collect()
}

/// Returns whether all of the answer passes.
fn fetch(rig: &mut Rig, answer: &[u8]) -> bool {
    let mut wire = rig.connect(1);
    rig.feed(&wire.send(CLIENT, "GET / HTTP/1.1\r\n\r\n"));
    let segments: Vec<_> = answer
        .chunks(1024)
        .map(|it| wire.send(SERVER, it))
        .collect();
    !rig.passes(&segments).contains(&false)
}

fn encoded(coding: &str, body: &[u8]) -> Vec<u8> {
    let head = format!(
        "HTTP/1.1 200 OK\r\nContent-Encoding: {coding}\r\nContent-Length: {}\r\n\r\n",
        body.len()
    );
    [head.as_bytes(), body].concat()
}

#[test]
fn each_of_a_parsers_limits_raises_one_event_and_blocks_only_if_asked() {
    let mut gzip = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(&[0; 2 * BODY_LIMIT]).unwrap();
    let long_head = format!("HTTP/1.1 200 OK\r\nX: {}\r\n\r\n", "x".repeat(70_000));
    for (answer, limit) in [
        (
            response(&"x".repeat(BODY_LIMIT + 1)).into_bytes(),
            "body_limit",
        ),
        (
            response(&"x".repeat(2 * BODY_LIMIT)).into_bytes(),
            "body_limit",
        ),
        (encoded("gzip", &gzip.finish().unwrap()), "body_limit"),
        (encoded("compress", b"opaque"), "content_encoding"),
        (long_head.into_bytes(), "header_limit"),
    ] {
        for (over_limit, action) in [
            (OverLimit::Forward, "allowed"),
            (OverLimit::Drop, "blocked"),
        ] {
            let mut rig = Rig::ips(&[MALWARE]).over_limit(over_limit);
            assert_eq!(fetch(&mut rig, &answer), action == "allowed", "{limit}");
            assert_eq!(anomalies(&mut rig), [format!("{limit} {action}")]);
            assert_eq!(rig.total("weir_inspection_limits_total"), 1);
        }
    }
}

#[test]
fn a_body_that_fits_or_that_no_rule_has_to_read_reaches_no_limit() {
    let (full, long) = (
        response(&"x".repeat(BODY_LIMIT)),
        response(&"x".repeat(2 * BODY_LIMIT)),
    );
    for (rules, answer) in [
        (&[MALWARE][..], &full),
        (&[r#"drop http (http.uri; content:"evil";)"#], &long),
        (
            &[MALWARE, r#"pass http (http.method; content:"GET";)"#],
            &long,
        ),
    ] {
        let mut rig = Rig::ips(rules).over_limit(OverLimit::Drop);
        assert!(fetch(&mut rig, answer.as_bytes()), "{rules:?}");
        assert!(anomalies(&mut rig).is_empty());
    }
}

#[test]
fn a_parser_that_loses_its_place_is_told() {
    let mut rig = Rig::ids(&[r#"drop tls (tls.sni; content:"evil";)"#]).over_limit(OverLimit::Drop);
    let junk = rig
        .connect(1)
        .send(CLIENT, b"\x16\x03\x03\0\x01\x01 and no record");
    assert_eq!(rig.passes(&[junk]), [true]);
    assert_eq!(anomalies(&mut rig), ["parser_error allowed"]);
}

#[test]
fn a_drop_rule_that_is_given_up_blocks_if_asked() {
    for (over_limit, action) in [
        (OverLimit::Forward, "allowed"),
        (OverLimit::Drop, "blocked"),
    ] {
        let mut rig = Rig::ips(&[r#"drop udp (pcre:"/^(a|aa)+$/";)"#]).over_limit(over_limit);
        let frame = client(1).udp(&[&[b'a'; 60][..], b"!"].concat());
        assert_eq!(rig.passes(&[frame]), [action == "allowed"]);
        assert_eq!(
            anomalies(&mut rig),
            [format!("backtracking_limit {action}")]
        );
    }
}

#[test]
fn a_transform_that_is_given_up_counts_against_its_own_connection() {
    let mut rig = Rig::ips(&[
        r#"drop http (http.uri; pcrexform:"^/((a|aa)+)$"; content:"aaaa";)"#,
        r#"drop udp (content:"attack"; fast_pattern; content:"dawn";)"#,
    ])
    .over_limit(OverLimit::Drop);
    let request = format!("GET /{}! HTTP/1.1\r\n\r\n", "a".repeat(60));
    let frames = [
        rig.connect(1).send(CLIENT, request),
        client(2).udp(b"attack"),
    ];
    assert_eq!(rig.passes(&frames), [false, true]);
}

#[test]
fn an_evicted_connection_goes_on_midstream_or_is_blocked_as_asked() {
    for (over_limit, action) in [
        (OverLimit::Forward, "allowed"),
        (OverLimit::Drop, "blocked"),
    ] {
        let mut rig = Rig::ips(&[MALWARE]).over_limit(over_limit);
        let mut wires: Vec<_> = (1..=58).map(|port| rig.connect(port)).collect();
        assert_eq!(
            anomalies(&mut rig),
            vec![format!("max_connections {action}"); 2]
        );
        let frames = [
            wires[56].send(CLIENT, "kept"),
            wires[0].send(CLIENT, "evicted"),
        ];
        assert_eq!(rig.passes(&frames), [true, action == "allowed"]);
        let [forged_syn, ..] = wires[1].handshake();
        let frames = [
            forged_syn,
            wires[1].send(SERVER, ""),
            wires[1].send(CLIENT, "evicted"),
        ];
        assert_eq!(rig.passes(&frames)[2], action == "allowed");
    }
}

#[test]
fn fragments_that_there_is_no_room_for_are_told_and_stop_the_rest_if_asked() {
    for (over_limit, action) in [
        (OverLimit::Forward, "allowed"),
        (OverLimit::Drop, "blocked"),
    ] {
        let settings = Settings {
            memory: 64 << 10,
            ..inline()
        };
        let mut rig = Rig::with(engine(&[MALWARE]), settings).over_limit(over_limit);
        let datagram = |id| fragments(client(1), UDP, id, &client(1).udp(&[0; 16]));
        rig.passes(
            &(1..20)
                .map(|id| datagram(id)[0].clone())
                .collect::<Vec<_>>(),
        );
        assert_eq!(anomalies(&mut rig)[0], format!("fragment_memory {action}"));
        assert_eq!(rig.passes(&datagram(1)[1..]), [action == "allowed"; 2]);
    }
}

#[test]
fn a_rule_sees_as_far_back_as_its_distances_reach_however_the_stream_is_cut() {
    let text = format!("FIRST{}SECOND{}", ".".repeat(20_000), ".".repeat(9000));
    for size in [100, 1400, 9000] {
        let mut rig = Rig::ids(&[
            r#"alert tcp (content:"FIRST"; content:"SECOND"; distance:0; within:20006;)"#,
            r#"alert tcp (content:"FIRST"; fast_pattern; content:"SECOND"; distance:20000; within:6;)"#,
            r#"alert tcp (content:"SECOND"; isdataat:8000,relative;)"#,
            r#"alert tcp (content:"SECOND"; offset:20005; depth:6;)"#,
            r#"alert tcp (content:"FIRST"; content:"SECOND"; distance:0; within:20005;)"#,
            r#"alert tcp (content:"FIRST"; content:!"SECOND"; within:21000;)"#,
        ]);
        let mut wire = rig.connect(1);
        for segment in text.as_bytes().chunks(size) {
            rig.feed(&wire.send(CLIENT, segment));
        }
        assert_eq!(rig.finish().alerts(), [1, 2, 3, 4], "{size}");
    }
}
