use std::io::Write;

use flate2::Compression;
use flate2::write::{DeflateEncoder, GzEncoder, ZlibEncoder};
use weir_protocols::BODY_LIMIT;
use weir_stream::Direction::ToClient;

use crate::talk::Step::{Client, Lose, Server};
use crate::talk::{Talk, read};

const GET: &[u8] = b"GET /a HTTP/1.1\r\nHost: h\r\n\r\n";
const OK: &[u8] = b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nhi";

macro_rules! compress {
    ($encoder:ident, $bytes:expr) => {{
        let mut encoder = $encoder::new(Vec::new(), Compression::best());
        encoder.write_all($bytes).unwrap();
        encoder.finish().unwrap()
    }};
}

fn coded(coding: &str, body: &[u8]) -> Vec<u8> {
    let head = format!(
        "HTTP/1.1 200 OK\r\nContent-Encoding: {coding}\r\nContent-Length: {}\r\n\r\n",
        body.len()
    );
    [head.as_bytes(), body].concat()
}

#[test]
fn a_head_fills_its_buffers() {
    let seen = read(8080, &[
        Client(b"GET /a%20b?c HTTP/1.1\r\nHost: Weir.Test:8080\r\nCookie: a\r\nX:1 \r\n 2\nUser-Agent: u\r\nx: 3\r\ncookie: b\r\n\r\n"),
        Server(b"HTTP/1.1 302  Not Here\r\nLocation: /b\r\nSet-Cookie: c\r\nContent-Type: text/html; x\r\n\r\nbody"),
    ]);
    for (buffer, bytes) in [
        ("http.method", "GET"),
        ("http.uri", "/a b?c"),
        ("http.uri.raw", "/a%20b?c"),
        ("http.request_line", "GET /a%20b?c HTTP/1.1"),
        ("http.host", "weir.test"),
        ("http.host.raw", "Weir.Test:8080"),
        ("http.cookie", "a, b"),
        ("http.referer", "-"),
        (
            "http.header",
            "Host: Weir.Test:8080\r\nX: 1 2, 3\r\nUser-Agent: u\r\n",
        ),
        (
            "http.header_names",
            "\r\nHost\r\nCookie\r\nX\r\nUser-Agent\r\n\r\n",
        ),
        (
            "http.request_header",
            "Host: Weir.Test:8080|Cookie: a, b|X: 1 2, 3|User-Agent: u",
        ),
    ] {
        assert_eq!(seen[0].request(buffer), bytes, "{buffer}");
    }
    for (buffer, bytes) in [
        ("http.stat_code", "302"),
        ("http.stat_msg", "Not Here"),
        ("http.cookie", "c"),
        (
            "http.header.raw",
            "Location: /b\r\nSet-Cookie: c\r\nContent-Type: text/html; x\r\n\r\n",
        ),
        (
            "http.start",
            "HTTP/1.1 302  Not Here\r\nLocation: /b\r\nSet-Cookie: c\r\nContent-Type: text/html; x\r\n\r\n",
        ),
        ("file.data", "body"),
        ("file.name", "/a b"),
    ] {
        assert_eq!(seen[0].response(buffer), bytes, "{buffer}");
    }
    assert_eq!(
        seen[0].context,
        concat!(
            r#"{"http":{"hostname":"weir.test","http_port":8080,"url":"/a%20b?c","http_user_agent":"u","#,
            r#""http_content_type":"text/html","http_method":"GET","protocol":"HTTP/1.1","status":302,"#,
            r#""redirect":"/b","length":4}}"#
        )
    );
}

#[test]
fn targets_are_normalised() {
    for (target, uri, host) in [
        (r"/a/./b/../c//d\e%2fF%5cg%2e%2e/h", "/a/c/d/e/F/g../h", "h"),
        (
            "/%41%u0042%zz%4%uff0f%u0100+?a+%20%u0041/../#%u0041",
            "/AB%zz%4/A+?a+ %u0041/../#A",
            "h",
        ),
        ("/%c0%ae%c0%ae%c0%afx%e9", "/x?", "h"),
        ("/%252e", "/%2e", "h"),
        ("/a/b/../", "/a", "h"),
        ("/.git/..x", "/.git/..x", "h"),
        ("http://user:pw@Weir.Test.:81/x?y", "/x?y", "weir.test"),
        ("http://[::1]:80", "", "[::1]"),
    ] {
        let request = format!("GET {target} HTTP/1.1\r\nHost: h\r\n\r\n");
        let seen = read(80, &[Client(request.as_bytes())]);
        assert_eq!(
            [seen[0].request("http.uri"), seen[0].request("http.host")],
            [uri, host]
        );
    }
}

#[test]
fn pipelined_requests_get_their_own_responses() {
    let seen = read(80, &[
        Client(b"HEAD /1 HTTP/1.1\r\n\r\nPOST /2 HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n2;x\r\nab\r\n1\r\nc\r\n0\r\nT: v\r\n\r\nBREW /3 HTTP/1.1\r\n\r\n"),
        Server(b"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nHTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 204 None\r\n\r\n"),
        Server(OK),
    ]);
    let summary = seen.iter().map(|seen| {
        [
            seen.request("http.uri"),
            seen.request("http.request_body"),
            seen.response("http.stat_code"),
            seen.response("file.data"),
        ]
        .join(" ")
    });
    assert_eq!(
        summary.collect::<Vec<_>>(),
        ["/1 - 200 -", "/2 abc 204 -", "/3 - 200 hi", "- - 100 -"]
    );
    assert!(seen[1].events.contains(&"http.request_chunk_extension"));
}

#[test]
fn bytes_that_are_no_message_are_a_body() {
    let seen = read(
        80,
        &[
            Client(b"POST / HTTP/1.0\r\n\r\nno length\r\nat all\r\n"),
            Server(b"no head\r\n"),
            Client(GET),
            Server(OK),
        ],
    );
    assert_eq!(
        seen[0].request("http.request_body"),
        "no length\r\nat all\r\n"
    );
    assert_eq!(seen[0].response("file.data"), "no head\r\n");
    assert_eq!(seen[1].response("file.data"), "hi");
}

#[test]
fn a_refused_upload_is_not_waited_for() {
    let upload = b"PUT / HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 999\r\n\r\n";
    let seen = read(
        80,
        &[
            Client(upload),
            Server(b"HTTP/1.1 401 No\r\nContent-Length: 0\r\n\r\n"),
            Client(GET),
        ],
    );
    assert_eq!(seen[1].request("http.uri"), "/a");
}

#[test]
fn bodies_are_inflated_whatever_they_are_called() {
    let text = b"the same words, the same words, the same words".repeat(9);
    let (gzip, zlib) = (compress!(GzEncoder, &text), compress!(ZlibEncoder, &text));
    for (coding, body) in [
        ("gzip", &gzip),
        ("deflate", &zlib),
        ("deflate", &compress!(DeflateEncoder, &text)),
        ("deflate", &gzip),
        ("deflate, gzip", &compress!(GzEncoder, &zlib)),
        ("gzip", &text),
    ] {
        let seen = read(80, &[Client(GET), Server(&coded(coding, body))]);
        assert_eq!(seen[0].bytes(ToClient, "file.data"), [&text], "{coding}");
    }
}

#[test]
fn a_bomb_waits_as_a_backlog_and_stops_at_the_limit() {
    let bomb = coded(
        "gzip, gzip",
        &compress!(GzEncoder, &compress!(GzEncoder, &vec![0; 4 << 20])),
    );
    let mut talk = Talk::new(80);
    talk.eager = false;
    talk.play(&[Client(GET), Server(&bomb)]);
    let mut inflated = 0;
    while let backlog @ 1.. = talk.session().backlog().0 {
        assert_eq!(
            talk.seen[0].bytes(ToClient, "file.data").concat().len(),
            inflated
        );
        talk.session().catch_up();
        talk.inspect();
        let before = inflated;
        inflated = talk.seen[0].bytes(ToClient, "file.data").concat().len();
        assert!(inflated <= 2 * before + 2048 && backlog > (inflated - before) as u64);
    }
    assert_eq!(
        talk.seen[0].bytes(ToClient, "file.data"),
        [&[0; BODY_LIMIT]]
    );
    assert_eq!(talk.session().transactions().count(), 0);
}

#[test]
fn the_files_of_a_form_are_found() {
    let body = "--B\r\nContent-Disposition: form-data; name=\"filename=x\"\r\n\r\nfield\r\n\
                --B\r\nContent-Disposition: form-data; name=f; filename=\"a.txt\"\r\n\r\none\r\n-\r\n\
                --B\r\nContent-Disposition: form-data; filename=b\r\n\r\ntwo\r\n--B--\r\n";
    let request = format!(
        "POST / HTTP/1.1\r\nContent-Type: multipart/form-data; boundary=B\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    );
    let seen = read(80, &[Client(request.as_bytes())]);
    assert_eq!(seen[0].request("file.name"), "a.txt|b");
    assert_eq!(seen[0].request("file.data"), "one\r\n-|two");
    assert_eq!(seen[0].request("http.request_body"), body);
}

#[test]
fn parsing_goes_on_after_a_gap() {
    let seen = Talk::new(80)
        .play(&[
            Client(GET),
            Server(b"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nabc"),
            Lose(ToClient, 3),
            Server(b"ghi"),
            Client(GET),
            Server(b"HTTP/1.1 200 OK\r\nConte"),
            Lose(ToClient, 50),
            Server(b"the rest of something"),
            Client(GET),
            Server(OK),
        ])
        .finish();
    let bodies: Vec<_> = seen.iter().map(|seen| seen.response("file.data")).collect();
    assert_eq!(bodies, ["abcghi", "-", "hi"]);
}

#[test]
fn anomalies_raise_events() {
    for (headers, event) in [
        (
            "Transfer-Encoding: foo",
            "http.invalid_transfer_encoding_value_in_request",
        ),
        (
            "Content-Length: 0\r\nContent-Length: 0",
            "http.duplicate_content_length_field_in_request",
        ),
        (
            "Content-Length: 99999999999999999999",
            "http.invalid_content_length_field_in_request",
        ),
        ("Authorization: Magic", "http.request_auth_unrecognized"),
        ("colonless", "http.request_field_missing_colon"),
    ] {
        let request = format!("GET / HTTP/1.1\r\nHost: h\r\n{headers}\r\n\r\n");
        assert_eq!(read(80, &[Client(request.as_bytes())])[0].events, [event]);
    }
}

#[test]
fn an_endless_head_is_cut_off_and_the_next_request_is_read() {
    let mut talk = Talk::new(80);
    talk.play(&[
        Client(b"GET / HTTP/1.1\r\nHost: h\r\nX: "),
        Client(&vec![b'x'; 1 << 20]),
        Client(GET),
    ]);
    assert!(talk.session().heap_bytes() < 200 << 10);
    assert_eq!(talk.seen[0].events, ["http.request_field_too_long"]);
    assert_eq!(talk.seen[1].request("http.uri"), "/a");
}

#[test]
fn unanswered_requests_do_not_pile_up() {
    let mut talk = Talk::new(80);
    talk.play(&[Client(&GET.repeat(1000))]);
    assert_eq!(
        (talk.seen.len(), talk.session().transactions().count()),
        (1000, 128)
    );
}

#[test]
fn a_path_after_connect_is_no_host() {
    let seen = read(80, &[Client(b"CONNECT / HTTP/1.1\r\n\r\n")]);
    assert_eq!(seen[0].request("http.host"), "-");
}
