//! A datagram is found under every shim and inside every tunnel.

use weir_packet::build::Builder;
use weir_packet::{Layers, Link, Malformed, Offsets, Transport, Tunnel};

const SECRET: &[u8] = b"secret";
const MACS: [u8; 12] = [2; 12];

fn ipv4() -> Builder {
    Builder::new(([10, 0, 0, 1], 1111), ([10, 0, 0, 2], 2222))
}

fn ipv6() -> Builder {
    Builder::new(
        ([0x2001, 0, 0, 0, 0, 0, 0, 1], 1111),
        ([0xfd00, 0, 0, 0, 0, 0, 0, 2], 2222),
    )
}

/// The payload of the innermost packet, if that is the datagram.
fn innermost(mut frame: &[u8], mut link: Link) -> Option<&[u8]> {
    weir_seeds::keep("packets", [frame]);
    for _ in 0..=Tunnel::MAX_DEPTH {
        let layers = Layers::decode(frame, link).ok()?;
        let Some(tunnel) = layers.tunnel(frame) else {
            let found = matches!(layers.transport, Transport::Udp { dst_port: 2222, .. });
            return found.then(|| layers.payload.of(frame));
        };
        (frame, link) = (tunnel.frame.of(frame), tunnel.link);
    }
    None
}

fn samples() -> Vec<(&'static str, Link, Vec<u8>)> {
    let (frame, frame6) = (ipv4().udp(SECRET), ipv6().udp(SECRET));
    let (ip, ip6) = (&frame[14..], &frame6[14..]);
    let shim = |shims: &[u8], inner: &[u8]| [&MACS, shims, inner].concat();
    let gre = |header: &[u8], inner: &[u8]| ipv4().ip(47, None, &[header, inner].concat());
    let udp = |port, header: &[u8], inner: &[u8]| {
        Builder::new(([10, 0, 0, 1], 50_000), ([10, 0, 0, 2], port)).udp(&[header, inner].concat())
    };
    let vxlan = |inner: &[u8]| udp(4789, &[8, 0, 0, 0, 0, 0, 1, 0], inner);
    let ethernet = [
        ("QinQ", shim(b"\x88\xa8\0\x01\x81\0\0\x02\x08\0", ip)),
        (
            "two MPLS labels",
            shim(b"\x88\x47\0\x01\0\x40\0\x02\x01\x40", ip6),
        ),
        (
            "pseudowire",
            shim(b"\x88\x47\0\x02\x01\x40\0\0\0\0", &frame),
        ),
        (
            "PPPoE in a VLAN",
            shim(b"\x81\0\0\x01\x88\x64\x11\0\0\x01\0\x24\0\x21", ip),
        ),
        ("backbone bridging", shim(b"\x88\xe7\0\0\0\x01", &frame)),
        ("VN-Tag", shim(b"\x89\x26\0\0\0\0\x08\0", ip)),
        ("SNAP", shim(b"\0\x2a\xaa\xaa\x03\0\0\0\x08\0", ip)),
        ("4 in 6", ipv6().ip(4, None, ip)),
        ("6 in 4", ipv4().ip(41, None, ip6)),
        (
            "GRE with checksum and key",
            gre(b"\xa0\0\x08\0CCCCKKKK", ip),
        ),
        (
            "PPTP",
            gre(b"\x30\x81\x88\x0bKKKKSSSSAAAA\xff\x03\0\x21", ip),
        ),
        ("ERSPAN I", gre(b"\0\0\x88\xbe", &frame)),
        (
            "ERSPAN II",
            gre(b"\x10\0\x88\xbeSSSS\x10\0\0\0\0\0\0\0", &frame),
        ),
        (
            "ERSPAN III",
            gre(b"\0\0\x22\xeb\x20\0\0\0TTTT\0\0\0\x01PLATFORM", &frame),
        ),
        ("VXLAN in VXLAN", vxlan(&vxlan(&frame))),
        (
            "Geneve with an option",
            udp(6081, b"\x01\0\x65\x58\0\0\x01\0OPTN", &frame6),
        ),
        ("Teredo with an origin", udp(3544, b"\0\0PPAAAA", ip6)),
    ];
    let others = [
        (
            "Cisco HDLC",
            Link::CiscoHdlc,
            [b"\x0f\0\x08\0", ip].concat(),
        ),
        (
            "PPP",
            Link::from_link_type(9).unwrap(),
            [b"\x57", ip6].concat(),
        ),
    ];
    ethernet
        .into_iter()
        .map(|(name, frame)| (name, Link::Ethernet, frame))
        .chain(others)
        .collect()
}

#[test]
fn every_encapsulation_gives_up_its_datagram() {
    for (name, link, frame) in samples() {
        assert_eq!(innermost(&frame, link), Some(SECRET), "{name}");
    }
}

#[test]
fn a_frame_cut_anywhere_gives_nothing_and_one_changed_anywhere_stays_in_bounds() {
    for (name, link, frame) in samples() {
        for at in 0..frame.len() {
            assert_eq!(innermost(&frame[..at], link), None, "{name} cut at {at}");
            for value in [0, 1, 0x3f, 0x80, 0xff] {
                let mut changed = frame.clone();
                changed[at] = value;
                assert!(
                    innermost(&changed, link).is_none_or(|payload| payload.len() <= SECRET.len())
                );
            }
        }
    }
}

#[test]
fn endless_labels_are_malformed() {
    let frame = [&MACS[..], b"\x88\x47", &[0; 4000]].concat();
    assert_eq!(Layers::decode(&frame, Link::Ethernet), Err(Malformed::Link));
}

#[test]
fn descending_reaches_the_innermost_addresses_even_from_the_start_of_a_frame() {
    for (name, link, frame) in samples() {
        let outermost = Offsets::parse(&frame, link).unwrap();
        let innermost = outermost.descend(&frame).last().unwrap_or(outermost);
        let layers = Layers::at(&frame, &innermost).unwrap();
        let bytes = innermost.frame.of(&frame);
        assert_eq!(layers.payload.of(bytes), SECRET, "{name}");

        // Teredo has no header of its own, and is told by its length.
        if !name.contains("Teredo") {
            let head = &frame[..frame.len() - SECRET.len()];
            let outermost = Offsets::parse(head, link).unwrap();
            let seen = outermost.descend(head).last().unwrap_or(outermost);
            assert_eq!(seen.hosts(head), innermost.hosts(&frame), "{name}");
        }
    }
}

#[test]
fn a_fragment_of_a_tunnel_is_not_descended_into() {
    let inner = ipv4().udp(SECRET);
    let first = weir_packet::Fragment {
        id: 1,
        offset: 0,
        more: true,
    };
    for (fragment, depth) in [(None, 1), (Some(first), 0)] {
        let frame = ipv4().ip(4, fragment, &inner[14..]);
        let offsets = Offsets::parse(&frame, Link::Ethernet).unwrap();
        assert_eq!(offsets.descend(&frame).count(), depth);
    }
}
