use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::build::Builder;
use crate::header::{Ipv4, tcp_flag};

const FLAGS: u8 = tcp_flag::ACK | tcp_flag::PSH | tcp_flag::FIN;

fn builder(v6: bool) -> Builder {
    match v6 {
        true => Builder::new(
            ([0xfd00, 0, 0, 0, 0, 0, 0, 1], 4000),
            ([0xfd00, 0, 0, 0, 0, 0, 0, 2], 80),
        ),
        false => Builder::new(([10, 0, 0, 1], 4000), ([10, 0, 0, 2], 80)),
    }
}

fn finished(mut frame: Vec<u8>, offloads: Offloads) -> Option<Vec<Vec<u8>>> {
    let mut frames = Vec::new();
    finish(&mut frame, offloads, |parts| frames.push(parts.concat())).map(|()| frames)
}

/// The frame as the `number`th of a series: the builder leaves every IPv4 id at zero.
fn numbered(mut frame: Vec<u8>, number: usize) -> Vec<u8> {
    let ip = IpHeader::outermost(&frame).unwrap();
    if !ip.is_ipv6() {
        let header = &mut frame[ip.start..ip.end];
        let id = (number as u16).to_be_bytes();
        put(
            header,
            Ipv4::CHECKSUM,
            checksum::update(word(header, Ipv4::CHECKSUM).unwrap(), &[0, 0], &id),
        );
        header[Ipv4::ID..][..2].copy_from_slice(&id);
    }
    frame
}

fn in_vxlan(frame: &[u8], v6: bool) -> Vec<u8> {
    builder(v6).udp(&[&[8, 0, 0, 0, 0, 0, 7, 0], frame].concat())
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_large_frame_becomes_the_segments_that_a_sender_would_build(
        payload in vec(any::<u8>(), 1..3000), size in 100..1500usize, seq: u32, v6: bool, tcp: bool, tunnel: Option<bool>,
    ) {
        let build = |offset: usize, flags, bytes: &[u8], number| {
            let frame = if tcp { builder(v6).tcp(seq.wrapping_add(offset as u32), 9, flags, bytes) } else { builder(v6).udp(bytes) };
            let frame = numbered(frame, number);
            tunnel.map_or(frame.clone(), |v6| numbered(in_vxlan(&frame, v6), number))
        };
        let large = build(0, FLAGS, &payload, 0);
        let (how, header_len, offset) = match tcp {
            true => (Segmentation::Tcp(size), Tcp::LEN, Tcp::CHECKSUM),
            false => (Segmentation::Udp(size), Udp::LEN, Udp::CHECKSUM),
        };
        let start = large.len() - payload.len() - header_len;
        let offloads = Offloads { checksum: Some(Checksum { start, offset }), segmentation: Some(how), vlan: None };
        let expected = payload.chunks(size).enumerate().map(|(number, chunk)| {
            build(number * size, if (number + 1) * size >= payload.len() { FLAGS } else { tcp_flag::ACK }, chunk, number)
        });
        prop_assert_eq!(finished(large, offloads), Some(expected.collect()));
    }

    #[test]
    fn an_unfinished_checksum_is_finished_and_the_tag_put_back(payload in vec(any::<u8>(), 0..99), v6: bool) {
        let right = builder(v6).udp(&payload);
        let (ip, mut unfinished) = (IpHeader::outermost(&right).unwrap(), right.clone());
        put(&mut unfinished, ip.end + Udp::CHECKSUM, ip.pseudo_header(ip.proto, right.len() - ip.end).folded());
        let checksum = Some(Checksum { start: ip.end, offset: Udp::CHECKSUM });
        let offloads = Offloads { checksum, segmentation: None, vlan: Some([0x81, 0, 0x20, 7]) };
        let tagged = Builder { vlan: Some(0x2007), ..builder(v6) }.udp(&payload);
        prop_assert_eq!(finished(unfinished.clone(), offloads), Some(vec![tagged]));
        finish_unmarked_checksum(&mut unfinished);
        prop_assert_eq!(unfinished, right);
    }

    #[test]
    fn any_description_gives_a_bounded_result(
        start in 0..200usize, offset in 0..40usize, size in 0..3usize, kind in 0..3, damage in vec((0..150usize, any::<u8>()), 0..3), v6: bool,
    ) {
        let mut frame = in_vxlan(&builder(v6).tcp(0, 0, FLAGS, &[0; 3000]), v6);
        damage.into_iter().for_each(|(at, byte)| frame[at] = byte);
        let segmentation = [None, Some(Segmentation::Tcp(size)), Some(Segmentation::Udp(size))][kind as usize];
        let frames = finished(frame, Offloads { checksum: Some(Checksum { start, offset }), segmentation, vlan: None });
        prop_assert!(frames.is_none_or(|frames| frames.len() <= MAX_SEGMENTS));
    }
}

#[test]
fn a_wrong_checksum_stays_wrong() {
    let mut frame = builder(false).udp(b"text");
    *frame.last_mut().unwrap() ^= 1;
    let before = frame.clone();
    finish_unmarked_checksum(&mut frame);
    assert_eq!(frame, before);
}

#[test]
fn sctp_gets_its_crc() {
    // RFC 3720, B.4: the CRC of 32 zero bytes.
    let frame = builder(false).ip(ip_proto::SCTP, None, &[0; 32]);
    let offloads = Offloads {
        checksum: Some(Checksum {
            start: 34,
            offset: 8,
        }),
        ..Offloads::default()
    };
    assert_eq!(
        finished(frame, offloads).unwrap()[0][42..46],
        [0xaa, 0x36, 0x91, 0x8a]
    );
}

/// The packets of a frame that has travelled unfinished, and then lies in parts that end at `split`.
fn carried(mut frame: Vec<u8>, offloads: Offloads, split: usize) -> Option<Vec<Vec<u8>>> {
    let len = frame.len();
    let offload = TxOffload::of(&mut frame, len, offloads)?;
    let packet = |number| {
        let payload = &frame[offload.payload_of(number..number + 1, len)];
        let mut packet = [&frame[..offload.header_len()], payload].concat();
        let single = offload
            .narrow(&mut packet, number..number + 1, len)
            .unwrap();
        let len = packet.len();
        let (head, tail) = packet.split_at_mut(len.min(offload.header_len() + split));
        single.finish(head, tail.chunks(split + 1), len).unwrap();
        packet
    };
    let packets = Vec::from_iter((0..offload.packets(len)).map(packet));
    assert_eq!(offload.wire_len(len), packets.concat().len());
    Some(packets)
}

/// A frame as its sender leaves it for a device.
fn unfinished(mut frame: Vec<u8>, size: Option<usize>) -> (Vec<u8>, Offloads) {
    let ip = IpHeader::outermost(&frame).unwrap();
    let offset = if ip.proto == ip_proto::TCP {
        Tcp::CHECKSUM
    } else {
        Udp::CHECKSUM
    };
    let sum = ip.pseudo_header(ip.proto, frame.len() - ip.end).folded();
    put(&mut frame, ip.end + offset, sum);
    let offloads = Offloads {
        checksum: Some(Checksum {
            start: ip.end,
            offset,
        }),
        segmentation: size.map(Segmentation::Tcp),
        vlan: None,
    };
    (frame, offloads)
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_frame_that_travels_unfinished_ends_as_one_that_is_finished_at_once(
        len in 1..4000usize, size in prop::option::of(256..1500usize), seq: u32, v6: bool, udp: bool, vlan: Option<u16>, split in 0..700usize,
        damage in vec((0..80usize, any::<u8>()), 0..2),
    ) {
        let (builder, payload) = (Builder { vlan, ..builder(v6) }, Vec::from_iter((0..len).map(|at| (at * 7 + split) as u8)));
        let (mut frame, offloads) = match udp {
            true => unfinished(builder.udp(&payload), None),
            false => unfinished(builder.tcp(seq, 9, tcp_flag::ACK | tcp_flag::PSH, &payload), size),
        };
        for &(at, byte) in &damage {
            let at = at % frame.len();
            frame[at] = byte;
        }
        match carried(frame.clone(), offloads, split) {
            Some(packets) => prop_assert_eq!(Some(packets), finished(frame, offloads)),
            None => prop_assert!(!damage.is_empty()),
        }
    }
}

#[test]
fn a_frame_whose_segments_differ_in_more_than_psh_or_are_tiny_does_not_travel_whole() {
    let travels = |flags, size| {
        let frame = builder(false).tcp(0, 0, tcp_flag::ACK | flags, &[0; 3000]);
        let (frame, offloads) = unfinished(frame, Some(size));
        carried(frame, offloads, 0).is_some()
    };
    assert!(travels(tcp_flag::ECE, 256));
    assert!(!travels(0, 255) && !travels(tcp_flag::FIN, 1000) && !travels(tcp_flag::CWR, 1000));
}
