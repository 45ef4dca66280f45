//! Translation. A translated packet must equal one that was built with the new tuple.

use std::collections::HashSet;

use weir_conntrack::*;
use weir_packet::DropReason;
use weir_packet::build::Builder;
use weir_packet::header::tcp_flag::{ACK, SYN};

use crate::rig::*;

fn sctp(ends: Builder) -> Vec<u8> {
    let mut packet = [ends.src.port(), ends.dst.port()]
        .map(u16::to_be_bytes)
        .concat();
    packet.extend([9, 9, 9, 9, 0, 0, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8]);
    let crc = crc32c::crc32c(&packet);
    packet[8..12].copy_from_slice(&crc.to_le_bytes());
    ends.ip(132, None, &packet)
}

#[test]
fn both_directions_are_translated_with_right_checksums() {
    type Make = fn(Builder, bool) -> Vec<u8>;
    let protocols: [Make; 3] = [
        |ends, _| ends.udp(b"odd"),
        |ends, is_reply| ends.tcp(0, 1, if is_reply { SYN | ACK } else { SYN }, b""),
        |ends, _| sctp(ends),
    ];
    for ([client, public, server, _], make) in FAMILIES
        .into_iter()
        .flat_map(|it| protocols.map(|make| (it, make)))
    {
        let (inside, to) = (
            from(client, server),
            NatRange {
                ports: Some((80, 80)),
                ..range(public)
            },
        );
        let moved = (at(public).ip(), 80).into();
        for (nat, outside, states) in [
            (
                Nat::Src(to),
                Builder {
                    src: moved,
                    ..inside
                },
                ["new|snat", "est|rpl|dnat"],
            ),
            (
                Nat::Dst(to),
                Builder {
                    dst: moved,
                    ..inside
                },
                ["new|dnat", "est|rpl|snat"],
            ),
        ] {
            let mut rig = Rig::new();
            rig.check(
                &make(inside, false),
                &translate(nat),
                states[0],
                &make(outside, false),
            );
            let answer = make(outside.reversed(), true);
            rig.check(&answer, &Request::default(), "est|rpl", &answer);
            rig.check(
                &answer,
                &lookup(),
                states[1],
                &make(inside.reversed(), true),
            );
        }
    }
}

#[test]
fn a_second_ct_finds_the_translated_packet_and_leaves_it_so() {
    let ([client, public, server, _], mut rig) = (FAMILIES[0], Rig::new());
    let query = from(client, server).udp(b"");
    rig.ct(&query, &translate(Nat::Src(range(public))));
    let first = rig.ct(&query, &lookup());
    let second = rig.again(
        first.clone(),
        &Request {
            mark: Masked { value: 3, mask: 3 },
            ..commit()
        },
    );
    assert_eq!((second.state(), second.frame), (first.state(), first.frame));
    assert_eq!(
        Vec::from_iter(rig.connections().iter().map(|it| it.mark)),
        [3]
    );

    // Another action has rewritten this one in between, so it is no longer of that connection.
    let mut rewritten = rig.ct(&query, &lookup());
    rewritten.frame = from(public, "192.0.2.7:7").udp(b"");
    assert_eq!(rig.again(rewritten, &lookup()).tracked.handle, None);
}

#[test]
fn an_error_and_the_packet_that_it_quotes_are_translated() {
    for [client, public, server, router] in FAMILIES {
        let error = |src, dst, quoted: Vec<u8>| from(src, dst).icmp(3, 1, [0; 4], ip(&quoted));
        let udp = |src, dst| from(src, dst).udp(b"q");
        let mut rig = Rig::new();
        rig.ct(&udp(client, server), &translate(Nat::Src(range(public))));
        let inward = error(router, client, udp(client, server));
        rig.check(
            &error(router, public, udp(public, server)),
            &lookup(),
            "rel|rpl|dnat",
            &inward,
        );
        let outward = error(public, server, udp(server, public));
        rig.check(
            &error(client, server, udp(server, client)),
            &lookup(),
            "rel|snat",
            &outward,
        );

        // Only eight bytes of this one are quoted, which end before its checksum.
        let cut = |src| {
            Vec::from(
                from(src, server)
                    .tcp(0, 0, SYN, b"")
                    .split_last_chunk::<12>()
                    .unwrap()
                    .0,
            )
        };
        rig.ct(
            &from(client, server).tcp(0, 0, SYN, b""),
            &translate(Nat::Src(range(public))),
        );
        rig.check(
            &error(router, public, cut(public)),
            &lookup(),
            "rel|rpl|dnat",
            &error(router, client, cut(client)),
        );
    }
}

#[test]
fn clients_with_one_port_or_one_ping_id_get_their_own_answers() {
    let ([_, public, server, _], mut rig) = (FAMILIES[0], Rig::new());
    let snat = translate(Nat::Src(range(public)));
    for number in 1..100 {
        let inside = from(&format!("10.0.0.{number}:4000"), server);
        rig.ct(&inside.udp(b""), &snat);
        let port = rig.connections().pop().unwrap().reply.tp_dst();
        assert!(port >= 1024 && (port == 4000) == (number == 1));
        let outside = Builder::new(at(server), (at(public).ip(), port));
        rig.check(
            &outside.udp(b""),
            &lookup(),
            "est|rpl|dnat",
            &inside.reversed().udp(b""),
        );

        let sent = rig.ct(&inside.icmp(8, 0, [0, 7, 0, 1], b"x"), &snat).frame;
        let rest = sent[38..42].try_into().unwrap();
        assert_eq!(ip(&sent), ip(&outside.reversed().icmp(8, 0, rest, b"x")));
        let answer = inside.reversed().icmp(0, 0, [0, 7, 0, 1], b"x");
        rig.check(
            &outside.icmp(0, 0, rest, b"x"),
            &lookup(),
            "est|rpl|dnat",
            &answer,
        );
    }
}

#[test]
fn a_range_is_used_up_before_a_connection_is_refused() {
    let addresses = Some((at("203.0.113.1:0").ip(), at("203.0.113.2:0").ip()));
    for port_choice in [PortChoice::Keep, PortChoice::Hash, PortChoice::Random] {
        let mut rig = Rig::new();
        let snat = translate(Nat::Src(NatRange {
            addresses,
            ports: Some((100, 109)),
            port_choice,
            persistent: false,
        }));
        let mut send = |port| {
            rig.ct(
                &from(&format!("10.0.0.1:{port}"), "10.0.0.2:2").udp(b""),
                &snat,
            )
            .outcome
        };
        assert!((1..=20).all(|port| send(port) == Outcome::Pass));
        assert_eq!(send(21), Outcome::Drop(DropReason::ConntrackClash));
        assert!(
            rig.connections()
                .iter()
                .all(|it| (100..110).contains(&it.reply.tp_dst()))
        );
    }
}

#[test]
fn persistent_gives_a_client_one_address_for_every_server_and_every_table() {
    let addresses = Some((at("203.0.113.1:0").ip(), at("203.0.113.250:0").ip()));
    let snat = translate(Nat::Src(NatRange {
        addresses,
        persistent: true,
        ..NatRange::default()
    }));
    let chosen = |client: u8, server: u8| {
        let mut rig = Rig::new();
        rig.ct(
            &Builder::new(([10, 0, 0, client], 1), ([10, 1, 0, server], 1)).udp(b""),
            &snat,
        );
        rig.connections()[0].reply.dst()
    };
    assert_eq!(
        HashSet::<_>::from_iter((1..20).map(|server| chosen(1, server))).len(),
        1
    );
    assert!(HashSet::<_>::from_iter((1..20).map(|client| chosen(client, 1))).len() > 10);
}

#[test]
fn all_zero_snat_changes_only_a_port_that_clashes() {
    let (mut rig, zero) = (Rig::new(), translate(Nat::Src(range("0.0.0.0:0"))));
    let (backend, free) = ("10.9.0.1:80", from("10.0.0.1:5000", "10.9.0.1:80").udp(b""));
    rig.check(&free, &zero, "new", &free);
    rig.ct(
        &from("10.0.0.1:4000", "192.0.2.80:80").udp(b""),
        &translate(Nat::Dst(range(backend))),
    );
    let direct = from("10.0.0.1:4000", backend).udp(b"");
    assert_eq!(
        rig.ct(&direct, &commit()).outcome,
        Outcome::Drop(DropReason::ConntrackClash)
    );
    assert_eq!(rig.state(&direct, &zero), "new|snat");
    let reply = rig.connections()[2].reply;
    assert!(reply.dst() == at("10.0.0.1:0").ip() && reply.tp_dst() != 4000);
}

#[test]
fn udp_without_a_checksum_gets_none() {
    let ([client, public, server, _], mut rig) = (FAMILIES[0], Rig::new());
    let bare = |src, dst| [&from(src, dst).udp(b"")[..40], &[0, 0]].concat();
    rig.check(
        &bare(client, server),
        &translate(Nat::Src(range(public))),
        "new|snat",
        &bare(public, server),
    );
    for _ in 0..2 {
        rig.check(
            &bare(server, public),
            &lookup(),
            "est|rpl|dnat",
            &bare(server, client),
        );
    }
}
