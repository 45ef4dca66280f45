//! A segment that its receiver discards hides nothing that the receiver takes.

use weir_detect::{DropReason, Verdict};
use weir_packet::build::Builder;
use weir_packet::checksum;
use weir_packet::header::ip_proto;
use weir_packet::header::tcp_flag::{ACK, FIN, PSH, RST, SYN, URG};

use crate::rig::{CLIENT, Rig, SERVER, Wire};
use crate::segment::Segment;

/// Only the stream can show this, and no packet.
const RULES: &[&str] = &[r#"drop http (http.uri; content:"/evil";)"#];
const EVIL: &str = "GET /evil HTTP/1.1\r\nHost: a\r\n\r\n";
const GOOD: &str = "GET /good HTTP/1.1\r\nHost: a\r\n\r\n";

/// Makes frames that come before the real request, out of a harmless one in its place.
type Decoy = fn(&Wire, Segment) -> Vec<Vec<u8>>;

fn in_vxlan(frame: &[u8]) -> Vec<u8> {
    let tunnel = Builder::new(([172, 16, 0, 1], 5000), ([172, 16, 0, 2], 4789));
    tunnel.udp(&[&[8, 0, 0, 0, 0, 0, 1, 0], frame].concat())
}

fn in_gre(frame: &[u8]) -> Vec<u8> {
    let mut packet = [&[0x80, 0, 0x65, 0x58, 0, 0, 0, 0], frame].concat();
    let sum = checksum::of(&packet);
    packet[4..6].copy_from_slice(&sum.to_be_bytes());
    Builder::new(([172, 16, 0, 1], 0), ([172, 16, 0, 2], 0)).ip(ip_proto::GRE, None, &packet)
}

/// After these the connection goes on, whatever the real request is.
const SURELY_DISCARDED: [(&str, Decoy); 8] = [
    ("no ACK", |_, it| vec![it.with(|it| it.flags = PSH).frame()]),
    ("no flags", |_, it| vec![it.with(|it| it.flags = 0).frame()]),
    ("in a reset", |_, it| {
        vec![it.with(|it| it.flags = RST | ACK).frame()]
    }),
    ("in a SYN", |_, it| {
        vec![it.shifted(500).with(|it| it.flags = SYN).frame()]
    }),
    ("old timestamp", |wire, it| {
        vec![
            wire.segment(CLIENT, "").stamped(5000).frame(),
            it.stamped(4000).frame(),
        ]
    }),
    ("MD5", |_, it| {
        vec![
            it.with(|it| it.options = [&[1, 1, 19, 18][..], &[7; 16]].concat())
                .frame(),
        ]
    }),
    ("beyond the window", |wire, _| {
        let narrow = wire.segment(SERVER, "").with(|it| it.window = 4);
        vec![
            narrow.frame(),
            wire.segment(CLIENT, &GOOD[5..]).shifted(5).frame(),
        ]
    }),
    ("before the SYN", |_, it| {
        vec![it.with(|it| it.payload.insert(0, b' ')).shifted(-1).frame()]
    }),
];

/// Inline these may be taken after all, so other bytes in their place are dropped.
const PERHAPS_DISCARDED: [(&str, Decoy); 5] = [
    ("unsent ACK", |_, it| {
        vec![it.with(|it| it.ack += 5000).frame()]
    }),
    ("ACK before the SYN", |_, it| {
        vec![it.with(|it| it.ack -= 5000).frame()]
    }),
    ("closed window", |wire, it| {
        vec![
            wire.segment(SERVER, "").with(|it| it.window = 0).frame(),
            it.frame(),
        ]
    }),
    ("data on the repeated SYN", |_, it| {
        vec![it.shifted(-1).with(|it| it.flags = SYN).frame()]
    }),
    ("checksum of zero", |_, it| {
        let mut frame = it.frame();
        frame[50..52].fill(0);
        vec![frame]
    }),
];

/// The window is small, so that a later acknowledgement can say how large it is.
fn open(rig: &mut Rig) -> Wire {
    let wire = Wire::new(1, 1000);
    let [syn, _, ack] = wire.handshake();
    let answer = wire
        .segment(SERVER, "")
        .shifted(-1)
        .with(|it| (it.flags, it.window) = (SYN | ACK, 0));
    rig.passes(&[syn, answer.frame(), ack]);
    wire
}

/// Tells whether all of the request is forwarded. It comes in two segments.
fn request_after(rig: &mut Rig, (name, decoy): (&str, Decoy), request: &str) -> bool {
    let mut wire = open(rig);
    if !name.contains("window") {
        rig.feed(&wire.segment(SERVER, "").frame());
    }
    rig.passes(&decoy(&wire, wire.segment(CLIENT, GOOD)));
    rig.feed(&wire.segment(SERVER, "").frame());
    let passed = rig.passes(&[
        wire.send(CLIENT, &request[..5]),
        wire.send(CLIENT, &request[5..]),
    ]);
    rig.feed(&wire.send(SERVER, ""));
    passed == [true; 2]
}

#[test]
fn a_tap_sees_the_request_behind_any_decoy() {
    for decoy in SURELY_DISCARDED.into_iter().chain(PERHAPS_DISCARDED) {
        let mut rig = Rig::ids(RULES);
        request_after(&mut rig, decoy, EVIL);
        assert_eq!(rig.alerts(), [1], "{}", decoy.0);
        let is_counted = rig.total("weir_tcp_doubtful_segments_total") > 0;
        assert!(is_counted || decoy.0 == "in a reset", "{}", decoy.0);
    }
}

#[test]
fn inline_the_request_behind_any_decoy_is_stopped() {
    for decoy in SURELY_DISCARDED.into_iter().chain(PERHAPS_DISCARDED) {
        assert!(
            !request_after(&mut Rig::ips(RULES), decoy, EVIL),
            "{}",
            decoy.0
        );
    }
}

#[test]
fn inline_a_forged_segment_does_not_break_a_harmless_connection() {
    for decoy in SURELY_DISCARDED {
        let other = "GET /nice HTTP/1.1\r\nHost: b\r\n\r\n";
        assert!(
            request_after(&mut Rig::ips(RULES), decoy, other),
            "{}",
            decoy.0
        );
    }
}

#[test]
fn a_doubtful_segment_is_inspected_once_it_is_acknowledged_or_its_connection_ends() {
    for is_acknowledged in [true, false] {
        let mut rig = Rig::ids(RULES);
        let mut wire = rig.connect(1);
        rig.feed(&wire.segment(CLIENT, EVIL).with(|it| it.flags = PSH).frame());
        assert!(rig.alerts().is_empty());
        wire.send(CLIENT, EVIL);
        match is_acknowledged {
            true => _ = rig.feed(&wire.send(SERVER, "")),
            false => _ = rig.finish(),
        }
        assert_eq!(rig.alerts(), [1]);
    }
}

#[test]
fn data_after_an_acknowledged_fin_is_in_no_stream() {
    for (mut rig, verdict) in [
        (Rig::ids(RULES), Verdict::Forward),
        (Rig::ips(RULES), Verdict::Drop(DropReason::InvalidSegment)),
    ] {
        let wire = rig.connect(1);
        rig.passes(&[
            wire.close(CLIENT),
            wire.segment(SERVER, "").with(|it| it.ack += 1).frame(),
        ]);
        assert_eq!(rig.feed(&wire.segment(CLIENT, EVIL).frame()), verdict);
        assert!(rig.finish().alerts().is_empty());
    }
}

#[test]
fn refused_fast_open_data_does_not_hide_the_request_from_a_tap() {
    let (mut rig, mut wire) = (Rig::ids(RULES), Wire::new(1, 1000));
    rig.feed(
        &wire
            .segment(CLIENT, GOOD)
            .shifted(-1)
            .with(|it| it.flags = SYN)
            .frame(),
    );
    rig.passes(&wire.handshake()[1..]);
    assert_eq!(rig.alerts_for(&wire.send(CLIENT, EVIL)), [1]);
}

#[test]
fn no_syn_or_acknowledgement_that_goes_unanswered_moves_a_stream() {
    let syn = |wire: &Wire, flags, payload| {
        wire.segment(CLIENT, payload)
            .shifted(1 << 30)
            .with(|it| it.flags = flags)
            .frame()
    };
    let wire = Wire::new(1, 1000);
    let [first, answer, last] = wire.handshake();
    let forged_answer = wire
        .segment(CLIENT, "")
        .shifted(1 << 29)
        .with(|it| (it.flags, it.ack) = (SYN | ACK, it.ack + 9));
    let own_answer = forged_answer.clone().with(|it| it.ack = 1001 + (1 << 30));
    for frames in [
        vec![syn(&wire, SYN, GOOD), first.clone(), answer.clone()],
        vec![first.clone(), syn(&wire, SYN, GOOD), answer.clone()],
        vec![first.clone(), answer.clone(), syn(&wire, SYN, "")],
        vec![first.clone(), answer.clone(), forged_answer.frame()],
        vec![
            first.clone(),
            answer.clone(),
            last,
            syn(&wire, SYN, ""),
            own_answer.frame(),
        ],
    ] {
        for mut rig in [Rig::ids(RULES), Rig::ips(RULES)] {
            rig.passes(&frames);
            assert_eq!(
                rig.alerts_for(&wire.clone().send(CLIENT, EVIL)),
                [1],
                "{}",
                frames.len()
            );
        }
    }

    let mut rig = Rig::ips(&[r#"drop tcp (flow:only_stream; content:"secret";)"#]);
    rig.passes(&[
        first,
        answer,
        wire.segment(CLIENT, "")
            .with(|it| it.ack += 1 << 29)
            .frame(),
    ]);
    assert_eq!(rig.alerts_for(&wire.clone().send(SERVER, "secret")), [1]);
}

#[test]
fn a_stream_that_was_picked_up_at_a_decoy_finds_its_place_again() {
    let (mut rig, mut wire) = (
        Rig::ips(&[r#"drop tcp (content:"attack";)"#]),
        Wire::new(1, 1000),
    );
    rig.feed(&wire.segment(CLIENT, "decoy").shifted(1 << 29).frame());
    let frames = [
        (CLIENT, "hello"),
        (SERVER, ""),
        (CLIENT, "att"),
        (CLIENT, "ack"),
    ];
    assert_eq!(
        rig.passes(&frames.map(|(end, text)| wire.send(end, text))),
        [true, true, true, false]
    );
}

#[test]
fn a_garbage_keep_alive_cannot_change_a_byte() {
    let rig = || Rig::ips(&[r#"drop tcp (content:"attack";)"#]);
    let wire = Wire::new(1, 1000);
    let [decoy, head, last] = [("attacX", 0), ("attac", 0), ("k", 5)]
        .map(|(text, at)| wire.segment(CLIENT, text).shifted(at).frame());
    assert_eq!(rig().passes(&[&decoy, &head, &last]), [true, true, false]);
    assert_eq!(rig().passes(&[&decoy, &last, &head]), [true, true, false]);
}

#[test]
fn a_wrong_checksum_around_a_packet_keeps_it_out_of_its_stream() {
    // The places are those of the checksums of IP, UDP and GRE.
    for (wrap, at) in [
        (in_vxlan as fn(&[u8]) -> _, 25),
        (in_vxlan, 41),
        (in_gre, 39),
    ] {
        for mut rig in [Rig::ids(RULES), Rig::ips(RULES)] {
            let mut wire = Wire::new(1, 1000);
            let twice = |frame: &[u8]| in_vxlan(&wrap(frame));
            rig.passes(&wire.handshake().map(|frame| twice(&frame)));
            let mut decoy = wrap(
                &wire
                    .segment(CLIENT, GOOD)
                    .with(|it| it.flags = ACK | FIN)
                    .frame(),
            );
            decoy[at] ^= 1;
            rig.feed(&in_vxlan(&decoy));
            assert_eq!(
                rig.alerts_for(&twice(&wire.send(CLIENT, EVIL))),
                [1],
                "{at}"
            );
        }
    }
}

#[test]
fn an_urgent_byte_splits_no_pattern_whether_its_receiver_reads_it_or_not() {
    let rules = [
        r#"drop http (http.uri; content:"/attack";)"#,
        r#"drop tcp (content:"attack";)"#,
    ];
    for (rule, text, pointer) in [
        (0, "t?ac", 2),
        (0, "?tac", 1),
        (1, "tac?", 4),
        (1, "?", 1),
        (1, " attack ", 3),
    ] {
        let mut rig = Rig::ips(&rules[rule..=rule]);
        let mut wire = rig.connect(1);
        let start = wire.send(CLIENT, "GET /at");
        let urgent =
            (wire.segment(CLIENT, text)).with(|it| (it.flags, it.urgent) = (ACK | URG, pointer));
        wire.next[CLIENT] += text.len() as u32;
        let rest = wire.send(
            CLIENT,
            if text == "?" {
                "tack"
            } else {
                "k HTTP/1.1\r\n\r\n"
            },
        );
        let passes = rig.passes(&[start, urgent.frame(), rest]);
        assert_eq!(passes, [true, text != " attack ", false], "{text}");
        assert_eq!(rig.eve()[0]["anomaly"]["event"], "urgent_data");
    }
}
