//! Decoding and checksums, against built frames and plain arithmetic.

use std::net::{IpAddr, SocketAddr};

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;
use weir_packet::build::Builder;
use weir_packet::checksum::{self, Sum};
use weir_packet::{Fragment, Layers, Link, Offsets, Transport};

fn builders() -> impl Strategy<Value = Builder> {
    let v4 = any::<[[u8; 4]; 2]>().prop_map(|pair| pair.map(IpAddr::from));
    let v6 = any::<[[u8; 16]; 2]>().prop_map(|pair| pair.map(IpAddr::from));
    (
        prop_oneof![v4, v6],
        any::<[u16; 2]>(),
        proptest::option::of(1..4096u16),
    )
        .prop_map(|(ips, ports, vlan)| Builder {
            vlan,
            ..Builder::new(
                SocketAddr::new(ips[0], ports[0]),
                SocketAddr::new(ips[1], ports[1]),
            )
        })
}

fn frames() -> impl Strategy<Value = Vec<u8>> {
    (builders(), 0..4, vec(any::<u8>(), 0..40)).prop_map(|(builder, kind, payload)| match kind {
        0 => builder.tcp(1, 2, 0x18, &payload),
        1 => builder.udp(&payload),
        2 => builder.icmp(8, 0, [0; 4], &payload),
        _ => builder.ip(
            17,
            Some(Fragment {
                id: 7,
                offset: 8,
                more: true,
            }),
            &payload,
        ),
    })
}

fn plain_checksum(bytes: &[u8]) -> u16 {
    !bytes.chunks(2).fold(0u16, |sum, word| {
        let (sum, carry) =
            sum.overflowing_add(u16::from_be_bytes([word[0], *word.get(1).unwrap_or(&0)]));
        sum + u16::from(carry)
    })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 1000, ..ProptestConfig::default() })]

    #[test]
    fn a_padded_segment_decodes_to_what_was_built(builder in builders(), payload in vec(any::<u8>(), 0..99)) {
        let mut frame = builder.tcp(1, 2, 0x18, &payload);
        frame.extend([0xee; 6]);
        let layers = Layers::decode(&frame, Link::Ethernet).unwrap();
        let ip = layers.ip.unwrap();
        prop_assert_eq!((ip.src, ip.dst, layers.vlans[0]), (builder.src.ip(), builder.dst.ip(), builder.vlan.unwrap_or(0)));
        prop_assert_eq!(layers.transport, Transport::Tcp { src_port: builder.src.port(), dst_port: builder.dst.port() });
        prop_assert_eq!(layers.payload.of(&frame), payload);
        let segment = ip.payload.of(&frame);
        prop_assert_eq!(Sum::pseudo_header(ip.src, ip.dst, 6, segment.len()).bytes(segment).finish(), 0);
    }

    #[test]
    fn a_fragment_keeps_its_place(builder in builders(), id: u16, eighths in 1..8000u16, more: bool) {
        let fragment = Some(Fragment { id: id.into(), offset: eighths * 8, more });
        let frame = builder.ip(6, fragment, b"12345678");
        let layers = Layers::decode(&frame, Link::Ethernet).unwrap();
        prop_assert_eq!((layers.ip.unwrap().fragment, layers.ip.unwrap().proto), (fragment, 6));
        prop_assert_eq!(layers.payload.of(&frame), b"12345678");
    }

    #[test]
    fn a_frame_cut_anywhere_is_malformed(frame in frames(), cut: Index) {
        prop_assert!(Layers::decode(&frame[..cut.index(frame.len())], Link::Ethernet).is_err());
    }

    #[test]
    fn damage_never_yields_a_span_outside_the_frame(mut frame in frames(), damage in vec(any::<(Index, u8)>(), 1..4)) {
        for (at, byte) in damage {
            *at.get_mut(&mut frame) = byte;
        }
        if let Ok(Layers { payload, .. }) = Layers::decode(&frame, Link::Ethernet) {
            prop_assert!(payload.start <= payload.end && payload.end as usize <= frame.len());
        }
    }

    #[test]
    fn the_checksum_equals_a_word_by_word_sum(bytes in vec(any::<u8>(), 0..200)) {
        prop_assert_eq!(checksum::of(&bytes), plain_checksum(&bytes));
    }

    #[test]
    fn an_update_equals_a_fresh_checksum(mut bytes in vec(1..=255u8, 20), word in 0..8usize, new: [u8; 4]) {
        let updated = checksum::update(checksum::of(&bytes), &bytes[word * 2..][..4], &new);
        bytes[word * 2..][..4].copy_from_slice(&new);
        prop_assert_eq!(updated, plain_checksum(&bytes));
    }
}

#[test]
fn the_short_way_gives_the_same_offsets_whichever_byte_is_changed() {
    let plain = Builder::new(([10, 0, 0, 1], 1), ([10, 0, 0, 2], 2)).tcp(1, 2, 0x10, b"data");
    for (at, value) in (0..40).flat_map(|at| (0..=u8::MAX).map(move |value| (at, value))) {
        let mut frame = plain.clone();
        frame[at] = value;
        for link in [Link::Ethernet, Link::RawIp] {
            let short = Offsets::with(&frame, link, |offsets| offsets);
            assert_eq!(short, Offsets::parse(&frame, link), "{at}: {value}");
        }
    }
}
