use flate2::{Compress, Compression, FlushCompress};

use crate::talk::Step::{self, Client, Server};
use crate::talk::{Talk, read};

const UPGRADE: [Step<'_>; 2] = [
    Client(b"GET / HTTP/1.1\r\nHost: h\r\nUpgrade: websocket\r\n\r\n"),
    Server(b"HTTP/1.1 101 Switching\r\nUpgrade: WebSocket\r\n\r\n"),
];

fn compressed(stream: &mut Compress, text: &[u8]) -> Vec<u8> {
    let mut out = Vec::with_capacity(60_000);
    stream
        .compress_vec(text, &mut out, FlushCompress::Sync)
        .unwrap();
    out.truncate(out.len() - 4);
    [&[0xc1, 126], &(out.len() as u16).to_be_bytes(), &out[..]].concat()
}

/// The frames are those of RFC 6455, section 5.7.
#[test]
fn frames_are_unmasked_and_fragments_are_joined_around_a_ping() {
    let frames = [
        Client(b"\x81\x85\x37\xfa\x21\x3d\x7f\x9f\x4d\x51\x58"),
        Server(b"\x01\x03Hel\x89\x00\x80\x02lo"),
    ];
    let seen = read(80, &[UPGRADE, frames].concat());
    assert_eq!(seen[1].request("websocket.payload"), "Hello");
    assert_eq!(
        seen[1].logged,
        [r#"{"websocket":{"fin":true,"mask":939139389,"opcode":"text"}}"#]
    );
    let payloads = Vec::from_iter(seen[2..].iter().map(|it| it.response("websocket.payload")));
    assert_eq!(payloads, ["Hel", "", "Hello"]);
}

#[test]
fn a_compressed_message_may_refer_to_the_one_before() {
    let mut stream = Compress::new(Compression::default(), false);
    let frames = [(); 2].map(|()| compressed(&mut stream, b"the same words again"));
    let seen = read(
        80,
        &[UPGRADE, [Server(&frames[0]), Server(&frames[1])]].concat(),
    );
    assert_eq!(
        seen[2].response("websocket.payload"),
        "the same words again"
    );
}

#[test]
fn a_bomb_is_told_and_is_not_inflated_whole() {
    let bomb = compressed(
        &mut Compress::new(Compression::default(), false),
        &vec![0; 2 << 20],
    );
    let seen = Talk::new(80).play(&UPGRADE).play(&[Server(&bomb)]).finish();
    assert_eq!(seen[1].events, ["websocket.decompression_bomb"]);
}

#[test]
fn the_connection_stays_http_in_format_7_unless_frames_are_asked_for() {
    let mut talk = Talk::new(80);
    talk.parsers.set_wanted(Default::default());
    assert_eq!(talk.play(&UPGRADE).protocol(), "http");
}
