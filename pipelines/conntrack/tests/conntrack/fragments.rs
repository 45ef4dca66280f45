//! Fragments follow the first of their datagram.

use std::time::Duration;

use weir_conntrack::*;
use weir_packet::Fragment;
use weir_packet::build::Builder;
use weir_packet::header::tcp_flag::SYN;

use crate::rig::*;

fn fragments(ends: Builder, id: u32) -> [Vec<u8>; 3] {
    let whole = ends.udp(&[7; 64]);
    let udp = &whole[whole.len() - 72..];
    [0, 24, 48].map(|offset| {
        let fragment = Fragment {
            id,
            offset,
            more: offset < 48,
        };
        ends.ip(17, Some(fragment), &udp[offset.into()..][..24])
    })
}

#[test]
fn every_fragment_gets_the_state_and_translation_of_the_first_at_each_ct() {
    for [client, public, server, _] in FAMILIES {
        let (mut rig, snat) = (Rig::new(), translate(Nat::Src(range(public))));
        let (inside, outside) = (
            fragments(from(client, server), 1),
            fragments(from(public, server), 1),
        );
        let early = rig.ct(&inside[2], &lookup());
        assert_eq!((early.outcome, &early.frame), (Outcome::Wait, &inside[2]));
        let awaited = rig.tracker.datagram();
        for (frame, expected) in inside.iter().zip(&outside) {
            let first = rig.ct(frame, &lookup());
            assert_eq!(
                (&*first.state(), &first.frame, rig.tracker.datagram()),
                ("new", frame, awaited)
            );
            assert_eq!(first.outcome == Outcome::Release, *frame == inside[0]);
            let second = rig.again(first, &snat);
            assert_eq!((&*second.state(), &second.frame), ("new|snat", expected));
        }
        for (frame, expected) in fragments(from(server, public), 2)
            .iter()
            .zip(fragments(from(server, client), 2))
        {
            rig.check(frame, &lookup(), "est|rpl|dnat", &expected);
        }
    }
}

#[test]
fn a_fragment_cannot_split_or_overwrite_a_tcp_header() {
    let (mut rig, ends) = (Rig::new(), from("10.0.0.1:1", "10.0.0.2:2"));
    let tcp = &ends.tcp(0, 0, SYN, &[0; 4])[34..];
    let part = |id, offset, bytes| {
        ends.ip(
            6,
            Some(Fragment {
                id,
                offset,
                more: true,
            }),
            bytes,
        )
    };
    assert_eq!(rig.state(&part(1, 0, &tcp[..8]), &commit()), "inv");
    assert_eq!(rig.state(&part(1, 8, &tcp[8..]), &commit()), "inv");
    assert_eq!(rig.state(&part(2, 0, tcp), &commit()), "new");
    assert_eq!(rig.state(&part(2, 8, &tcp[8..]), &commit()), "inv");
    assert_eq!(rig.state(&part(2, 24, &tcp[8..]), &commit()), "new");
}

#[test]
fn each_waiting_fragment_is_released_or_given_up_once() {
    let (mut rig, mut waiting, mut given_up) = (Rig::new(), Waiting::default(), 0);
    for number in 0..3000 {
        let frame = &fragments(from("10.0.0.1:1", "10.0.0.2:2"), number / 2)[1];
        assert_eq!(rig.ct(frame, &lookup()).outcome, Outcome::Wait);
        given_up += waiting.hold(rig.tracker.datagram(), frame.clone(), number, rig.now());
    }
    assert_eq!((waiting.len(), given_up), (1024, 3000 - 1024));
    let released = waiting.release(&rig.tracker.datagram());
    assert_eq!(
        Vec::from_iter(released.into_iter().map(|(_, token)| token)),
        [2998, 2999]
    );
    assert_eq!(waiting.expire(rig.now()), 0);
    assert_eq!(waiting.expire(rig.now() + Duration::from_secs(2)), 1022);
}
