//! Defragmentation, against the datagram that was cut up.

mod wire;

use std::net::{Ipv6Addr, SocketAddr};

use proptest::collection::vec;
use proptest::prelude::*;
use weir_measure::{Stats, Timestamp};
use weir_packet::build::Builder;
use weir_packet::{Layers, Link};
use weir_stream::{Defragmented, Defragmenter, Fragment};

const EXPERIMENTAL: u8 = 253;

fn builder(ipv6: bool) -> Builder {
    let address = |host: u8| match ipv6 {
        true => SocketAddr::from((Ipv6Addr::from_bits(host.into()), 0)),
        false => SocketAddr::from(([10, 0, 0, host], 0)),
    };
    Builder {
        vlan: Some(7),
        ..Builder::new(address(1), address(2))
    }
}

struct Path {
    defragmenter: Defragmenter,
    ipv6: bool,
    id: u32,
    now: u64,
}

impl Path {
    fn new(ipv6: bool, inline: bool) -> Self {
        Self {
            defragmenter: Defragmenter::new(1 << 20, inline),
            ipv6,
            id: 1,
            now: 0,
        }
    }

    fn send(&mut self, offset: usize, more: bool, payload: &[u8]) -> Defragmented {
        let place = weir_packet::Fragment {
            id: self.id,
            offset: offset as u16,
            more,
        };
        let frame = builder(self.ipv6).ip(EXPERIMENTAL, Some(place), payload);
        let fragment =
            Fragment::new(&frame, &Layers::decode(&frame, Link::Ethernet).unwrap()).unwrap();
        self.defragmenter
            .insert(&fragment, Timestamp::from_secs(self.now))
    }

    fn stat(&self, name: &str) -> u64 {
        let mut stats = Stats::default();
        self.defragmenter.report(&mut stats);
        stats.total(name, &[])
    }
}

fn payload_of(outcome: Defragmented) -> Option<Vec<u8>> {
    let Defragmented::Complete(frame) = outcome else {
        return None;
    };
    let layers = Layers::decode(&frame, Link::Ethernet).unwrap();
    let ip = layers.ip.unwrap();
    assert_eq!(
        (ip.proto, ip.fragment, layers.vlans),
        (EXPERIMENTAL, None, [7, 0])
    );
    assert!(ip.src.is_ipv6() || weir_packet::checksum::of(ip.header.of(&frame)) == 0);
    Some(layers.payload.of(&frame).to_vec())
}

proptest! {
    #![proptest_config(wire::seeded())]

    #[test]
    fn a_datagram_is_whole_exactly_when_the_model_is_and_first_bytes_win(
        ipv6: bool,
        len in 2000..6000usize,
        pieces in vec((prop_oneof![1 => Just(0), 4 => 0..750usize], 1..240usize, any::<u8>()), 40),
    ) {
        let mut path = Path::new(ipv6, false);
        let mut model = vec![None; len];
        for (start, units, value) in pieces {
            let start = start * 8 % (len / 8 * 8);
            let end = len.min(start + units * 8);
            for byte in &mut model[start..end] {
                byte.get_or_insert(value);
            }
            let whole: Option<Vec<u8>> = model.iter().copied().collect();
            prop_assert_eq!(&payload_of(path.send(start, end < len, &vec![value; end - start])), &whole);
            if whole.is_some() {
                prop_assert_eq!(path.stat("weir_fragment_memory_bytes"), 0);
                break;
            }
        }
    }
}

#[test]
fn inline_a_conflicting_fragment_is_not_used() {
    let mut path = Path::new(false, true);
    path.send(0, true, b"aaaaaaaa");
    assert_eq!(
        path.send(0, true, b"XXXXXXXXXXXXXXXX"),
        Defragmented::Conflict
    );
    assert_eq!(path.send(16, false, b"c"), Defragmented::Held);
    assert_eq!(path.send(24, false, b"X"), Defragmented::Conflict);
    assert_eq!(
        payload_of(path.send(8, true, b"bbbbbbbb")).unwrap(),
        b"aaaaaaaabbbbbbbbc"
    );
}

#[test]
fn a_datagram_too_long_for_ip_is_refused() {
    let mut path = Path::new(false, false);
    assert_eq!(path.send(65_528, false, &[0; 100]), Defragmented::Conflict);
    path.send(0, true, &[0; 60_000]);
    assert_eq!(path.send(60_000, false, &[0; 5530]), Defragmented::Conflict);
}

#[test]
fn fragments_a_minute_old_are_forgotten() {
    let mut path = Path::new(true, false);
    path.send(0, true, b"aaaaaaaa");
    path.now = 61;
    assert_eq!(path.send(8, false, b"b"), Defragmented::Held);
    assert_eq!(path.stat("weir_datagrams_abandoned_total"), 1);
}

#[test]
fn a_flood_of_tiny_fragments_stays_within_the_limit_and_spares_full_ones() {
    let mut path = Path::new(false, false);
    path.send(0, true, &[1; 1480]);
    for id in 2..5000 {
        path.id = id;
        path.send(8, true, b"xxxxxxxx");
        assert!(path.stat("weir_fragment_memory_bytes") <= 1 << 20);
    }
    path.id = 1;
    assert_eq!(payload_of(path.send(1480, false, &[1])).unwrap(), [1; 1481]);
}
