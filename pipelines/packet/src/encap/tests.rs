use std::collections::HashSet;
use std::net::SocketAddr;

use super::*;
use crate::DropReason;
use crate::build::Builder;
use crate::checksum::{self, Sum};

const OPTION: [u8; 8] = [0x01, 0x02, 0x80, 1, 0xa, 0xb, 0xc, 0xd];

fn inner(ends: [&str; 2]) -> Vec<u8> {
    let [src, dst] = ends.map(|end| end.parse::<SocketAddr>().unwrap());
    Builder::new(src, dst).udp(b"seven b")
}

fn wrap(outer: &Outer<'_>, frame: &[u8]) -> Vec<u8> {
    let (mut room, sum) = ([0; Outer::MAX_LEN], || Sum::default().bytes(frame));
    let headers = outer.write([[2; 6], [4; 6]], frame.len(), sum, &mut room);
    [headers.unwrap(), frame].concat()
}

fn unwrap(protocol: Protocol, frame: &[u8]) -> Result<Encapsulated<'_>, DropReason> {
    let carrier = Carrier::of(frame).ok_or(DropReason::NoTunnel)?;
    let opened = carrier.open(protocol, frame, frame.len())?;
    opened.verify(|range| Sum::default().bytes(&frame[range]))?;
    Ok(opened)
}

/// Each protocol over each version of IP, with everything that it can carry.
fn outers() -> impl Iterator<Item = Outer<'static>> {
    let each_protocol = |ends: [&str; 2]| {
        let [src, dst] = ends.map(|end| end.parse::<IpAddr>().unwrap());
        [Protocol::Geneve, Protocol::Vxlan, Protocol::Gre].map(|protocol| {
            let mut outer = Outer::between(protocol, src, dst);
            (outer.tos, outer.ttl, outer.key) = (0xb9, 7, protocol.max_key() - 1);
            (outer.has_checksum, outer.dont_fragment) = (true, src.is_ipv4());
            (outer.src_port, outer.dst_port) =
                (protocol.standard_port() * 9, protocol.standard_port());
            match protocol {
                Protocol::Geneve => (outer.is_oam, outer.options) = (true, &OPTION),
                Protocol::Vxlan => (outer.policy_flags, outer.policy_id) = (0x40, 300),
                Protocol::Gre => {}
            }
            outer
        })
    };
    [["192.0.2.1", "192.0.2.2"], ["fd00::1", "fd00::2"]]
        .into_iter()
        .flat_map(each_protocol)
}

#[test]
fn what_is_written_is_read_back() {
    let frame = inner(["10.0.0.1:1", "10.0.0.2:2"]);
    let bare = |outer: Outer<'static>| Outer {
        has_checksum: false,
        key: 0,
        ..outer
    };
    for outer in outers().chain(outers().map(bare)) {
        let packet = wrap(&outer, &frame);
        let opened = unwrap(outer.protocol, &packet).unwrap();
        assert_eq!((opened.outer, &packet[opened.inner]), (outer, &frame[..]));
    }
}

#[test]
fn headers_have_the_layout_of_their_rfcs() {
    let tunnel_headers = outers().take(3).map(|outer| {
        let outer = Outer {
            has_checksum: false,
            key: 0x12_3456,
            ..outer
        };
        wrap(&outer, &[]).split_off(if outer.dst_port == 0 { 34 } else { 42 })
    });
    let geneve = [[2, 0xc0, 0x65, 0x58, 0x12, 0x34, 0x56, 0], OPTION].concat();
    let vxlan = vec![0x88, 0x40, 1, 44, 0x12, 0x34, 0x56, 0];
    let gre = vec![0x20, 0, 0x65, 0x58, 0, 0x12, 0x34, 0x56];
    assert_eq!(Vec::from_iter(tunnel_headers), [geneve, vxlan, gre]);
}

#[test]
fn a_packet_that_is_damaged_or_cut_short_is_refused() {
    for outer in outers() {
        let packet = wrap(&outer, &inner(["10.0.0.1:1", "10.0.0.2:2"]));
        let covered = if outer.dst.is_ipv6() { 14 + 40 } else { 14 };
        for at in covered..packet.len() {
            let mut damaged = packet.clone();
            damaged[at] ^= 0x10;
            assert!(unwrap(outer.protocol, &damaged).is_err(), "{outer:?} {at}");
            assert!(
                unwrap(outer.protocol, &packet[..at]).is_err(),
                "{outer:?} {at}"
            );
        }
    }
}

#[test]
fn an_option_that_is_cut_short_is_an_error() {
    let read = Vec::from_iter(GeneveOption::all(&[0, 1, 2, 0, 0, 1, 2, 1, 9]).map(|it| it.is_ok()));
    assert_eq!(read, [true, false]);
}

#[test]
fn marks_leave_a_tunnel_by_the_table_of_rfc_6040() {
    // By inner and then outer codepoint, each in the order Not-ECT, ECT(1), ECT(0), CE.
    let table = [[0, 0, 0, 9], [1, 1, 1, 3], [2, 1, 2, 3], [3, 3, 3, 3]];
    for (ends, shift) in [
        (["10.0.0.1:1", "10.0.0.2:2"], 0),
        (["[::1]:1", "[::2]:2"], 4),
    ] {
        for (mark, outer) in (0..4).flat_map(|mark| (0..4).map(move |outer| (mark, outer))) {
            let mut frame = inner(ends);
            frame[15] |= mark << shift;
            let sum = checksum::of(&frame[14..34]);
            let left =
                ecn::decapsulate(outer, &mut frame).map(|()| ecn::tos_and_ttl(&frame).unwrap().0);
            assert_eq!(
                left.unwrap_or(9),
                table[usize::from(mark)][usize::from(outer)]
            );
            assert!(shift > 0 || checksum::of(&frame[14..34]) == sum);
        }
    }
}

#[test]
fn flows_that_differ_in_a_port_spread_evenly() {
    let hash = |port: u16| flow_hash(&inner([&format!("10.0.0.1:{}", port * 2), "10.0.0.2:80"]));
    let hashes = Vec::from_iter((1..=1000).map(hash));
    assert!(HashSet::<&u16>::from_iter(&hashes).len() > 970);
    assert!((440..560).contains(&hashes.iter().filter(|&it| it % 2 == 0).count()));
}
