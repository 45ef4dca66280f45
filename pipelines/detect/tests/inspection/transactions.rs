//! Rules on the buffers of application protocols.

use crate::rig::{CLIENT, Rig, SERVER, client, response};

const NONE: [u32; 0] = [];

#[test]
fn the_buffers_of_a_rule_must_match_in_one_transaction() {
    let mut rig = Rig::ids(&[
        r#"alert http (http.uri; content:"/admin"; http.request_body; content:"drop";)"#,
        r#"alert tcp (content:"/admin"; http_uri; content:"drop"; urilen:6; http_client_body;)"#,
        r#"alert tcp (uricontent:"/admin"; pcre:"/drop/P";)"#,
    ]);
    let mut wire = rig.connect(1);
    let post = |path| format!("POST {path} HTTP/1.1\r\nContent-Length: 4\r\n\r\n");
    assert_eq!(
        rig.alerts_for(&wire.send(CLIENT, post("/admin") + "keep" + &post("/") + "drop")),
        NONE
    );
    assert_eq!(
        rig.alerts_for(&wire.send(CLIENT, post("/x/../%61dmin"))),
        NONE
    );
    assert_eq!(rig.alerts_for(&wire.send(CLIENT, "drop")), [1, 2, 3]);
}

#[test]
fn a_negated_content_needs_its_buffer_to_be_there() {
    let mut rig = Rig::ids(&[r#"alert http (http.user_agent; content:!"curl";)"#]);
    let mut wire = rig.connect(1);
    let mut ask = |header| {
        rig.alerts_for(&wire.send(CLIENT, format!("GET / HTTP/1.1\r\n{header}\r\n\r\n")))
            .len()
    };
    assert_eq!(
        ["Host: x", "User-Agent: curl", "User-Agent: wget"].map(&mut ask),
        [0, 0, 1]
    );
}

#[test]
fn a_match_may_span_a_whole_body_and_alerts_once() {
    let mut rig = Rig::ids(&[
        r#"alert http (file.data; content:"MZ"; startswith; content:"payload"; distance:70000;)"#,
        r#"alert http (file.data; content:"filler";)"#,
        r#"alert http (file.data; content:"MZ"; content:!"payload";)"#,
    ]);
    let mut wire = rig.connect(1);
    rig.feed(&wire.send(CLIENT, "GET / HTTP/1.1\r\n\r\n"));
    for segment in response(&format!("MZ{}payload", "filler".repeat(12_000)))
        .as_bytes()
        .chunks(1400)
    {
        rig.feed(&wire.send(SERVER, segment));
    }
    assert_eq!(rig.alerts(), [1, 2]);
}

#[test]
fn a_body_that_never_ends_is_inspected_when_its_connection_times_out() {
    let mut rig = Rig::ids(&[r#"alert http (http.response_body; content:"secret";)"#]);
    let mut wire = rig.connect(1);
    rig.feed(&wire.send(CLIENT, "GET / HTTP/1.1\r\n\r\n"));
    rig.feed(&wire.send(
        SERVER,
        "HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\nsecret",
    ));
    // Ended connections get a share of the time that passes between calls.
    for _ in 0..100_000 {
        rig.wait(1);
    }
    assert_eq!(rig.alerts(), [1]);
}

#[test]
fn a_rule_can_read_raw_bytes_and_a_buffer() {
    let mut rig = Rig::ids(&[
        r#"alert dns (content:"|01 00 00 01|"; offset:2; depth:4; dns.query; content:"evil";)"#,
    ]);
    let query = |flags: u8, name: &str| {
        let from = weir_packet::build::Builder {
            dst: ([192, 0, 2, 7], 53).into(),
            ..client(1)
        };
        from.udp(
            &[
                &[0, 9, flags, 0, 0, 1, 0, 0, 0, 0, 0, 0, 4],
                name.as_bytes(),
                &[0, 0, 1, 0, 1],
            ]
            .concat(),
        )
    };
    let alerts = [(1, "good"), (0, "evil"), (1, "evil")]
        .map(|(flags, name)| rig.alerts_for(&query(flags, name)).len());
    assert_eq!(alerts, [0, 0, 1]);
}

#[test]
fn each_mention_of_a_repeated_buffer_may_be_met_by_another_instance() {
    let mut rig = Rig::ids(&[
        r#"alert http (http.request_header; content:"A: 1"; http.request_header; content:"B: 2";)"#,
        r#"alert http (http.request_header; content:"A: 1"; content:"B: 2";)"#,
        r#"alert http (app-layer-event:http.missing_host_header;)"#,
        r#"alert tcp (flow:to_server; app-layer-protocol:!http;)"#,
    ]);
    let mut wire = rig.connect(1);
    assert_eq!(
        rig.alerts_for(&wire.send(CLIENT, "GET / HTTP/1.1\r\nA: 1\r\nB: 2\r\n\r\n")),
        [1, 3]
    );
}

#[test]
fn the_option_dce_reads_a_number_in_the_order_of_the_calls_header() {
    let rules = [
        "alert dcerpc (dcerpc.stub_data; byte_test:2,=,0x0102,0,dce;)",
        "alert dcerpc (dcerpc.stub_data; byte_test:2,=,0x0201,0,dce;)",
    ];
    for (order, len, sid) in [(0, [0, 26], 1), (0x10, [26, 0], 2)] {
        let call = [&[5, 0, 0, 3, order, 0, 0, 0][..], &len, &[0; 14], &[1, 2]].concat();
        let mut rig = Rig::ids(&rules);
        let mut wire = rig.connect(40_000);
        rig.feed(&wire.send(CLIENT, call));
        assert_eq!(rig.finish().alerts(), [sid]);
    }
}

#[test]
fn ftp_rules_see_a_bounce_and_a_passive_port_in_the_command_that_asked_for_it() {
    let mut rig = Rig::ids(&[
        "alert tcp (ftpbounce;)",
        r#"alert ftp (ftp.command; content:"PASV"; ftp.dynamic_port:1025;)"#,
        "alert ftp (ftp.reply_received:yes;)",
    ]);
    let mut wire = rig.connect(4000);
    let turns: [(_, _, &[u32]); 7] = [
        (SERVER, "220 (x)\r\n", &[]),
        (CLIENT, "PASV\r\n", &[]),
        (SERVER, "227 ok (192,0,2,7,4,1)\r\n", &[2, 3]),
        (CLIENT, "PORT 10,0,0,1,4,1\r\n", &[]),
        (CLIENT, "CWD 10,0,0,9,4,1\r\n", &[]),
        (CLIENT, "PORT 10,0,0,9,4,1\r\n", &[1]),
        (SERVER, "200 ok\r\n", &[3]),
    ];
    for (end, line, sids) in turns {
        assert_eq!(rig.alerts_for(&wire.send(end, line)), sids, "{line}");
    }
}
