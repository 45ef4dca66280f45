//! The frames of HTTP, WebSocket and SMTP.

use crate::http2::{PREFACE, frame};
use crate::talk::Step::{Client, Server};
use crate::talk::{Step, frames};

/// Those of the client come first.
fn named(port: u16, steps: &[Step<'_>]) -> Vec<String> {
    let frames = frames(port, steps).into_iter();
    Vec::from_iter(frames.map(|(_, name, bytes)| format!("{name} {}", bytes.escape_ascii())))
}

#[test]
fn a_frame_of_http1_is_a_message_as_it_was_sent() {
    let steps = [
        Client(b"PUT / HTTP/1.1\nContent-Length: 2\n\nab\nGET / HTTP/1.1\n\n"),
        Server(b"HTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\n1\nx\n0\n\n"),
        Server(b"HTTP/1.1 200 OK\n\nrest"),
    ];
    let expected = [
        r"request PUT / HTTP/1.1\nContent-Length: 2\n\nab",
        r"request GET / HTTP/1.1\n\n",
        r"response HTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\n1\nx\n0\n\n",
        r"response HTTP/1.1 200 OK\n\nrest",
    ];
    assert_eq!(named(80, &steps), expected);
}

#[test]
fn http2_has_a_header_and_data_in_each_pdu() {
    let header = r"\x00\x00\x08\x06\x00\x00\x00\x00\x00";
    let found = named(80, &[Client(PREFACE), Client(&frame(6, 0, 0, b"pingping"))]);
    let expected = [
        format!("hdr {header}"),
        format!("pdu {header}pingping"),
        "data pingping".into(),
    ];
    assert_eq!(found[found.len() - 3..], expected);
}

#[test]
fn the_frames_of_websocket_begin_where_the_upgrade_ends() {
    let steps = [
        Client(b"GET / HTTP/1.1\n\n"),
        Server(b"HTTP/1.1 101 OK\nUpgrade: websocket\n\n\x81\x02hi"),
    ];
    let expected = [
        r"request GET / HTTP/1.1\n\n",
        r"response HTTP/1.1 101 OK\nUpgrade: websocket\n\n",
        r"header \x81\x02",
        r"pdu \x81\x02hi",
        "data hi",
    ];
    assert_eq!(named(80, &steps), expected);
}

#[test]
fn smtp_has_its_lines_and_the_data_of_each_message_or_chunk() {
    let steps = [
        Client(b"HELO a\nDATA\n"),
        Server(b"250 a\n354 go\n"),
        Client(b"x\n.\nBDAT 2 LAST\nyzQUIT\n"),
    ];
    let expected = [
        r"command_line HELO a\n",
        r"command_line DATA\n",
        r"data x\n.\n",
        r"command_line BDAT 2 LAST\n",
        "data yz",
        r"command_line QUIT\n",
        r"response_line 250 a\n",
        r"response_line 354 go\n",
    ];
    assert_eq!(named(25, &steps), expected);
}
