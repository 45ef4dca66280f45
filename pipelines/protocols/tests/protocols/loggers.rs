//! The fields that an operator adds to records, or leaves out.

use serde_json::json;
use weir_protocols::TlsFields;

use crate::talk::Step::{Client, Server};
use crate::talk::{Talk, prefixed};

fn handshake(kind: u8, body: &[u8]) -> Vec<u8> {
    let message = [&[kind], &prefixed(3, body)[..]].concat();
    [&[22, 3, 3], &prefixed(2, &message)[..]].concat()
}

fn hello(kind: u8, after_session: &[u8]) -> Vec<u8> {
    handshake(
        kind,
        &[&[3, 3][..], &[0; 32], &[1, 7], after_session].concat(),
    )
}

#[test]
fn a_tls_record_has_the_chosen_fields_and_a_resumed_session_can_be_left_out() {
    let offer = hello(
        1,
        b"\0\x04\x0a\x0a\0\x2f\x01\0\0\x08\0\x0d\0\x04\0\x02\x04\x01",
    );
    let answer = hello(2, b"\0\x2f\0");
    let chain = handshake(
        11,
        &prefixed(3, &[prefixed(3, b"abc"), prefixed(3, b"def")].concat()),
    );
    let logged = |steps: &[_]| {
        let mut talk = Talk::recording_with(443, |config| {
            let names = ["version", "chain", "client_handshake", "server_handshake"];
            let chosen = TlsFields::each().filter(|it| names.contains(&it.0));
            config.tls_fields = chosen.fold(TlsFields::NONE, |all, it| all.union(it.1));
            config.without_resumed_tls = true;
        });
        talk.play(steps).finish().remove(0)
    };
    let steps = [Client(&offer), Server(&answer), Server(&chain)];
    let expected = json!({
        "version": "TLS 1.2",
        "chain": ["YWJj", "ZGVm"],
        "client_handshake": { "version": "TLS 1.2", "ciphers": [47], "exts": [13], "sig_algs": [1025] },
        "server_handshake": { "version": "TLS 1.2", "cipher": 47, "exts": [] },
    });
    assert_eq!(logged(&steps).record()["tls"], expected);
    assert!(logged(&steps[..2]).logged.is_empty());
}

/// The digest of `abc` is from RFC 1321, and that of `..abc\r\n` from `md5sum`.
#[test]
fn an_email_has_the_chosen_headers_and_digests() {
    let mut talk = Talk::recording_with(25, |config| {
        let fields = &mut config.email_fields;
        fields.headers = vec!["bcc", "received", "x-mailer"];
        (fields.subject_md5, fields.body_md5) = (true, true);
    });
    let mail = b"HELO a\r\nDATA\r\nReceived: 1\r\nReceived: 2\r\nBcc: b, c\r\nX-Mailer: m\r\n\
        X-Mailer: n\r\nSubject: abc\r\nDate: today\r\n\r\n..abc\r\n.\r\n";
    let expected = json!({
        "status": "PARSE_DONE", "received": ["1", "2"], "bcc": ["b", "c"], "x_mailer": "m",
        "subject_md5": "900150983cd24fb0d6963f7d28e17f72", "body_md5": "52cd566924b3b7c7bd0aec478db21457",
    });
    assert_eq!(
        talk.play(&[Client(mail)]).seen[0].record()["email"],
        expected
    );
}

#[test]
fn only_an_alert_has_the_payload_of_a_websocket_frame() {
    let mut talk = Talk::recording_with(80, |config| {
        (config.websocket_payload, config.websocket_payload_printable) = (true, true);
    });
    talk.play(&[
        Client(b"GET / HTTP/1.1\n\n"),
        Server(b"HTTP/1.1 101 OK\nUpgrade: websocket\n\n\x82\x03a\0c"),
    ]);
    let payload = r#""payload_base64":"YQBj","payload_printable":"a.c""#;
    assert!(talk.seen[1].context.contains(payload));
    assert!(!talk.seen[1].logged[0].contains("payload"));
}
