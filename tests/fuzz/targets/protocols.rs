//! A conversation through the application parsers. The first piece is the server's port, and each
//! other piece starts with a letter that says what it is.

#![no_main]

#[allow(dead_code)]
#[path = "../../../pipelines/protocols/tests/protocols/talk.rs"]
mod talk;

use talk::{Step, Talk};
use weir_protocols::FrameSet;
use weir_stream::Direction;

/// Parsers take other paths when little is asked of them, so both ways are tried.
fn talk(port: u16, wants_everything: bool) -> Talk {
    if !wants_everything {
        return Talk::new(port);
    }
    let mut talk = Talk::recording(port);
    talk.parsers.set_frames(FrameSet::all());
    talk
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut pieces = weir_seeds::pieces(input);
    let Some(&[high, low]) = pieces.next() else {
        return;
    };
    let mut talk = talk(
        u16::from_be_bytes([high, low]),
        !input.len().is_multiple_of(4),
    );
    // The rig follows one connection, so the first message decides between TCP and UDP.
    let mut pieces = pieces.filter_map(<[u8]>::split_first).peekable();
    let is_udp = pieces.peek().is_some_and(|(kind, _)| b"qr".contains(kind));
    for (&kind, bytes) in pieces {
        match (is_udp, kind) {
            (true, b'q') => talk.datagram(Direction::ToServer, bytes),
            (true, _) => talk.datagram(Direction::ToClient, bytes),
            (_, b'c') => _ = talk.play(&[Step::Client(bytes)]),
            (_, b's') => _ = talk.play(&[Step::Server(bytes)]),
            _ => {
                _ = talk.play(&[Step::Lose(
                    Direction::BOTH[usize::from(kind & 1)],
                    bytes.len(),
                )])
            }
        }
    }
    talk.finish();
});
