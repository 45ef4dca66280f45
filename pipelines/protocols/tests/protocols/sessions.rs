use weir_measure::Stats;
use weir_protocols::{Buffer, BufferSet, Parsers, Session};

use crate::talk::Step::{Client, Server};
use crate::talk::{Talk, read};

const GET: &[u8] = b"GET /%61 HTTP/1.1\r\nHost: h\r\n\r\n";
const OK: &[u8] = b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nhi";

#[test]
fn a_response_recognises_a_request_that_was_not() {
    assert_eq!(
        read(9, &[Client(b"BREW /pot HTTP/1.1\r\n\r\n"), Server(OK)])[0].request("http.method"),
        "BREW"
    );
}

#[test]
fn a_response_seen_first_puts_the_roles_right() {
    let seen = read(80, &[Server(OK), Client(GET)]);
    assert_eq!(
        [seen[0].response("file.data"), seen[1].request("http.uri")],
        ["hi", "/a"]
    );
}

#[test]
fn an_unknown_protocol_is_held_within_a_limit_and_then_given_up() {
    let mut talk = Talk::new(9);
    assert_eq!(
        talk.play(&[Client(&vec![0x42; 1 << 20])]).protocol(),
        "pending"
    );
    assert!(talk.session().heap_bytes() < 20 << 10);
    assert_eq!(talk.play(&[Server(&[0x42; 32])]).protocol(), "failed");
    assert_eq!(talk.session().heap_bytes(), 0);
}

#[test]
fn a_parser_that_loses_its_place_is_counted_and_keeps_its_protocol() {
    let (mut talk, mut stats) = (Talk::new(22), Stats::default());
    assert_eq!(
        talk.play(&[Client(b"SSH-2.0-x\r\n\xff\xff\xff\xff\xff\xff")])
            .protocol(),
        "ssh"
    );
    assert!(!talk.session().is_parsing() && !talk.session().is_encrypted());
    talk.parsers.report(&mut stats);
    assert_eq!(
        stats.total("weir_protocol_errors_total", &[("protocol", "ssh")]),
        1
    );
}

#[test]
fn a_session_rests_between_messages_only_and_then_goes_on() {
    let mut talk = Talk::new(80);
    talk.play(&[Client(&GET[..9])]).session().rest();
    talk.play(&[Client(&GET[9..]), Server(OK)]).session().rest();
    assert_eq!(
        (talk.session().heap_bytes(), size_of::<Session<()>>()),
        (0, 16)
    );
    let seen = talk.play(&[Client(GET), Server(OK)]).finish();
    assert_eq!(seen[0].request("http.uri"), "/a");
    assert_eq!(seen[0], seen[1]);
}

#[test]
fn buffers_that_no_rule_reads_are_not_built() {
    let mut talk = Talk::new(80);
    talk.parsers
        .set_wanted(BufferSet::from_iter([Buffer::HttpUri]));
    let seen = talk.play(&[Client(GET), Server(OK)]).finish();
    assert_eq!(
        [
            seen[0].request("http.uri"),
            seen[0].request("http.header"),
            seen[0].response("file.data")
        ],
        ["/a", "-", "-"]
    );
}

#[test]
fn bytes_after_an_apparent_end_are_parsed_afresh() {
    let mut talk = Talk::new(80);
    let mut parsers = Parsers::new(BufferSet::ALL);
    talk.play(&[Client(GET)]).session().finish(&mut parsers);
    assert_eq!(
        talk.play(&[Client(GET)]).finish()[1].request("http.uri"),
        "/a"
    );
}

#[test]
fn a_protocol_whose_buffers_no_rule_reads_is_only_recognised() {
    let mut talk = Talk::new(5060);
    talk.parsers
        .set_wanted(BufferSet::from_iter([Buffer::HttpUri]));
    talk.datagram(weir_stream::Direction::ToServer, b"BYE sip:a SIP/2.0\r\n");
    assert_eq!((talk.protocol(), talk.seen.len()), ("sip", 0));
}
