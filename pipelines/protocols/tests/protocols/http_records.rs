use serde_json::{Value, json};

use crate::http2::{FIRST, PREFACE, frame};
use crate::talk::Step::{Client, Server};
use crate::talk::{Talk, prefixed, read_recording};

fn http(record: &str) -> Value {
    serde_json::from_str::<Value>(record).unwrap()["http"].take()
}

#[test]
fn format_8_has_the_forwarded_address_and_the_range() {
    let steps = [
        Client(b"GET / HTTP/1.1\r\nHost: h\r\nX-Forwarded-For: 192.0.2.1\r\n\r\n"),
        Server(b"HTTP/1.1 206 Part\r\nContent-Range: bytes 5-6/9\r\nContent-Length: 2\r\n\r\nab"),
    ];
    let seen = read_recording(80, &steps);
    let record = http(&seen[0].logged[0]);
    assert_eq!(record["xff"], "192.0.2.1");
    assert_eq!(
        record["content_range"],
        json!({"raw": "bytes 5-6/9", "start": 5, "end": 6, "size": 9})
    );
    assert_eq!(
        [&seen[0].files[0]["start"], &seen[0].files[0]["end"]],
        [5, 6]
    );
    assert!(seen[0].events.is_empty());
    assert!(http(&Talk::new(80).play(&steps).seen[0].logged[0])["xff"].is_null());
}

#[test]
fn each_oddity_of_a_head_raises_its_event_and_no_other() {
    let request =
        |line: &str, headers: &str| (format!("{line}\r\n{headers}\r\n\r\n"), String::new());
    let header = |lines: &str| request("GET / HTTP/1.1", lines);
    let response = |head: &str| (header("Host: h").0, format!("{head}\r\n\r\n"));
    for ((request, response), event) in [
        (
            request("GET\t/ HTTP/1.1", "Host: h"),
            "method_delim_non_compliant",
        ),
        (
            request("GET /a b HTTP/1.1", "Host: h"),
            "uri_delim_non_compliant",
        ),
        (request("GET /", "Host: h"), "request_line_missing_protocol"),
        (
            request("GET /%252e HTTP/1.1", "Host: h"),
            "double_encoded_uri",
        ),
        (
            request("GET http://a/ HTTP/1.1", "Host: h"),
            "host_header_ambiguous",
        ),
        (
            request("GET http://h:x/ HTTP/1.1", "Host: h"),
            "invalid_authority_port",
        ),
        (header("Host: a..b"), "request_header_host_invalid"),
        (
            header("Host: h:81"),
            "request_server_port_tcp_port_mismatch",
        ),
        (header("Host: h\r\nA B: c"), "request_header_invalid"),
        (
            header("Host: h\r\nA: 1\r\nA: 2\r\nA: 3"),
            "request_header_repetition",
        ),
        (header(" A: 1\r\nHost: h"), "invalid_request_field_folding"),
        (header("Host: h\r\n\r\n???"), "request_body_unexpected"),
        (response("HTTP/1.1 2XX"), "response_invalid_status"),
        (response("HTTP/1.2 200"), "response_invalid_protocol"),
        (
            response("HTTP/1.0 200\r\nTransfer-Encoding: chunked"),
            "response_chunked_old_proto",
        ),
        (
            response("HTTP/1.1 200\r\nContent-Encoding: none"),
            "abnormal_ce_header",
        ),
        (
            response("HTTP/1.1 206\r\nContent-Range: bytes 9-5/20"),
            "range_invalid",
        ),
    ] {
        let steps = [Client(request.as_bytes()), Server(response.as_bytes())];
        let seen = Talk::recording(80).play(&steps).finish();
        let events = Vec::from_iter(seen.iter().flat_map(|it| it.events.clone()));
        assert_eq!(events, [format!("http.{event}")]);
    }
}

#[test]
fn http_2_logs_its_streams_and_those_other_frames_that_say_something() {
    let requests = [
        frame(4, 0, 0, b"\0\x03\0\0\0\x64"),
        frame(6, 0, 0, b"12345678"),
        frame(1, 0x05, 1, FIRST),
    ];
    let responses = [
        frame(1, 0x04, 1, b"\x88"),
        frame(0, 0, 1, b"cut"),
        frame(3, 0, 1, b"\0\0\0\x08"),
    ];
    let seen = read_recording(
        80,
        &[
            Client(PREFACE),
            Client(&requests.concat()),
            Server(&responses.concat()),
        ],
    );
    let settings = json!([{"settings_id": "SETTINGSMAXCONCURRENTSTREAMS", "settings_value": 100}]);
    assert_eq!(
        http(&seen[0].logged[0])["http2"],
        json!({"stream_id": 0, "request": {"settings": settings}})
    );
    assert!(seen[1].logged.is_empty() && seen[1].request("http2.frametype").ends_with('\x06'));
    let stream = http(&seen[2].logged[0]);
    assert_eq!(
        stream["request_headers"][3],
        json!({"name": ":authority", "value": "www.example.com"})
    );
    assert_eq!(
        stream["http2"],
        json!({"stream_id": 1, "response": {"error_code": "Cancel"}})
    );
    assert_eq!(seen[2].files[0]["state"], "TRUNCATED");
}

#[test]
fn a_frame_of_http_2_that_is_out_of_place_or_of_the_wrong_size_is_told() {
    for (frame, event) in [
        (frame(6, 0, 0, b"short"), "http2.invalid_frame_length"),
        (frame(4, 0, 1, b""), "http2.invalid_frame_header"),
        (frame(7, 0, 0, b"1234"), "http2.invalid_frame_data"),
        (frame(1, 0x04, 1, b"\xff\x7f"), "http2.invalid_header"),
        (
            frame(9, 0x04, 1, b"\x82"),
            "http2.continuation_without_headers",
        ),
    ] {
        let seen = Talk::recording(80)
            .play(&[Client(PREFACE), Client(&frame)])
            .finish();
        assert_eq!(seen.last().unwrap().events, [event]);
    }
}

#[test]
fn the_length_of_a_chunked_body_has_its_framing_in_format_8_only() {
    let steps = [
        Client(b"GET / HTTP/1.1\r\nHost: h\r\n\r\n"),
        Server(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nab\r\n0\r\n\r\n"),
    ];
    let length = |mut talk: Talk| http(&talk.play(&steps).seen[0].logged[0])["length"].take();
    assert_eq!([Talk::new(80), Talk::recording(80)].map(length), [2, 10]);
}

/// The query is that of RFC 8484, section 4.1.1.
#[test]
fn dns_is_read_from_the_target_of_a_get_and_from_the_body_of_a_post() {
    let field = |index: &[u8], text: &str| [index, &prefixed(1, text.as_bytes())].concat();
    let (path, accept, content_type) = (b"\x04", b"\x0f\x04", b"\x0f\x10");
    let target = field(path, "/q?dns=AAABAAABAAAAAAAAA3d3dwdleGFtcGxlA2NvbQAAAQAB");
    let get = [
        b"\x82",
        &target[..],
        &field(accept, "application/dns-message"),
    ]
    .concat();
    let post = [
        b"\x83\x84",
        &field(content_type, "application/dns-message")[..],
    ]
    .concat();
    let query = b"\0\0\x01\0\0\x01\0\0\0\0\0\0\x01a\0\0\x01\0\x01";
    let frames = [
        frame(1, 0x05, 1, &get),
        frame(1, 0x04, 3, &post),
        frame(0, 0x01, 3, query),
    ]
    .concat();
    let steps = [Client(PREFACE), Client(&frames)];
    let seen = read_recording(80, &steps);
    assert_eq!(
        [0, 1].map(|it| seen[it].request("dns.query")),
        ["www.example.com", "a"]
    );
    let record: Value = serde_json::from_str(&seen[1].logged[0]).unwrap();
    assert_eq!(
        [
            &record["dns"]["queries"][0]["rrname"],
            &record["http"]["version"]
        ],
        ["a", "2"]
    );
    assert_eq!(Talk::recording(80).play(&steps).protocol(), "doh2");
    assert_eq!(Talk::new(80).play(&steps).protocol(), "http2");
}

#[test]
fn format_8_takes_a_port_from_the_target_and_counts_the_bytes_that_were_missed() {
    let steps = [
        Client(b"GET http://h:8080/ HTTP/1.1\r\n\r\n"),
        Server(b"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nab"),
        crate::talk::Step::Lose(weir_stream::Direction::ToClient, 5),
        Server(b"cd"),
    ];
    let fields = |mut talk: Talk| {
        let record = http(&talk.play(&steps).seen[0].logged[0]);
        json!([record["http_port"], record["length"]])
    };
    assert_eq!(fields(Talk::new(80)), json!([null, 4]));
    assert_eq!(fields(Talk::recording(80)), json!([8080, 9]));
}

#[test]
fn the_answer_to_a_cancelled_query_joins_it_and_the_reset_is_logged_apart() {
    let kind = [b"\x0f\x10", &prefixed(1, b"application/dns-message")[..]].concat();
    let query = b"\0\0\x01\0\0\x01\0\0\0\0\0\0\x01a\0\0\x01\0\x01";
    let asked = [
        frame(1, 0x04, 1, &[b"\x83\x84", &kind[..]].concat()),
        frame(0, 0x01, 1, query),
        frame(3, 0, 1, &[0, 0, 0, 7]),
    ];
    let steps = [
        Client(PREFACE),
        Client(&asked.concat()),
        Server(&frame(1, 0x05, 1, b"\x88")),
    ];
    let seen = read_recording(80, &steps);
    assert_eq!(seen[0].record()["http"]["status"], 200);
    let reset = seen[1].record()["http"]["http2"]["request"].take();
    assert_eq!(reset["error_code"], "RefusedStream");
}
