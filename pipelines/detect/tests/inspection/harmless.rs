//! What sound hosts send passes inline, and leaves their streams fit to inspect.

use std::net::{IpAddr, Ipv6Addr};

use weir_detect::{Checksums, DropReason, Settings, Verdict};
use weir_packet::build::Builder;
use weir_packet::header::ip_proto::{DESTINATION, FRAGMENT, ROUTING, TCP};
use weir_packet::header::tcp_flag::{ACK, SYN, URG};

use crate::rig::{CLIENT, Rig, SERVER, Wire, engine, inline};

const RULES: &[&str] = &[r#"drop tcp (flow:only_stream; content:"attack";)"#];

/// A connection's frames, each with its sender.
struct Talk {
    wire: Wire,
    frames: Vec<(usize, Vec<u8>)>,
}

impl Talk {
    fn open(first: u32) -> Self {
        let wire = Wire::new(1, first);
        let frames = Vec::from_iter([CLIENT, SERVER, CLIENT].into_iter().zip(wire.handshake()));
        Self { wire, frames }
    }

    fn say(&mut self, text: &str) {
        self.frames.push((CLIENT, self.wire.send(CLIENT, text)));
        self.frames.push((SERVER, self.wire.send(SERVER, "")));
    }

    fn keep_alive(&mut self, garbage: &[u8]) {
        self.frames.push((
            CLIENT,
            self.wire.segment(CLIENT, garbage).shifted(-1).frame(),
        ));
        self.frames.push((SERVER, self.wire.send(SERVER, "")));
    }

    /// Every frame passes, once or twice, and whether or not the server's are seen. A split word is then
    /// still found.
    #[track_caller]
    fn assert_harmless(&self) {
        for (copies, seen) in [
            (1, CLIENT..=SERVER),
            (2, CLIENT..=SERVER),
            (1, CLIENT..=CLIENT),
            (2, CLIENT..=CLIENT),
        ] {
            let mut rig = Rig::ips(RULES);
            for (number, (_, frame)) in self
                .frames
                .iter()
                .enumerate()
                .filter(|(_, it)| seen.contains(&it.0))
            {
                for _ in 0..copies {
                    assert_eq!(
                        rig.feed(frame),
                        Verdict::Forward,
                        "frame {number}, {copies} of {seen:?}"
                    );
                }
            }
            let mut wire = self.wire.clone();
            let passed = rig.passes(&["att", "ack"].map(|text| wire.send(CLIENT, text)));
            assert_eq!(
                (passed, rig.alerts()),
                (vec![true, false], vec![1]),
                "{copies} of {seen:?}"
            );
        }
    }
}

#[test]
fn keep_alives_pass_with_any_garbage() {
    let mut talk = Talk::open(1000);
    for text in ["", "hello", "again", "and again"] {
        talk.say(text);
        [&b""[..], b"\0", b"G", b"o"]
            .into_iter()
            .for_each(|garbage| talk.keep_alive(garbage));
    }
    talk.assert_harmless();
}

#[test]
fn a_keep_alive_passes_when_later_bytes_have_overtaken_it_or_after_a_fin() {
    let mut rig = Rig::ips(RULES);
    let mut wire = rig.connect(1);
    rig.passes(&[wire.send(CLIENT, "hello"), wire.send(SERVER, "")]);
    let late = wire.segment(CLIENT, "G").shifted(-1).frame();
    let frames = [
        wire.send(CLIENT, "more"),
        late,
        wire.close(CLIENT),
        wire.segment(SERVER, "").with(|it| it.ack += 1).frame(),
        wire.segment(CLIENT, "G").frame(),
        wire.segment(CLIENT, "H").frame(),
    ];
    assert_eq!(rig.passes(&frames), [true; 6]);
}

#[test]
fn a_connection_that_wakes_with_a_keep_alive_after_its_time_out_is_inspected_again() {
    for (garbage, is_two_way) in [("", true), ("", false), ("\0", true), ("x", false)] {
        let mut rig = Rig::ips(&[r#"drop http (http.uri; content:"/evil";)"#]);
        let mut wire = rig.connect(1);
        rig.wait(7200);
        assert_eq!(
            rig.feed(&wire.segment(CLIENT, garbage).shifted(-1).frame()),
            Verdict::Forward
        );
        if is_two_way {
            rig.feed(&wire.send(SERVER, ""));
        }
        assert_eq!(
            rig.alerts_for(&wire.send(CLIENT, "GET /evil HTTP/1.1\r\n\r\n")),
            [1]
        );
    }
}

#[test]
fn window_probes_pass_whether_or_not_their_byte_is_taken() {
    for (probe, is_taken) in [("m", false), ("?", false), ("m", true)] {
        let mut rig = Rig::ips(RULES);
        let mut wire = rig.connect(1);
        let hello = wire.send(CLIENT, "hello");
        let closed = wire.segment(SERVER, "").with(|it| it.window = 0).frame();
        let probe = wire.segment(CLIENT, probe).frame();
        assert_eq!(
            rig.passes(&[&hello, &closed, &probe, &closed, &probe, &probe]),
            [true; 6]
        );
        wire.next[CLIENT] += u32::from(is_taken);
        let frames = [(SERVER, ""), (CLIENT, "more att"), (CLIENT, "ack")];
        assert_eq!(
            rig.passes(&frames.map(|(end, text)| wire.send(end, text))),
            [true, true, false]
        );
        assert_eq!(
            (rig.alerts(), rig.total("weir_tcp_gaps_total")),
            (vec![1], 0)
        );
    }
}

#[test]
fn fast_open_passes_whether_or_not_its_data_is_taken() {
    for taken in [0, 5] {
        let mut talk = Talk::open(1000);
        let wire = &mut talk.wire;
        let syn = wire
            .segment(CLIENT, "hello")
            .shifted(-1)
            .with(|it| it.flags = SYN);
        wire.next[CLIENT] += taken;
        let answer = wire
            .segment(SERVER, "")
            .shifted(-1)
            .with(|it| it.flags = SYN | ACK);
        talk.frames = vec![(CLIENT, syn.frame()), (SERVER, answer.frame())];
        talk.say(&"hello there"[taken as usize..]);
        talk.assert_harmless();
    }
}

#[test]
fn ports_are_used_again_though_no_close_was_seen() {
    for first in [900, 1003, 70_000, 3_000_000_000] {
        let (mut old, mut new) = (Talk::open(1000), Talk::open(first));
        old.say("the old connection");
        new.say("other bytes, with the same numbers");
        new.frames.splice(..0, old.frames);
        new.assert_harmless();
    }
}

#[test]
fn a_simultaneous_open_and_urgent_data_pass() {
    let mut talk = Talk::open(1000);
    let opening = |end, flags| {
        (
            end,
            talk.wire
                .segment(end, "")
                .shifted(-1)
                .with(|it| it.flags = flags)
                .frame(),
        )
    };
    talk.frames = [SYN, SYN | ACK]
        .map(|flags| [CLIENT, SERVER].map(|end| opening(end, flags)))
        .concat();
    talk.frames.push((
        CLIENT,
        talk.wire
            .segment(CLIENT, "!")
            .with(|it| (it.flags, it.urgent) = (ACK | URG, 1))
            .frame(),
    ));
    talk.say("! and on");
    talk.assert_harmless();
}

#[test]
fn a_connection_goes_on_when_its_answers_take_another_route() {
    let mut talk = Talk::open(1000);
    for _ in 0..100 {
        talk.frames
            .push((CLIENT, talk.wire.send(CLIENT, [b'.'; 1000])));
        talk.wire.next[SERVER] += 5000;
    }
    talk.assert_harmless();
}

#[test]
fn a_connection_that_has_moved_on_unseen_passes_with_its_first_retransmission() {
    for unseen in [1 << 20, 1 << 31] {
        let mut rig = Rig::ips(RULES);
        let mut wire = rig.connect(1);
        wire.next[CLIENT] += unseen;
        let more = wire.send(CLIENT, "more");
        let frames = [
            more.clone(),
            more,
            wire.send(SERVER, ""),
            wire.send(CLIENT, "att"),
            wire.send(CLIENT, "ack"),
        ];
        assert_eq!(rig.passes(&frames), [false, true, true, true, false]);
    }
}

#[test]
fn one_direction_that_is_picked_up_at_a_retransmission_does_not_stall() {
    let (mut rig, mut wire) = (Rig::ips(RULES), Wire::new(1, 1000));
    rig.feed(&wire.send(CLIENT, "again"));
    wire.next[CLIENT] += 5000;
    for _ in 0..50 {
        assert_eq!(
            rig.feed(&wire.send(CLIENT, [b'.'; 60_000])),
            Verdict::Forward
        );
    }
}

#[test]
fn a_checksum_covers_the_ends_of_the_route() {
    let v6 = |host| Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, host);
    let [here, next, hop, far] = [1, 2, 3, 4].map(v6);
    let routing = |kind, left, list: [Ipv6Addr; 2]| {
        [
            &[TCP, 4, kind, left, 0, 0, 0, 0],
            list.map(|it| it.octets()).as_flattened(),
        ]
        .concat()
    };
    let rpl = [
        &[TCP, 1, 3, 1, 0xee, 0x40, 0, 0][..],
        &[0, 3, 0, 4, 0, 0, 0, 0],
    ]
    .concat();
    let home = [&[TCP, 2, 1, 2, 0, 0, 201, 16][..], &far.octets()].concat();
    let six = [
        ([here, far], ROUTING, routing(0, 2, [hop, far])),
        ([here, next], ROUTING, routing(0, 0, [hop, far])),
        ([here, far], ROUTING, routing(4, 1, [far, next])),
        ([here, far], ROUTING, rpl),
        ([far, next], DESTINATION, home),
        ([here, next], FRAGMENT, vec![TCP, 0, 0, 0, 0, 0, 0, 9]),
    ];
    let v4 = |host| IpAddr::from([10, 0, 0, host]);
    let four = [(131, 4, 4), (137, 4, 4), (131, 8, 2), (7, 4, 2)].map(|(kind, pointer, end)| {
        (
            [v4(1), v4(end)],
            TCP,
            vec![1, kind, 7, pointer, 10, 0, 0, 4],
        )
    });
    let six = six.map(|(ends, kind, extension)| (ends.map(IpAddr::V6), kind, extension));
    for (ends, kind, extension) in six.into_iter().chain(four) {
        for checksums in [Checksums::Auto, Checksums::Verify] {
            let mut rig = Rig::with(
                engine(RULES),
                Settings {
                    checksums,
                    ..inline()
                },
            );
            let from = match ends[0] {
                IpAddr::V4(_) => Builder::new((v4(1), 1), (v4(2), 80)),
                IpAddr::V6(_) => Builder::new((here, 1), (next, 80)),
            };
            let segment = Wire::new(1, 1000)
                .segment(CLIENT, "hello")
                .with(|it| it.from = from);
            let mut frame = segment.routed(ends, kind, &extension);
            assert_eq!(rig.feed(&frame), Verdict::Forward, "{extension:?}");
            *frame.last_mut().unwrap() ^= 1;
            assert_eq!(
                rig.feed(&frame),
                Verdict::Drop(DropReason::Checksum),
                "{extension:?}"
            );
        }
    }
}
