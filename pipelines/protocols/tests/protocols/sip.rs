use serde_json::json;
use weir_stream::Direction::{ToClient, ToServer};

use crate::talk::Step::{Client, Lose, Server};
use crate::talk::{Talk, read_datagrams, read_recording, record_datagrams};

#[test]
fn sip_gives_its_first_lines() {
    let seen = read_datagrams(
        5070,
        &[
            (ToServer, b"INVITE sip:a@b SIP/2.0\r\nVia: x\r\n\r\n"),
            (ToClient, b"SIP/2.0 486 Busy Here\r\n\r\n"),
        ],
    );
    assert_eq!(
        [seen[0].request("sip.method"), seen[0].request("sip.uri")],
        ["INVITE", "sip:a@b"]
    );
    assert_eq!(
        [
            seen[1].response("sip.stat_code"),
            seen[1].response("sip.stat_msg")
        ],
        ["486", "Busy Here"]
    );
}

fn invitation() -> Vec<u8> {
    let sdp = "v=0\r\no=- 1 2 IN IP4 a\r\ns=call\r\nt=0 0\r\na=one\r\nm=audio 9 RTP/AVP 0\r\nc=IN IP4 b\r\na=two\r\n";
    let head = "INVITE sip:a@b SIP/2.0\r\nVia: x\r\nv : y\r\nFrom: me,\r\n too\r\n";
    format!("{head}l: {}\r\n\r\n{sdp}", sdp.len()).into()
}

#[test]
fn headers_are_found_in_either_form_and_a_description_is_split_by_medium() {
    let seen = &record_datagrams(5060, &[(ToServer, &invitation())])[0];
    assert_eq!(
        [
            "sip.via",
            "sip.from",
            "sdp.attribute",
            "sdp.connection_data",
            "sdp.media.connection_data"
        ]
        .map(|name| seen.request(name)),
        ["x|y", "me,\r\n too", "one", "-", "IN IP4 b"]
    );
    assert_eq!(
        seen.record()["sip"]["sdp"],
        json!({"origin": "- 1 2 IN IP4 a", "session_name": "call", "attributes": ["one"], "time_descriptions": [{"time": "0 0"}],
            "media_descriptions": [{"media": "audio 9 RTP/AVP 0", "connection_data": "IN IP4 b", "attributes": ["two"]}]})
    );
}

#[test]
fn a_stream_is_cut_into_messages_by_their_lengths() {
    let twice = [invitation(), b"\r\n\r\n".into(), invitation()].concat();
    let seen = read_recording(
        5060,
        &[Client(&twice), Server(b"SIP/2.0 200 OK\r\nl: x\r\n\r\n")],
    );
    assert_eq!(seen[0].request("sdp.media.media"), "audio 9 RTP/AVP 0");
    assert_eq!(seen[0], seen[1]);
    assert_eq!(seen[2].events, ["sip.invalid_header_value"]);
}

#[test]
fn a_stream_resumes_after_a_gap_and_ends_at_endless_headers() {
    let (message, endless) = (invitation(), b"a: b\r\n".repeat(11_000));
    let steps = [
        Client(&message),
        Lose(ToServer, 9),
        Client(b"rest\r\n\r\n"),
        Client(&message),
        Client(&message[..32]),
        Client(&endless),
    ];
    let seen = Talk::new(5060).play(&steps).finish();
    assert_eq!(seen[0], seen[1]);
    assert_eq!(seen[2].events, ["sip.headers_too_long"]);
}
