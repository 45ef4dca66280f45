//! What `ct_state` says.

use weir_conntrack::*;
use weir_packet::header::tcp_flag::{ACK, FIN, RST, SYN};

use crate::rig::*;

#[test]
fn udp_is_new_until_it_is_answered_and_only_in_its_own_zone() {
    for [client, _, server, _] in FAMILIES {
        let (mut rig, out) = (Rig::new(), from(client, server));
        let (query, answer) = (out.udp(b"q"), out.reversed().udp(b"a"));
        assert_eq!(rig.state(&query, &lookup()), "new");
        assert_eq!(rig.state(&answer, &lookup()), "new");
        assert_eq!(rig.state(&query, &commit()), "new");
        assert_eq!(rig.state(&query, &lookup()), "new");
        assert_eq!(
            rig.state(
                &answer,
                &Request {
                    zone: 1,
                    ..lookup()
                }
            ),
            "new"
        );
        assert_eq!(rig.state(&answer, &lookup()), "est|rpl");
        assert_eq!(rig.state(&query, &lookup()), "est");
        let original = rig.ct(&answer, &lookup()).tracked.original;
        assert_eq!(original, Tuple::new(0, 17, at(client), at(server)));
        assert_eq!((original.src(), original.tp_dst()), (at(client).ip(), 21));
    }
}

#[test]
fn tcp_passes_through_its_phases_and_a_syn_reopens_it() {
    for [client, _, server, _] in FAMILIES {
        let (mut rig, out) = (Rig::new(), from(client, server));
        let back = out.reversed();
        for (frame, state, phase) in [
            (out.tcp(99, 0, SYN, b""), "new", Phase::TcpSynSent),
            (out.tcp(99, 0, SYN, b""), "new", Phase::TcpSynSent),
            (
                back.tcp(499, 100, SYN | ACK, b""),
                "est|rpl",
                Phase::TcpSynRecv,
            ),
            (
                out.tcp(100, 500, ACK, b"hello"),
                "est",
                Phase::TcpEstablished,
            ),
            (
                back.tcp(500 + (1 << 30), 105, ACK, b"far"),
                "inv",
                Phase::TcpEstablished,
            ),
            (
                back.tcp(500, 1 << 30, ACK, b"far"),
                "inv",
                Phase::TcpEstablished,
            ),
            (
                back.tcp(600, 105, RST | ACK, b""),
                "inv",
                Phase::TcpEstablished,
            ),
            (out.tcp(105, 500, FIN, b""), "inv", Phase::TcpEstablished),
            (out.tcp(105, 500, FIN | ACK, b""), "est", Phase::TcpFinWait),
            (
                back.tcp(500, 106, FIN | ACK, b""),
                "est|rpl",
                Phase::TcpTimeWait,
            ),
            (out.tcp(106, 501, ACK, b""), "est", Phase::TcpClose),
            (out.tcp(1 << 31, 0, SYN, b""), "new", Phase::TcpSynSent),
            (
                back.tcp(0, (1 << 31) + 1, RST | ACK, b""),
                "est|rpl",
                Phase::TcpClose,
            ),
        ] {
            assert_eq!(rig.state(&frame, &commit()), state);
            assert_eq!(
                Vec::from_iter(rig.connections().iter().map(|it| it.phase)),
                [phase]
            );
        }
    }
}

#[test]
fn tcp_is_picked_up_in_mid_stream_but_not_by_a_syn_ack() {
    let (mut rig, out) = (Rig::new(), from("10.0.0.1:1", "10.0.0.2:2"));
    assert_eq!(rig.state(&out.tcp(1, 1, SYN | ACK, b""), &commit()), "inv");
    assert_eq!(rig.state(&out.tcp(1, 1, SYN | FIN, b""), &commit()), "inv");
    assert_eq!(rig.state(&out.tcp(1000, 9000, ACK, b"a"), &commit()), "new");
    assert_eq!(
        rig.state(&out.reversed().tcp(9000, 1001, ACK, b"b"), &lookup()),
        "est|rpl"
    );
    // The window scale is unknown, so the largest is assumed.
    assert_eq!(
        rig.state(&out.tcp(1 << 20, 9001, ACK, b"c"), &lookup()),
        "est"
    );
}

#[test]
fn a_window_is_scaled_only_if_both_ends_offer_that() {
    let with_scale = |mut frame: Vec<u8>| {
        frame[46] = 0x60;
        let sum = u16::from_be_bytes([frame[50], frame[51]]);
        let sum = weir_packet::checksum::update(sum, &[0x50, 0], &[0x60, 0]);
        frame[50..52].copy_from_slice(&sum.to_be_bytes());
        frame
    };
    for (server_option, state) in [([1, 3, 3, 7], "est"), ([1; 4], "inv")] {
        let (mut rig, out) = (Rig::new(), from("10.0.0.1:1", "10.0.0.2:2"));
        rig.ct(&with_scale(out.tcp(0, 0, SYN, &[1, 3, 3, 7])), &commit());
        rig.ct(
            &with_scale(out.reversed().tcp(0, 1, SYN | ACK, &server_option)),
            &lookup(),
        );
        assert_eq!(rig.state(&out.tcp(1, 1, ACK, b""), &lookup()), "est");
        assert_eq!(
            rig.state(&out.reversed().tcp(1, 1, ACK, b""), &lookup()),
            "est|rpl"
        );
        assert_eq!(rig.state(&out.tcp(1 << 20, 1, ACK, b"x"), &lookup()), state);
    }
}

#[test]
fn only_a_query_begins_an_icmp_connection_and_each_end_has_its_own() {
    for ([a, _, b, _], [echo, reply]) in FAMILIES.into_iter().zip([[8, 0], [128, 129]]) {
        let (mut rig, out) = (Rig::new(), from(a, b));
        // An id that equals the type must not make an answer look like a query.
        let id = [0, echo, 0, 1];
        assert_eq!(rig.state(&out.icmp(reply, 0, id, b""), &commit()), "inv");
        assert_eq!(rig.state(&out.icmp(echo, 0, id, b""), &commit()), "new");
        assert_eq!(rig.state(&out.icmp(reply, 0, id, b""), &commit()), "inv");
        assert_eq!(
            rig.state(&out.reversed().icmp(echo, 0, id, b""), &lookup()),
            "new"
        );
        let seen = rig.ct(&out.reversed().icmp(reply, 0, id, b""), &lookup());
        assert_eq!(seen.state(), "est|rpl");
        assert_eq!(seen.tracked.original.tp_src(), echo.into());
        assert_eq!(rig.state(&out.icmp(135, 0, id, b""), &commit()), "inv");
    }
}

#[test]
fn an_error_is_related_only_on_its_way_to_the_sender_of_a_known_packet() {
    for [client, other, server, router] in FAMILIES {
        let (mut rig, query) = (Rig::new(), from(client, server).udp(b"q"));
        let error = |to| from(router, to).icmp(3, 0, [0; 4], ip(&query));
        assert_eq!(rig.state(&error(client), &commit()), "inv");
        rig.ct(&query, &commit());
        assert_eq!(rig.state(&error(client), &lookup()), "rel|rpl");
        assert_eq!(rig.state(&error(other), &lookup()), "inv");
        assert_eq!(rig.state(&query, &lookup()), "new");
    }
}

#[test]
fn a_wrong_checksum_is_invalid_unless_it_is_unfinished() {
    let (mut rig, out) = (Rig::new(), from("10.0.0.1:1", "10.0.0.2:2"));
    rig.ct(&out.udp(b"q"), &commit());
    rig.ct(&out.reversed().udp(b"a"), &lookup());
    for place in [24, 40, 42] {
        let mut frame = out.udp(b"q");
        frame[place] ^= 1;
        assert_eq!(rig.state(&frame, &lookup()), "inv");
    }
    assert_eq!(rig.metric("invalid_total", &[("reason", "malformed")]), 3);

    let (mut frame, mut tracked, now) = (out.udp(&[7; 3000]), Tracked::default(), rig.now());
    frame[40] ^= 1;
    let head = Packet {
        len: 3028,
        checksum: Checksum::Unfinished,
        ..Packet::new(&mut frame[14..100])
    };
    assert_eq!(
        rig.tracker.track(head, &lookup(), now, &mut tracked),
        Outcome::Pass
    );
    assert_eq!(tracked.state, CtState::TRK | CtState::EST);
}

#[test]
fn force_turns_a_connection_round_and_forgets_its_mark() {
    let (mut rig, out) = (Rig::new(), from("10.0.0.1:1", "10.0.0.2:2"));
    let (mark, force) = (
        Masked { value: 5, mask: 7 },
        Request {
            force: true,
            ..commit()
        },
    );
    rig.ct(&out.udp(b""), &Request { mark, ..commit() });
    assert_eq!(rig.ct(&out.udp(b""), &force).tracked.mark, 5);
    let answer = rig.ct(&out.reversed().udp(b""), &lookup());
    let turned = rig.again(answer, &force);
    assert_eq!((&*turned.state(), turned.tracked.mark), ("new", 0));
    assert_eq!(rig.state(&out.udp(b""), &lookup()), "est|rpl");
}

#[test]
fn a_dry_tracker_translates_and_changes_nothing() {
    let ([client, public, server, _], mut rig) = (FAMILIES[0], Rig::new());
    let mut dry = Rig {
        tracker: Tracker::dry(rig.table().clone()),
        seconds: START,
    };
    let (query, snat) = (
        from(client, server).udp(b""),
        translate(Nat::Src(range(public))),
    );
    dry.check(&query, &snat, "new|snat", &from(public, server).udp(b""));
    assert_eq!(rig.connections(), []);
    rig.ct(&query, &snat);
    assert_eq!(
        dry.state(&from(server, public).udp(b""), &lookup()),
        "est|rpl|dnat"
    );
    assert_eq!(rig.connections()[0].phase, Phase::UdpFirst);
}
