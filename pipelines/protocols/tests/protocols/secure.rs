//! The handshake in `data` was made with OpenSSL. The fingerprints are those that Suricata gives for it.

use serde_json::json;
use weir_stream::Direction::ToClient;

use crate::talk::Step::{Client, Server};
use crate::talk::{Talk, prefixed, read, read_recording};

pub const CLIENT_HELLO: &[u8] = include_bytes!("data/tls-client-hello.bin");
pub const SERVER_FLIGHT: &[u8] = include_bytes!("data/tls-server-flight.bin");
const APPLICATION_DATA: &[u8] = b"\x17\x03\x03\0\x01x";

#[test]
fn a_tls_handshake_gives_names_and_fingerprints() {
    let seen = read(4433, &[Client(CLIENT_HELLO), Server(SERVER_FLIGHT)]);
    assert_eq!(
        seen[0].context,
        concat!(
            r#"{"tls":{"subject":"C=GB, O=Weir Tests, CN=weir.test","issuerdn":"C=GB, O=Weir Tests, CN=weir.test","#,
            r#""serial":"0A:BC:01","fingerprint":"3a:df:a6:4a:dc:64:0d:28:bc:ed:eb:e9:e9:07:a8:3f:a3:ef:2f:0f","#,
            r#""notbefore":"2026-12-21T06:08:50","notafter":"2036-12-18T06:08:50","sni":"weir.test","version":"TLS 1.2","#,
            r#""ja3":{"hash":"073b3a559a14f44c3c2af312162711ef","string":"771,49195-49199-255,0-11-10-35-22-23-13,24-25-23-29,0-1-2"},"#,
            r#""ja3s":{"hash":"10b29985cd0ecd878ac083f059c42d51","string":"771,49195,65281-11-35-23"}}}"#
        )
    );
    assert_eq!(
        seen[0].response("tls.cert_subject"),
        "C=GB, O=Weir Tests, CN=weir.test"
    );
    assert_eq!(seen[0].response("tls.cert_serial"), "0A:BC:01");
    assert_eq!(seen[0].bytes(ToClient, "tls.certs").len(), 1);
}

/// A record with a hello of this type, whose session is `s`.
fn hello(kind: u8, ciphers: &[u8], extensions: &[u8]) -> Vec<u8> {
    let body = [
        &[3, 3][..],
        &[0; 32],
        b"\x01s",
        ciphers,
        &prefixed(2, extensions),
    ]
    .concat();
    [
        &b"\x16\x03\x03"[..],
        &prefixed(2, &[&[kind][..], &prefixed(3, &body)].concat()),
    ]
    .concat()
}

#[test]
fn format_8_records_ja4_the_protocols_and_a_resumed_session() {
    let alpn = b"\0\x10\0\x05\0\x03\x02h2";
    let extensions = [
        &b"\x1a\x1a\0\0\0\x17\0\0\0\x0d\0\x06\0\x04\x08\x04\x04\x03"[..],
        alpn,
    ]
    .concat();
    let client = hello(1, b"\0\x06\x0a\x0a\xc0\x2f\0\x35\x01\0", &extensions);
    let steps = [Client(&client), Server(&hello(2, b"\0\x35\0", alpn))];
    assert_eq!(read(443, &steps)[0].response("tls.alpn"), "h2");
    let tls = &read_recording(443, &steps)[0].record()["tls"];
    assert_eq!(tls["ja4"], "t12i0203h2_1584f0a67932_3f112aaff7ce");
    assert_eq!(
        [&tls["client_alpns"], &tls["session_resumed"]],
        [&json!(["h2"]), &json!(true)]
    );
    assert!(
        Talk::recording(443).play(&steps[..1]).finish()[0]
            .logged
            .is_empty()
    );
}

#[test]
fn a_certificate_gives_its_validity_in_ssl_2_too() {
    let seen = &read(443, &[Client(CLIENT_HELLO), Server(SERVER_FLIGHT)])[0];
    assert_eq!(
        seen.bytes(ToClient, "tls_cert_notbefore"),
        [1_797_833_330_u64.to_be_bytes()]
    );
    assert_eq!(
        seen.bytes(ToClient, "tls.cert_chain_len"),
        [1_u32.to_be_bytes()]
    );
    // These packets are from 1970.
    assert_eq!(
        seen.bytes(ToClient, "tls_cert_valid"),
        [0_u32.to_be_bytes()]
    );

    let leaf = prefixed(2, seen.bytes(ToClient, "tls.certs")[0]);
    let mut answer = prefixed(
        2,
        &[b"\x04\0\x01\0\x02", &leaf[..2], &[0; 4], &leaf[2..]].concat(),
    );
    answer[0] |= 0x80;
    let steps = [
        Client(b"\x80\x09\x01\0\x02\0\0\0\0\0\0"),
        Server(&answer),
        Client(b"\x80\x04\x02key"),
        Client(b"\0\x03\x01abc"),
    ];
    let old = &read(443, &steps)[0];
    assert_eq!(old.response("tls.cert_serial"), "0A:BC:01");
    assert!(old.context.contains("SSLv2") && old.events.is_empty());
    assert!(Talk::new(443).play(&steps).session().is_encrypted());
}

#[test]
fn a_hello_may_be_split_over_records() {
    let record = |piece| [b"\x16\x03\x01", &prefixed(2, piece)[..]].concat();
    let records: Vec<_> = CLIENT_HELLO[5..].chunks(3).flat_map(record).collect();
    assert_eq!(
        read(443, &[Client(&records)])[0].request("tls.sni"),
        "weir.test"
    );
}

#[test]
fn a_client_alone_cannot_declare_the_connection_encrypted() {
    let mut talk = Talk::new(443);
    talk.play(&[Client(CLIENT_HELLO), Client(APPLICATION_DATA)]);
    assert!(!talk.session().is_encrypted());
    talk.play(&[Server(SERVER_FLIGHT), Client(APPLICATION_DATA)]);
    assert!(talk.session().is_encrypted());
    assert_eq!(talk.session().heap_bytes(), 0);
}

#[test]
fn a_heartbeat_that_asks_for_more_than_it_sends_is_an_event() {
    let seen = Talk::new(443)
        .play(&[
            Client(CLIENT_HELLO),
            Client(b"\x18\x03\x02\0\x03\x01\x40\0"),
        ])
        .finish();
    assert_eq!(seen[0].events, ["tls.overflow_heartbeat_message"]);
}

#[test]
fn tls_is_followed_after_an_upgrade_or_through_a_proxy() {
    let hello = Client(CLIENT_HELLO);
    let (connect, connected) = (
        Client(b"CONNECT a:443 HTTP/1.1\r\n\r\n"),
        Server(b"HTTP/1.1 200 OK\r\n\r\n"),
    );
    for steps in [
        &[
            Client(b"EHLO a\r\n"),
            Server(b"250 ok\r\n"),
            Client(b"STARTTLS\r\n"),
            Server(b"220 go\r\n"),
            hello,
        ][..],
        &[
            Client(b"FEAT\r\n"),
            Server(b"211 ok\r\n"),
            Client(b"AUTH TLS\r\n"),
            Server(b"234 go\r\n"),
            hello,
        ],
        &[Client(b"\0\0\0\x08\x04\xd2\x16\x2f"), Server(b"S"), hello],
        &[connect, connected, hello],
        &[connect, hello, connected],
    ] {
        let seen = read(1234, &[steps, &[Server(SERVER_FLIGHT)]].concat());
        let last = seen.last().unwrap();
        assert_eq!(
            [last.request("tls.sni"), last.response("tls.cert_serial")],
            ["weir.test", "0A:BC:01"]
        );
    }
}

#[test]
fn ssh_gives_banners_and_hassh_and_then_is_encrypted() {
    let lists = ["kex", "host", "c1", "c2", "m1", "m2", "z1", "z2", "", ""]
        .map(|list| prefixed(4, list.as_bytes()));
    let exchange = prefixed(4, &[&[0, 20][..], &[0; 16], &lists.concat()].concat());
    let keys = [exchange, prefixed(4, &[4, 21, 0, 0, 0, 0])].concat();
    let steps = [
        Client(b"SSH-2.0-Client_1 note\r\n"),
        Server(b"welcome\r\nSSH-1.99-Server\n"),
        Client(&keys),
        Server(&keys),
    ];
    let seen = read(2222, &steps);
    assert_eq!(
        [
            seen[0].request("ssh.software"),
            seen[0].response("ssh.proto")
        ],
        ["Client_1 note", "1.99"]
    );
    assert_eq!(seen[0].request("ssh.hassh.string"), "kex;c1;m1;z1");
    assert_eq!(seen[0].response("ssh.hassh.server.string"), "kex;c2;m2;z2");
    let record = Talk::recording(22).play(&steps).finish()[0].record();
    assert_eq!(record["ssh"]["server"]["hassh"]["string"], "kex;c2;m2;z2");
    assert!(!Talk::new(22).play(&steps[..3]).session().is_encrypted());
    assert!(Talk::new(22).play(&steps).session().is_encrypted());
}
