//! Floods, time-outs, odd clocks and odd packets.

use weir_conntrack::*;
use weir_packet::build::Builder;
use weir_packet::header::tcp_flag::{ACK, SYN};
use weir_packet::{DropReason, Fragment};

use crate::rig::*;

fn client(number: u16) -> Builder {
    Builder::new(([10, 0, 0, 1], number + 1), ([10, 0, 0, 2], 80))
}

fn establish(rig: &mut Rig, number: u16, zone: u16) -> Outcome {
    let outcome = rig
        .ct(&client(number).udp(b""), &Request { zone, ..commit() })
        .outcome;
    rig.ct(
        &client(number).reversed().udp(b""),
        &Request { zone, ..lookup() },
    );
    outcome
}

#[test]
fn a_syn_flood_that_is_answered_evicts_only_its_own_kind() {
    let mut rig = Rig::with(|config| config.limit = 100);
    (0..90).for_each(|number| assert_eq!(establish(&mut rig, number, 0), Outcome::Pass));
    for number in 0..5000 {
        assert_eq!(
            rig.ct(&client(number).tcp(0, 0, SYN, b""), &commit())
                .outcome,
            Outcome::Pass
        );
        rig.ct(
            &client(number).reversed().tcp(0, 1, SYN | ACK, b""),
            &lookup(),
        );
    }
    assert_eq!(rig.metric("removed_total", &[("reason", "evicted")]), 4990);
    (90..100).for_each(|number| assert_eq!(establish(&mut rig, number, 0), Outcome::Pass));
    assert_eq!(
        establish(&mut rig, 100, 0),
        Outcome::Drop(DropReason::ConntrackFull)
    );
    assert!((0..100).all(|number| rig.state(&client(number).udp(b""), &lookup()) == "est"));
    assert_eq!(rig.metric("connections", &[("state", "established")]), 100);
}

#[test]
fn a_flood_in_a_limited_zone_leaves_other_zones_alone() {
    let mut rig = Rig::with(|config| config.zone_limits = [(7, 10)].into());
    rig.ct(&client(0).udp(b""), &commit());
    for number in 0..5000 {
        rig.ct(
            &client(number).udp(b""),
            &Request {
                zone: 7,
                ..commit()
            },
        );
    }
    assert_eq!(rig.connections().len(), 11);
    assert_eq!(
        rig.state(&client(0).reversed().udp(b""), &lookup()),
        "est|rpl"
    );
    (0..10).for_each(|number| assert_eq!(establish(&mut rig, number, 7), Outcome::Pass));
    assert_eq!(
        establish(&mut rig, 10, 7),
        Outcome::Drop(DropReason::ZoneFull)
    );
    assert_eq!(rig.table().flush_zone(7), 10);
    assert_eq!(establish(&mut rig, 10, 7), Outcome::Pass);
}

#[test]
fn a_connection_lives_while_it_is_used_and_then_for_its_zones_time_out() {
    let mut short = Timeouts::default();
    short.set(Phase::UdpMultiple, 5);
    let mut rig = Rig::with(|config| config.zone_timeouts = [(7, short)].into());
    let (query, zoned) = (
        client(0).udp(b""),
        Request {
            zone: 7,
            ..lookup()
        },
    );
    assert_eq!(
        [0, 7].map(|zone| establish(&mut rig, 0, zone)),
        [Outcome::Pass; 2]
    );
    for (wait, state) in [(5, "est"), (5, "est"), (6, "new")] {
        rig.seconds += wait;
        assert_eq!(rig.state(&query, &zoned), state);
    }
    rig.sweep();
    assert_eq!(rig.metric("connections", &[]), 1);
    assert_eq!(rig.state(&query, &lookup()), "est");
}

#[test]
fn a_clock_that_steps_back_neither_ends_a_connection_nor_keeps_it_for_good() {
    let mut rig = Rig::new();
    rig.seconds = u64::MAX;
    assert_eq!(establish(&mut rig, 0, 0), Outcome::Pass);
    rig.seconds = 0;
    assert_eq!(rig.state(&client(0).udp(b""), &lookup()), "est");
    rig.sweep();
    rig.seconds = 31;
    assert_eq!(rig.connections(), []);
}

#[test]
fn no_damaged_packet_causes_a_panic() {
    let mut random = fastrand::Rng::with_seed(1);
    for [client, public, server, router] in FAMILIES {
        let (mut rig, out) = (Rig::new(), from(client, server));
        let fragment = |offset| {
            Some(Fragment {
                id: 1,
                offset,
                more: true,
            })
        };
        let seeds = [
            out.tcp(0, 0, SYN, b""),
            from(server, public).tcp(0, 1, SYN | ACK, b""),
            out.tcp(1, 1, ACK, b"PORT 10,0,0,1,1,1\r\n"),
            out.tcp(1, 1, ACK, b"EPRT |2|fd00::1|9|\r\n"),
            out.udp(b"\0\x01"),
            from(server, public).udp(b""),
            out.ip(132, None, &[1; 16]),
            out.ip(6, fragment(0), &[0x50; 24]),
            out.ip(6, fragment(24), &[0; 8]),
            from(router, public).icmp(3, 0, [0; 4], ip(&from(public, server).udp(b"\0\x01"))),
        ];
        for _ in 0..30_000 {
            let mut bytes = ip(random.choice(&seeds).unwrap()).to_vec();
            let len = bytes.len();
            (0..random.u8(..3)).for_each(|_| bytes[random.usize(..len)] = random.u8(..));
            let present = if random.bool() {
                len
            } else {
                random.usize(..len)
            };
            let checksum = *random
                .choice(&[Checksum::Unverified, Checksum::Good, Checksum::Unfinished])
                .unwrap();
            let packet = Packet {
                len,
                checksum,
                ..Packet::new(&mut bytes[..present])
            };
            let alg = random.choice([Alg::Ftp, Alg::Tftp]);
            let (request, mut tracked, now) = (
                Request {
                    alg,
                    ..translate(Nat::Src(range(public)))
                },
                Tracked::default(),
                rig.now(),
            );
            let outcome = rig.tracker.track(packet, &request, now, &mut tracked);
            assert!(
                tracked.state.has(CtState::TRK)
                    || matches!(outcome, Outcome::Wait | Outcome::Drop(_))
            );
            rig.seconds += u64::from(random.u8(..) == 0) * 100_000;
        }
    }
}
