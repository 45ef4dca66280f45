//! The allow lists and block lists that people write. The verdicts are those of Suricata 8.

use weir_detect::{Log, Settings};
use weir_packet::build::Builder;
use weir_packet::header::ip_proto::{GRE, SCTP, UDP};
use weir_packet::header::tcp_flag::{ACK, RST};

use crate::rig::{CLIENT, Rig, SERVER, Wire, client, engine, fragments, inline};
use crate::tls::{self, TLS_1_2, TLS_1_3};

const ALLOW_ONE_NAME: &str = r#"pass tls (ssl_state:client_hello; tls.sni; content:"good.test"; flow:to_server,established;)"#;

#[test]
fn default_deny_spares_the_handshake_and_what_a_pass_rule_names() {
    let mut rig = Rig::ips(&[ALLOW_ONE_NAME, "drop tcp (flow:to_server,established;)"]);
    for (port, name, passes) in [(1, "good.test", true), (2, "other.test", false)] {
        let mut wire = Wire::new(port, 1000);
        assert_eq!(rig.passes(&wire.handshake()), [true; 3]);
        let hello = wire.send(CLIENT, tls::client_hello(name, &[]));
        assert_eq!(rig.passes(&[hello, wire.send(CLIENT, "")]), [passes; 2]);
    }
}

#[test]
fn data_on_the_last_packet_of_a_handshake_does_not_slip_past_default_deny() {
    let mut rig = Rig::ips(&["drop tcp (flow:to_server,established;)"]);
    let mut wire = Wire::new(1, 1000);
    let [syn, syn_ack, _] = wire.handshake();
    let data = wire.send(CLIENT, "secret");
    assert_eq!(rig.passes(&[syn, syn_ack, data]), [true, true, false]);
}

#[test]
fn a_rule_on_the_client_hello_waits_for_all_of_it_however_it_is_cut() {
    let rules = [ALLOW_ONE_NAME, "drop tls (ssl_state:client_hello;)"];
    for (name, passes) in [("good.test", true), ("evil.test", false)] {
        let hello = tls::client_hello(name, &[]);
        for cut in 1..hello.len() {
            let mut rig = Rig::ips(&rules);
            let mut wire = rig.connect(1);
            let parts = [&hello[..cut], &hello[cut..]].map(|part| wire.send(CLIENT, part));
            assert_eq!(rig.passes(&parts), [true, passes], "{name}, {cut}");
        }
    }
}

#[test]
fn a_split_request_that_default_deny_cut_into_gets_through_when_it_is_sent_again() {
    let mut rig = Rig::ips(&[
        r#"pass http (http.host; content:"good.test";)"#,
        "drop tcp (flow:to_server,established;)",
    ]);
    let mut wire = rig.connect(1);
    let [first, second] =
        ["GET / HTTP/1.1\r\n", "Host: good.test\r\n\r\n"].map(|it| wire.send(CLIENT, it));
    assert_eq!(rig.passes(&[&first, &second, &first]), [false, true, true]);
}

#[test]
fn what_earned_a_pass_cannot_be_sent_again_with_other_bytes() {
    for logs in [vec![], vec![Log::Http]] {
        let rules = engine(&[
            r#"pass http (http.host; content:"good.test";)"#,
            "drop tcp (flow:to_server,established;)",
        ]);
        let mut rig = Rig::with(rules, Settings { logs, ..inline() });
        let mut wire = rig.connect(1);
        let forged = wire
            .clone()
            .send(CLIENT, "GET / HTTP/1.1\r\nHost: evil.tes");
        let [first, second, empty] =
            ["GET / HTTP/1.1\r\nHost: good.tes", "t\r\n\r\n", ""].map(|it| wire.send(CLIENT, it));
        assert_eq!(
            rig.passes(&[&first, &second, &empty, &forged, &first]),
            [false, true, true, false, true]
        );
        let later = [wire.send(SERVER, ""), forged];
        assert_eq!(rig.passes(&later), [true; 2], "its receiver ignores it now");
    }
}

#[test]
fn a_segment_that_its_receiver_would_discard_earns_no_pass() {
    let mut rig = Rig::ips(&[
        r#"pass tcp (content:"PING"; startswith;)"#,
        "drop tcp (flow:to_server,established;)",
    ]);
    let (mut wire, mut honest) = (rig.connect(1), rig.connect(2));
    rig.feed(&wire.ends[CLIENT].tcp(wire.next[CLIENT] + 9_000_000, 0, RST, b"PING"));
    let frames = [
        wire.send(CLIENT, "STOP"),
        honest.send(CLIENT, "PING"),
        honest.send(CLIENT, "STOP"),
    ];
    assert_eq!(rig.passes(&frames), [false, true, true]);
}

#[test]
fn a_pass_on_endpoints_lets_even_an_overlap_through() {
    for logs in [vec![], vec![Log::Http]] {
        let mut rig = Rig::with(engine(&["pass ip ()"]), Settings { logs, ..inline() });
        let wire = rig.connect(1);
        let frames = ["GET /one", "GET /two"].map(|it| wire.clone().send(CLIENT, it));
        assert_eq!(rig.passes(&frames), [true; 2]);
    }
}

#[test]
fn ssl_state_names_the_messages_that_an_end_has_sent() {
    let mut rig = Rig::ids(&[
        "alert tls (ssl_state:client_hello;)",
        "alert tls (ssl_state:server_hello|client_keyx;)",
        "alert tls (ssl_state:!client_hello; flow:to_server;)",
        "alert tls (ssl_state:!client_hello, unknown; flow:to_client;)",
        "alert tls (ssl_state:server_keyx;)",
    ]);
    let mut wire = rig.connect(1);
    for (end, message, alerts) in [
        (CLIENT, tls::client_hello("a.test", &[]), &[1][..]),
        (SERVER, tls::server_hello(), &[2, 4]),
        (SERVER, tls::handshake(12, b"key"), &[5]),
        (CLIENT, tls::handshake(16, b"key"), &[2]),
    ] {
        assert_eq!(rig.alerts_for(&wire.send(end, message)), alerts);
    }
}

#[test]
fn a_clients_version_is_the_first_real_one_that_it_supports() {
    let rules = [
        "alert tls (ssl_version:tls1.3;)",
        "alert tls (tls.version:1.2;)",
    ];
    for (offered, sid) in [
        (&[0x1a1a, TLS_1_3, TLS_1_2][..], 1),
        (&[0x7f1c], 1),
        (&[TLS_1_2], 2),
        (&[0x1a1a], 2),
        (&[], 2),
    ] {
        let mut rig = Rig::ids(&rules);
        let hello = rig
            .connect(1)
            .send(CLIENT, tls::client_hello("a.test", offered));
        assert_eq!(rig.alerts_for(&hello), [sid], "{offered:x?}");
    }
}

#[test]
fn an_action_lasts_only_if_its_rule_is_about_the_connection() {
    for (rule, lasts) in [
        ("drop http ()", true),
        ("drop tcp (app-layer-protocol:http; flow:to_server;)", true),
        (r#"drop http (http.method; content:"GET";)"#, true),
        (r#"drop tcp (content:"GET";)"#, true),
        ("drop http (flow:to_server;)", false),
        ("drop http (flow:to_server,established;)", false),
        ("drop http (dsize:18;)", false),
    ] {
        let mut rig = Rig::ips(&[rule]);
        let mut wire = rig.connect(1);
        let frames = [
            wire.send(CLIENT, "GET / HTTP/1.1\r\n\r\n"),
            wire.send(SERVER, ""),
        ];
        assert_eq!(rig.passes(&frames), [false, !lasts], "{rule}");
    }
}

#[test]
fn a_rule_on_an_ip_protocol_is_about_the_connection_too() {
    let mut rig = Rig::ips(&["drop ip (ip_proto:47;)"]);
    let frames = [client(0), client(0), client(0).reversed()].map(|end| end.ip(GRE, None, &[0; 4]));
    assert_eq!(rig.passes(&frames), [false; 3]);
    assert_eq!(rig.alerts(), [1]);
}

#[test]
fn a_pass_rule_on_a_packet_beats_the_rules_on_its_stream() {
    let mut rig = Rig::ips(&["pass tcp (dsize:6;)", r#"drop tcp (content:"attack";)"#]);
    let frames = [
        rig.connect(1).send(CLIENT, "attack"),
        rig.connect(2).send(CLIENT, "attack!"),
    ];
    assert_eq!(rig.passes(&frames), [true, false]);
}

#[test]
fn bypass_does_not_save_its_own_packet_from_a_drop_rule() {
    let mut rig = Rig::ips(&[
        r#"alert tcp (content:"big"; bypass;)"#,
        r#"drop tcp (content:"bad";)"#,
    ]);
    let (mut one, mut other) = (rig.connect(1), rig.connect(2));
    let frames = [
        one.send(CLIENT, "big bad"),
        other.send(CLIENT, "big"),
        other.send(CLIENT, "bad"),
    ];
    assert_eq!(rig.passes(&frames), [false, true, true]);
}

#[test]
fn a_rule_that_names_ports_is_not_about_packets_without_any() {
    let mut rig = Rig::ips(&[
        "drop ip any any -> any !443 ()",
        "drop ip any 0:9 -> any any (ttl:>0;)",
    ]);
    let (ping, tunnel) = (
        client(1).icmp(8, 0, [0; 4], &[]),
        client(1).ip(50, None, &[0; 8]),
    );
    let [piece, ..] = fragments(client(5000), UDP, 1, &client(5000).udp(&[0; 16]));
    assert_eq!(rig.passes(&[ping, tunnel, piece]), [true; 3]);
    assert_eq!(rig.passes(&[client(5000).tcp(1, 1, ACK, &[])]), [false]);
}

#[test]
fn a_rule_on_the_protocol_is_tried_again_when_that_changes() {
    let mut rig = Rig::ids(&["alert tcp (flow:to_server; app-layer-protocol:tls;)"]);
    let mut wire = rig.connect(1);
    for (end, line) in [
        (SERVER, "220 mail\r\n"),
        (CLIENT, "EHLO me\r\n"),
        (SERVER, "250 STARTTLS\r\n"),
        (CLIENT, "STARTTLS\r\n"),
        (SERVER, "220 go on\r\n"),
    ] {
        assert!(rig.alerts_for(&wire.send(end, line)).is_empty());
    }
    let hello = wire.send(CLIENT, tls::client_hello("a.test", &[]));
    assert_eq!(rig.alerts_for(&hello), [1]);
}

#[test]
fn a_rule_on_negated_addresses_counts_every_packet() {
    let mut rig = Rig::ids(&[
        "alert udp any any -> $EXTERNAL_NET any (detection_filter:track by_src,count 2,seconds 9;)",
        "alert udp any any -> 192.0.2.0/24 any ()",
    ]);
    rig.passes(&[(); 4].map(|()| client(1).udp(b"x")));
    assert_eq!(rig.alerts(), [1, 1, 2]);
}

#[test]
fn sctp_has_ports() {
    let mut rig = Rig::ips(&["drop sctp any any -> any !2905 ()"]);
    let to = |port: u16| {
        client(1).ip(
            SCTP,
            None,
            &[&[0, 1][..], &port.to_be_bytes(), &[0; 8]].concat(),
        )
    };
    assert_eq!(rig.passes(&[to(9), to(2905)]), [false, true]);
    assert_eq!(rig.eve()[0]["dest_port"], 9);
}

#[test]
fn a_servers_greeting_lets_a_pass_rule_on_its_protocol_come_before_default_deny() {
    for (port, passes) in [(25, true), (587, true), (21, true), (80, false)] {
        let mut rig = Rig::ips(&[
            "pass smtp ()",
            "pass ftp ()",
            "drop tcp (flow:to_server,established;)",
        ]);
        let from = Builder::new(([10, 0, 0, 1], 4000), ([192, 0, 2, 7], port));
        let mut wire = Wire {
            ends: [from, from.reversed()],
            next: [1, 1],
        };
        rig.passes(&wire.handshake());
        let frames = [wire.send(SERVER, "220 ready\r\n"), wire.send(CLIENT, "")];
        assert_eq!(rig.passes(&frames), [true, passes], "{port}");
    }
}

#[test]
fn an_upload_in_no_known_protocol_is_judged_though_the_server_never_speaks() {
    let mut rig = Rig::ips(&["drop tcp (flow:to_server; app-layer-protocol:!tls;)"]);
    let mut wire = rig.connect(1);
    let passes = rig.passes(&[(); 110].map(|()| wire.send(CLIENT, [b'?'; 1000])));
    assert_eq!(passes.iter().position(|&it| !it), Some(99));
}
