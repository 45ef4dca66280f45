use crate::talk::Step::{Client, Server};
use crate::talk::{Seen, Step, Talk, read};

pub const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
/// The first two requests of RFC 7541, C.4. The second refers to the first's table entry.
pub const FIRST: &[u8] = b"\x82\x86\x84\x41\x8c\xf1\xe3\xc2\xe5\xf2\x3a\x6b\xa0\xab\x90\xf4\xff";
const SECOND: &[u8] = b"\x82\x86\x84\xbe\x58\x86\xa8\xeb\x10\x64\x9c\xbf";
const STATUS_200: &[u8] = b"\x88";
const STATUS_404: &[u8] = b"\x8d";

pub fn frame(kind: u8, flags: u8, stream: u32, payload: &[u8]) -> Vec<u8> {
    [
        &(payload.len() as u32).to_be_bytes()[1..],
        &[kind, flags],
        &stream.to_be_bytes(),
        payload,
    ]
    .concat()
}

/// The transactions that are more than a frame of settings or the like.
fn messages(port: u16, steps: &[Step<'_>]) -> Vec<Seen> {
    let mut seen = read(port, steps);
    seen.retain(|it| [it.request("http.protocol"), it.response("http.protocol")] != ["-"; 2]);
    seen
}

#[test]
fn interleaved_streams_fill_the_buffers_of_http_1() {
    let requests = [
        frame(4, 0, 0, b""),
        frame(1, 0x01, 1, &FIRST[..6]),
        frame(9, 0x04, 1, &FIRST[6..]),
        frame(1, 0x2c, 3, &[b"\x02PRIOR", SECOND, b"\0\0"].concat()),
        frame(0, 0x09, 3, b"\x03form\0\0\0"),
    ];
    let responses = [
        frame(1, 0x04, 3, STATUS_404),
        frame(1, 0x04, 1, STATUS_200),
        frame(0, 0, 1, b"one "),
        frame(0, 0x01, 3, b"three"),
        frame(0, 0x01, 1, b"again"),
    ];
    let seen = messages(
        80,
        &[
            Client(PREFACE),
            Client(&requests.concat()),
            Server(&responses.concat()),
        ],
    );
    assert_eq!(seen[0].request("http.request_line"), "GET / HTTP/2\r\n");
    assert_eq!(seen[0].response("file.data"), "one again");
    assert_eq!(seen[1].request("http.host"), "www.example.com");
    assert!(
        seen[1]
            .request("http.header")
            .ends_with("\r\ncache-control: no-cache\r\n")
    );
    assert_eq!(seen[1].request("http.request_body"), "form");
    assert_eq!(seen[1].response("http.response_line"), "HTTP/2 404\r\n");
    assert_eq!(seen[1].response("file.data"), "three");
}

#[test]
fn an_upgrade_and_a_pushed_stream_are_followed() {
    let frames = [
        frame(5, 0x04, 1, &[&[0, 0, 0, 2], FIRST].concat()),
        frame(1, 0x04, 2, STATUS_200),
        frame(0, 0x01, 2, b"pushed"),
        frame(1, 0x05, 1, STATUS_404),
    ];
    let seen = messages(
        80,
        &[
            Client(b"GET / HTTP/1.1\r\nUpgrade: h2c\r\n\r\n"),
            Server(
                &[
                    b"HTTP/1.1 101 Go\r\nUpgrade: h2c\r\n\r\n",
                    &frames.concat()[..],
                ]
                .concat(),
            ),
            Client(PREFACE),
        ],
    );
    assert_eq!(
        [
            seen[1].request("http.uri"),
            seen[1].response("http.stat_code")
        ],
        ["/", "404"]
    );
    assert_eq!(
        [seen[2].request("http.host"), seen[2].response("file.data")],
        ["www.example.com", "pushed"]
    );
}

#[test]
fn a_block_that_decodes_to_too_much_ends_parsing() {
    let block = [&b"\x40\x01x\x7f\x81\x07"[..], &[b'v'; 1024], &[0xbe; 1000]].concat();
    let mut talk = Talk::new(80);
    talk.play(&[Client(PREFACE), Client(&frame(1, 0x04, 1, &block))]);
    assert!(!talk.session().is_parsing());
    assert_eq!(talk.session().heap_bytes(), 0);
}

#[test]
fn repeating_a_long_value_yields_bytes_in_proportion_to_those_sent() {
    let entry = [&b"\x40\x01x\x7f\x81\x07"[..], &[b'v'; 1024]].concat();
    let repeats: Vec<_> = (1..1000)
        .flat_map(|index| frame(1, 0x05, 1 + 2 * index, &[0xbe; 10]))
        .collect();
    let seen = Talk::new(80)
        .play(&[
            Client(PREFACE),
            Client(&frame(1, 0x05, 1, &entry)),
            Client(&repeats),
        ])
        .finish();
    let sizes: Vec<_> = seen
        .iter()
        .map(|seen| seen.request("http.header").len())
        .collect();
    assert!(sizes[1] > 10 * 1024 && sizes[999] > 10 * 64);
    assert!(sizes.iter().sum::<usize>() < 60 * repeats.len());
}
