//! A blocklist with the test at the other end of its channel, so that every answer comes when it is
//! told to.

use std::collections::HashMap;
use std::iter::from_fn;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use weir_delayed::Policy;
use weir_measure::{Stats, Timestamp};
use weir_packet::build::Builder;
use weir_packet::{Datagram, DropReason, FlowKey, Link};
use weir_reputation::{
    Blocklist, BlocklistConfig, BlocklistVerdict, Channel, Failure, HomeNet, Limits, Listing,
    MAX_HELD_BUFFERS, Names, OnFailure, Reply, Responder,
};
use weir_rules::Variables;

const LIMITS: Limits = Limits {
    entries: 4096,
    policy: Policy::LruMad,
    rate: 1000.0,
    timeout: Duration::from_secs(1),
};
const CLIENT: ([u8; 4], u16) = ([10, 0, 0, 1], 40_000);
const RESOLVER: ([u8; 4], u16) = ([10, 0, 0, 53], 53);

fn host(number: u32) -> IpAddr {
    Ipv4Addr::from_bits(0x6400_0000 + number).into()
}

fn flow_from(number: u32) -> FlowKey {
    FlowKey::new((host(number), 443).into(), CLIENT.into(), 6)
}

fn at(millis: u64) -> Timestamp {
    Timestamp::from_secs(1000) + Duration::from_millis(millis)
}

fn clean<T>(seconds: u64) -> Reply<T> {
    Reply {
        found: Ok(None),
        ttl: Some(Duration::from_secs(seconds)),
    }
}

fn listed() -> Reply<Listing> {
    let listing = Listing {
        zone: "bl.example".parse().unwrap(),
        code: Ipv4Addr::new(127, 0, 0, 2),
    };
    Reply {
        found: Ok(Some(listing)),
        ttl: Some(Duration::from_secs(300)),
    }
}

struct Rig {
    blocklist: Blocklist<u32>,
    responder: Responder<Listing>,
}

impl Rig {
    fn new(inline: bool, on_failure: OnFailure) -> Self {
        let (channel, responder) = Channel::open();
        let config = BlocklistConfig {
            home: HomeNet::new(&Variables::default()),
            zones: vec!["bl.example".parse().unwrap()],
            resolver: RESOLVER.into(),
            inline,
            on_failure,
            limits: LIMITS,
        };
        Self {
            blocklist: Blocklist::new(config, channel),
            responder,
        }
    }

    fn strict() -> Self {
        Self::new(true, OnFailure::Drop)
    }

    /// Packet number `packet`, from `host(from)`.
    fn send(&mut self, from: u32, packet: u32, millis: u64) -> Option<Result<(), DropReason>> {
        self.blocklist
            .check(&flow_from(from), packet, 1, at(millis))
            .map(|verdict| verdict.1)
    }

    fn questions(&self) -> Vec<IpAddr> {
        from_fn(|| self.responder.next_question()).collect()
    }

    fn released(&mut self, millis: u64) -> Vec<BlocklistVerdict<u32>> {
        from_fn(|| self.blocklist.release(at(millis))).collect()
    }

    fn answer(
        &mut self,
        about: u32,
        reply: Reply<Listing>,
        millis: u64,
    ) -> Vec<BlocklistVerdict<u32>> {
        self.responder.reply(host(about), reply);
        self.released(millis)
    }

    fn count(&self, metric: &str, result: &'static str) -> u64 {
        let mut stats = Stats::default();
        self.blocklist.report(&mut stats);
        stats.total(metric, &[("result", result)])
    }
}

#[test]
fn a_burst_waits_in_order_for_one_lookup() {
    let mut rig = Rig::strict();
    assert!((0..3).all(|packet| rig.send(1, packet, 0).is_none()));
    assert_eq!((rig.questions(), rig.released(5)), (vec![host(1)], vec![]));
    assert_eq!(
        rig.answer(1, clean(60), 10),
        [(0, Ok(())), (1, Ok(())), (2, Ok(()))]
    );
    assert_eq!(rig.send(1, 3, 11), Some(Ok(())));
    assert_eq!(
        ["miss", "delayed_hit", "hit"].map(|result| rig.count("weir_dns_requests_total", result)),
        [1, 2, 1]
    );
}

#[test]
fn a_listed_address_raises_one_alert_for_each_connection_in_either_mode() {
    for inline in [true, false] {
        let mut rig = Rig::new(inline, OnFailure::Pass);
        let other = FlowKey::new(CLIENT.into(), (host(1), 80).into(), 6);
        let mut verdicts: Vec<_> = (0..3).filter_map(|packet| rig.send(1, packet, 0)).collect();
        verdicts.extend(
            rig.answer(1, listed(), 10)
                .into_iter()
                .map(|verdict| verdict.1),
        );
        verdicts.extend(rig.send(1, 3, 20));
        verdicts.extend(
            rig.blocklist
                .check(&other, 4, 1, at(30))
                .map(|verdict| verdict.1),
        );
        assert_eq!(
            verdicts,
            [if inline {
                Err(DropReason::Listed)
            } else {
                Ok(())
            }; 5]
        );
        let alerts: Vec<_> = from_fn(|| rig.blocklist.next_hit())
            .map(|seen| (seen.flow, seen.time, seen.blocked))
            .collect();
        assert_eq!(
            alerts,
            [(flow_from(1), at(0), inline), (other, at(30), inline)]
        );
    }
}

#[test]
fn a_failure_is_no_listing_and_follows_the_flag() {
    for (on_failure, expected) in [
        (OnFailure::Pass, Ok(())),
        (OnFailure::Drop, Err(DropReason::Unchecked)),
    ] {
        let mut rig = Rig::new(true, on_failure);
        assert!((1..4).all(|from| rig.send(from, from, 0).is_none()));
        assert_eq!(rig.answer(1, Failure::Server.into(), 10), [(1, expected)]);
        assert_eq!(rig.answer(2, Failure::List.into(), 10), [(2, expected)]);
        assert_eq!(
            (rig.released(999), rig.released(1000)),
            (vec![], vec![(3, expected)])
        );
        assert_eq!(rig.blocklist.next_hit(), None);

        // It is tried again with nobody waiting, and the answer then takes over.
        rig.questions();
        assert_eq!(
            (rig.send(3, 4, 1500), rig.questions()),
            (Some(expected), vec![])
        );
        assert_eq!(
            (rig.send(3, 5, 2000), rig.questions()),
            (Some(expected), vec![host(3)])
        );
        rig.answer(3, listed(), 2010);
        assert_eq!(rig.send(3, 6, 2020), Some(Err(DropReason::Listed)));
    }
}

#[test]
fn a_reply_that_comes_too_late_does_not_answer_the_next_lookup() {
    let mut rig = Rig::strict();
    rig.send(1, 0, 0);
    rig.released(1000);
    rig.answer(1, Failure::Timeout.into(), 1001);
    assert_eq!((rig.send(1, 1, 9000), rig.released(9001)), (None, vec![]));
    assert_eq!(rig.answer(1, clean(60), 9010), [(1, Ok(()))]);
}

#[test]
fn an_answer_lasts_for_its_ttl_and_a_failed_renewal_does_not_shorten_it() {
    let mut rig = Rig::strict();
    rig.send(1, 0, 0);
    rig.answer(1, clean(80), 0);
    rig.questions();
    assert_eq!(
        (rig.send(1, 1, 69_999), rig.questions()),
        (Some(Ok(())), vec![])
    );
    assert_eq!(
        (rig.send(1, 2, 70_000), rig.questions()),
        (Some(Ok(())), vec![host(1)])
    );
    rig.answer(1, Failure::Server.into(), 70_010);
    assert_eq!(
        (rig.send(1, 3, 79_999), rig.questions()),
        (Some(Ok(())), vec![])
    );
    assert_eq!(
        (rig.send(1, 4, 80_000), rig.questions()),
        (None, vec![host(1)])
    );
}

#[test]
fn a_new_address_for_every_packet_takes_nothing_from_those_in_use_or_from_home() {
    const REGULARS: u32 = 50;
    let (mut rig, mut strangers, mut queries) = (Rig::strict(), 1000.., 0);
    for from in 0..REGULARS {
        rig.send(from, 0, 0);
        rig.answer(from, clean(2), 0);
    }
    rig.questions();
    for millis in (0..10_000).step_by(10) {
        for from in strangers.by_ref().take(100) {
            rig.send(from, 1, millis);
        }
        assert!(
            (0..REGULARS).all(|from| rig.send(from, 0, millis) == Some(Ok(()))),
            "at {millis} ms"
        );
        let outbound = FlowKey::new(
            CLIENT.into(),
            (host(100 + millis as u32 / 20), 443).into(),
            6,
        );
        assert_ne!(
            rig.blocklist.check(&outbound, 2, 1, at(millis)),
            Some((2, Err(DropReason::Unchecked)))
        );
        for address in rig.questions() {
            rig.responder.reply(address, clean(2));
            queries += 1;
        }
        rig.released(millis + 9);
    }
    assert!((10_000..=11_000).contains(&queries), "{queries}");
    // Every regular was renewed in time, and none lived on an expired answer.
    assert_eq!(
        rig.count("weir_dns_requests_total", "hit"),
        u64::from(REGULARS) * 1000 + 500
    );
}

#[test]
fn a_full_room_refuses_the_flood_and_still_has_a_place_for_others() {
    let mut rig = Rig::strict();
    let refused = (0..50_000)
        .filter(|packet| rig.send(packet % 100, 0, 0) == Some(Err(DropReason::NoRoom)))
        .count();
    assert_eq!(refused + rig.blocklist.held(), 50_000);
    assert!((MAX_HELD_BUFFERS / 2..=MAX_HELD_BUFFERS).contains(&rig.blocklist.held()));
    assert!((0..8).all(|packet| rig.send(500, packet, 1).is_none()));
    assert_eq!(rig.released(1001).len(), 50_008 - refused);
    assert!(!rig.blocklist.is_waiting());
}

#[test]
fn a_flood_of_connections_from_one_listed_address_hides_no_other() {
    let mut rig = Rig::strict();
    for from in [1, 2] {
        rig.send(from, 0, 0);
        rig.answer(from, listed(), 0);
    }
    for (from, port) in (1..5000).map(|port| (1, port)).chain([(2, 1)]) {
        rig.blocklist.check(
            &FlowKey::new((host(from), port).into(), CLIENT.into(), 17),
            0,
            1,
            at(1),
        );
    }
    let alerts: Vec<_> = from_fn(|| rig.blocklist.next_hit()).collect();
    assert!(alerts.len() < 1000);
    assert_eq!(alerts.last().unwrap().address, host(2));
}

#[test]
fn whenever_answers_come_each_connection_keeps_its_order_and_nothing_waits_past_the_time_out() {
    let (mut rig, mut random) = (Rig::new(true, OnFailure::Pass), fastrand::Rng::with_seed(1));
    let (mut sent, mut last_out, mut open, mut out) = (Vec::new(), HashMap::new(), Vec::new(), 0);
    for millis in (0..300_000).step_by(50) {
        open.extend(rig.questions());
        if !open.is_empty() && random.u8(..5) == 0 {
            let reply = if random.bool() {
                clean(1)
            } else {
                Failure::Server.into()
            };
            rig.responder
                .reply(open.swap_remove(random.usize(..open.len())), reply);
        }
        let mut verdicts = rig.released(millis);
        if millis < 298_000 {
            let [src, dst] = [(); 2].map(|()| SocketAddr::new(host(random.u32(..12)), 1));
            sent.push((FlowKey::new(src, dst, 17), millis));
            verdicts.extend(rig.blocklist.check(
                &sent[sent.len() - 1].0,
                sent.len() as u32 - 1,
                1,
                at(millis),
            ));
        }
        for (packet, _) in verdicts {
            let (flow, since) = sent[packet as usize];
            assert!(last_out.insert(flow.both_ways(), packet) < Some(packet));
            assert!(millis - since <= 1000);
            out += 1;
        }
    }
    assert_eq!(out, sent.len());
}

#[test]
fn home_and_weirs_own_lookups_are_not_looked_up() {
    let mut rig = Rig::strict();
    let mut is_asked_about = |builder: Builder, name: &[u8]| {
        let frame = builder.udp(&[&[0; 12], name, &[0, 0, 1, 0, 1]].concat());
        if let Some(flow) = rig
            .blocklist
            .flow_to_check(&Datagram::of(&frame, Link::Ethernet).unwrap(), at(0))
        {
            rig.blocklist.check(&flow, 0, 1, at(0));
        }
        !rig.questions().is_empty()
    };
    let (own, other) = (
        b"\x012\x010\x010\x03127\x02BL\x07example",
        b"\x03www\x07example",
    );
    for local in [
        [192, 168, 1, 1],
        [224, 0, 0, 251],
        [169, 254, 0, 1],
        [255; 4],
        [0; 4],
    ] {
        assert!(!is_asked_about(Builder::new(CLIENT, (local, 9)), b""));
    }
    let (recursion, forwarded) = (
        Builder::new((RESOLVER.0, 999), (host(1), 53)),
        Builder::new(CLIENT, (host(2), 53)),
    );
    for (query, name) in [(recursion, &other[..]), (forwarded, own)] {
        assert!(!is_asked_about(query, name) && !is_asked_about(query.reversed(), name));
    }
    // Nobody outside gets past the lists by looking like a reply or a query.
    assert!(is_asked_about(Builder::new(CLIENT, (host(3), 53)), other));
    assert!(is_asked_about(
        Builder::new((host(4), 53), (RESOLVER.0, 22)),
        own
    ));
    assert!(is_asked_about(
        Builder::new((host(5), 999), (CLIENT.0, 53)),
        own
    ));
}

#[test]
fn events_wait_in_order_for_their_names_and_leave_without_them_at_the_time_out() {
    let (channel, responder) = Channel::open();
    let mut names = Names::new(LIMITS, channel);
    names.push("alert", Some([host(1), host(2)]), at(0));
    names.push("flow", None, at(1));
    responder.reply(
        host(1),
        Reply {
            found: Ok(Some("one.example".into())),
            ttl: None,
        },
    );
    assert_eq!(names.pop(at(999)), None);
    assert_eq!(
        names.pop(at(1000)),
        Some(("alert", [Some("one.example".into()), None]))
    );
    assert_eq!(names.pop(at(1000)), Some(("flow", [None, None])));
}
