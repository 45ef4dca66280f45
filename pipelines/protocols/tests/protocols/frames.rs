//! The frames of TLS, SSH and Telnet, and what holds for those of any protocol.

use weir_stream::Direction::{self, ToClient, ToServer};

use crate::talk::Step::{Client, Lose, Server};
use crate::talk::{Marked, Talk, frames};

fn named<'a>(frames: &'a [Marked], direction: Direction, name: &str) -> Vec<&'a [u8]> {
    let own = frames.iter().filter(|it| (it.0, it.1) == (direction, name));
    own.map(|it| &it.2[..]).collect()
}

#[test]
fn tls_records_are_frames_even_once_they_are_encrypted() {
    let steps = [
        Client(b"\x16\x03\x01\0\x04\x0e\0\0\0"),
        Server(b"\x17\x03\x03\0\x03one\x17\x03\x03\0\x03two\x15\x03\x03\0\x02\x01\0"),
    ];
    let seen = frames(443, &steps);
    assert_eq!(named(&seen, ToServer, "hdr"), [b"\x16\x03\x01\0\x04"]);
    assert_eq!(
        named(&seen, ToClient, "data"),
        [&b"one"[..], b"two", b"\x01\0"]
    );
    assert_eq!(named(&seen, ToClient, "pdu")[1], b"\x17\x03\x03\0\x03two");
    assert_eq!(named(&seen, ToClient, "alert"), [b"\x01\0"]);
    assert!(Talk::framing(443).play(&steps).session().is_encrypted());
    assert!(!Talk::new(443).play(&steps).session().is_parsing());
}

#[test]
fn a_frame_goes_on_after_a_gap_without_the_missing_bytes() {
    let steps = [
        Client(b"\x16\x03\x01\0\x04\x0e\0\0\0"),
        Server(b"\x17\x03\x03\0\x09abc"),
        Lose(ToClient, 3),
        Server(b"ghi\x17\x03\x03\0\x01z"),
    ];
    let mut talk = Talk::framing(443);
    talk.play(&steps).finish();
    assert_eq!(
        named(&talk.frames(), ToClient, "data"),
        [&b"abcghi"[..], b"z"]
    );
}

#[test]
fn ssh_packets_are_frames_up_to_the_new_keys() {
    let seen = frames(
        22,
        &[Client(
            b"SSH-2.0-x\r\n\0\0\0\x05\x02\x1eabc\0\0\0\x04\x02\x15..secret",
        )],
    );
    assert_eq!(
        named(&seen, ToServer, "record.hdr"),
        [b"\0\0\0\x05\x02\x1e", b"\0\0\0\x04\x02\x15"]
    );
    assert_eq!(named(&seen, ToServer, "record.data"), [&b"abc"[..], b".."]);
    assert_eq!(
        named(&seen, ToServer, "record.pdu")[0],
        b"\0\0\0\x05\x02\x1eabc"
    );
}

#[test]
fn telnet_is_cut_into_commands_and_lines() {
    let seen = frames(
        23,
        &[Client(
            b"\xff\xfd\x03\xff\xfa\x18\0vt100\xff\xf0ls\r\nid\r\0ex\xff\xf1it",
        )],
    );
    let commands = [
        &b"\xff\xfd\x03"[..],
        b"\xff\xfa\x18\0vt100",
        b"\xff\xf0",
        b"\xff\xf1",
    ];
    assert_eq!(named(&seen, ToServer, "ctl"), commands);
    assert_eq!(
        named(&seen, ToServer, "data"),
        [&b"ls\r\n"[..], b"id\r\0", b"ex", b"it"]
    );
    assert_eq!(named(&seen, ToServer, "pdu").len(), 8);
}

#[test]
fn an_endless_frame_takes_bounded_memory() {
    let mut talk = Talk::framing(23);
    talk.play(&[Client(b"\xff\xfd\x03"), Client(&vec![b'x'; 4 << 20])]);
    assert!(talk.session().heap_bytes() < 1 << 20);
}
