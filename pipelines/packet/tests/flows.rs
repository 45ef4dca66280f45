//! Flow keys, against the endpoints that frames were built from.

use std::net::SocketAddr;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use weir_packet::build::Builder;
use weir_packet::{Datagram, FlowKey, Fragment, Link};

fn builders() -> [Builder; 2] {
    let end = |text: &str| text.parse::<SocketAddr>().unwrap();
    [
        Builder::new(end("192.0.2.1:53"), end("198.51.100.7:40000")),
        Builder::new(end("[2001:db8::1]:53"), end("[fd00::7]:40000")),
    ]
}

fn flow(frame: &[u8]) -> FlowKey {
    FlowKey::of(frame, Link::Ethernet).unwrap()
}

#[test]
fn a_frame_cut_short_by_a_snap_length_keeps_its_flow() {
    for builder in builders() {
        let key = flow(&builder.udp(&[0; 1000])[..60]);
        assert_eq!(key, FlowKey::new(builder.src, builder.dst, 17));
        assert_eq!((key.src(), key.dst()), (builder.src, builder.dst));
    }
}

#[test]
fn both_directions_have_one_key_that_starts_at_the_higher_port() {
    for builder in builders() {
        let [there, back] = [builder, builder.reversed()].map(|b| flow(&b.udp(b"")));
        assert_ne!(there, back);
        assert_eq!([there.both_ways(), back.both_ways()], [back; 2]);
    }
}

#[test]
fn only_the_first_fragment_has_ports() {
    for builder in builders() {
        for (offset, ports) in [(0, [7, 9]), (8, [0, 0])] {
            let (id, more) = (1, true);
            let fragment = Some(Fragment { id, offset, more });
            let key = flow(&builder.ip(17, fragment, &[0, 7, 0, 9, 0, 0, 0, 0]));
            assert_eq!(
                (key.proto(), [key.src().port(), key.dst().port()]),
                (17, ports)
            );
        }
    }
}

#[test]
fn a_datagram_is_the_same_after_a_router_and_a_trunk() {
    for builder in builders() {
        let routed = Builder {
            ttl: 9,
            vlan: Some(7),
            src_mac: [6; 6],
            ..builder
        };
        let [near, mut far] = [builder, routed].map(|builder| builder.udp(b"a"));
        far.extend([0xee; 20]);
        let [near, far] = [&near, &far].map(|frame| Datagram::of(frame, Link::Ethernet).unwrap());
        assert_eq!(near, far);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::with_cases(2000) })]

    #[test]
    fn a_damaged_frame_has_one_flow_and_no_more_payload_than_it_claims(
        version in 0..2usize, keep in 0..100usize, damage in prop::collection::vec((12..64usize, 0..70u8), 0..4),
    ) {
        let mut frame = builders()[version].udp(&[0; 40]);
        damage.into_iter().for_each(|(at, byte)| frame[at] = byte);
        frame.truncate(keep);
        let datagram = Datagram::of(&frame, Link::Ethernet);
        prop_assert_eq!(FlowKey::of(&frame, Link::Ethernet), datagram.map(|d| d.flow));
        if let Some(datagram) = datagram {
            prop_assert!(datagram.payload.len() < datagram.len as usize);
        }
    }
}
