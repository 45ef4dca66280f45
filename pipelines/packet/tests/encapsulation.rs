//! A datagram is found under every shim and inside every tunnel.

use weir_packet::build::Builder;
use weir_packet::{Layers, Link, Malformed, Offsets, Transport, Tunnel, Unopened};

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
        .chain(
            shims(&frame)
                .into_iter()
                .chain(tunnels(&frame))
                .map(|it| (it.0, Link::Ethernet, it.1)),
        )
        .chain(
            links(&frame)
                .into_iter()
                .map(|it| (it.0, Link::from_link_type(it.1).unwrap(), it.2)),
        )
        .collect()
}

/// An 802.11 data frame with this frame control, and `more` after the usual header.
fn wireless(control: &[u8], more: &[u8], ip: &[u8]) -> Vec<u8> {
    [control, &[0; 22], more, b"\xaa\xaa\x03\0\0\0\x08\0", ip].concat()
}

#[rustfmt::skip]
fn shims(frame: &[u8]) -> Vec<(&'static str, Vec<u8>)> {
    let (ip, shim) = (&frame[14..], |shims: &[u8], inner| [&MACS, shims, inner].concat());
    vec![
        ("bare pseudowire", shim(b"\x88\x47\0\x02\x01\x40", frame)),
        ("TRILL", shim(b"\x22\xf3\0\x3fEEII", frame)),
        ("Cisco metadata", shim(b"\x89\x09\x01\x01\0\x01SG\x08\0", ip)),
        ("HSR", shim(b"\x89\x2fLLSS\x08\0", ip)),
        ("Arista timestamp", shim(b"\xd2\x8b\0\x01\0\x10TTTTTTTT\x08\0", ip)),
        ("MACsec in clear", shim(b"\x88\xe5\x20\0NNNNCCCCCCCC\x08\0", ip)),
        ("multilink PPP", shim(b"\x88\x64\x11\0\0\x01\0\x24\0\x3d\xc0SSS\0\x21", ip)),
    ]
}

#[rustfmt::skip]
fn tunnels(frame: &[u8]) -> Vec<(&'static str, Vec<u8>)> {
    let ip = &frame[14..];
    let raw = |proto, header: &[u8], inner: &[u8]| ipv4().ip(proto, None, &[header, inner].concat());
    let udp = |port, header: &[u8], inner: &[u8]| {
        Builder::new(([10, 0, 0, 1], 50_000), ([10, 0, 0, 2], port)).udp(&[header, inner].concat())
    };
    vec![
        ("GRE with a route", raw(47, b"\x40\0\x08\0CCOO\x08\0\0\x04AAAA\0\0\0\0", ip)),
        ("ERSPAN III of a packet", raw(47, b"\0\0\x22\xeb\x20\0\0\0TTTT\0\0\x08\0", ip)),
        ("WCCP", raw(47, b"\0\0\x88\x3e\0SAP", ip)),
        ("Aruba", raw(47, b"\0\0\x82\0", &wireless(b"\x88\x41", &[0; 10], ip))),
        ("AYIYA", udp(5072, b"\x21\x12\x11\x04TIMEIDIDSIGN", ip)),
        ("AH", raw(51, b"\x04\x02\0\0SPI!SEQ!SIGN", ip)),
        ("EtherIP", raw(97, b"\x30\0", frame)),
        ("Ethernet in IP", raw(143, b"", frame)),
        ("MPLS in IP", raw(137, b"\0\x02\x01\x40", ip)),
        ("L2TPv3 with a cookie", raw(115, b"SSSSCOOKIE!!", frame)),
        ("L2TPv3 over UDP", udp(1701, b"\0\x03\0\0SSSS", frame)),
        ("L2TPv2", udp(1701, b"\x4a\x02LLTTSSNNRR\0\x02PP\xff\x03\0\x21", ip)),
        ("GTP-U", udp(2152, b"\x30\xffLLTEID", ip)),
        ("GTP-U with a sequence number", udp(2152, b"\x32\xffLLTEIDSSNX", ip)),
        ("GTP-U with extensions", udp(2152, b"\x34\xffLLTEIDSSN\x85\x01QQ\xc0\x02PPPPPP\0", ip)),
        ("VXLAN-GPE and NSH", udp(4790, b"\x0c\0\0\x04VNI\0\0\x02\x02\x01PATH", ip)),
        ("GRE in UDP", udp(4754, b"\0\0\x08\0", ip)),
        ("MPLS in UDP", udp(6635, b"\0\x02\x01\x40", ip)),
        ("LISP", udp(4341, b"\x08\0\0\0IID\0", ip)),
        ("CAPWAP", udp(5247, b"\0\x10\x02\0FFOO", frame)),
        ("CAPWAP of 802.11", udp(5247, b"\0\x10\x03\0FFOO", &wireless(b"\x08\x01", b"", ip))),
        ("Cisco's CAPWAP", udp(5247, b"\0\x10\x03\0FFOO", &wireless(b"\x01\x08", b"", ip))),
        ("TZSP", udp(37008, b"\x01\0\0\x01\0\x29\x02LL\x01", frame)),
        ("HP's remote mirror", udp(7932, &[0; 12], frame)),
    ]
}

#[rustfmt::skip]
fn links(frame: &[u8]) -> Vec<(&'static str, u32, Vec<u8>)> {
    let (ip, after) = (&frame[14..], |header: &[u8], rest: &[u8]| [header, rest].concat());
    let qos = wireless(b"\x88\x01", &[0; 2], ip);
    vec![
        ("NFLOG", 239, after(b"\x02\0\0\0\x07\0\x0a\0hi\0\0\x26\0\x09\0", ip)),
        ("big-endian NFLOG", 239, after(b"\x02\0\0\0\0\x07\0\x0ahi\0\0\0\x26\0\x09", ip)),
        ("pflog", 117, after(&[61; 64], ip)),
        ("enc", 109, after(&[0; 12], ip)),
        ("PPI", 192, after(b"\0\0\x08\0\x01\0\0\0", frame)),
        ("PPI of 802.11", 192, after(b"\0\0\x08\0\x69\0\0\0", &qos)),
        ("PKTAP", 258, after(b"\x0c\0\0\0\x01\0\0\0\x01\0\0\0", frame)),
        ("802.11 between bridges", 105, wireless(b"\x08\x03", &[0; 6], ip)),
        ("radiotap", 127, after(b"\0\0\x08\0\0\0\0\0", &qos)),
        ("radiotap with padding", 127, after(b"\0\0\x08\0\0\0\0\0", &wireless(b"\x88\x01", &[0; 4], ip))),
        ("Prism", 119, after(&[0; 144], &qos)),
        ("AVS", 163, after(b"\x80\x21\x10\x01\0\0\0\x08", &qos)),
        ("Cisco HDLC as PPP", 50, after(b"\x0f\0\x08\0", ip)),
        ("PPPoE", 51, after(b"\x11\0\0\x01\0\x24\0\x21", ip)),
        ("PPP with a direction", 204, after(b"\x01\xff\x03\0\x21", ip)),
        ("Token Ring", 6, after(b"\x10\x40DDDDDD\x80SSSSS\x02\0\xaa\xaa\x03\0\0\0\x08\0", ip)),
        ("Frame Relay", 107, after(b"\x18\x61\x03\xcc", ip)),
        ("Juniper", 178, after(b"MGC\x80\0\x03EXT", frame)),
        ("ERF with an extension", 197, after(b"TTTTTTTT\x82FRRLLWW\x0eEXTEXT!\0\0", frame)),
        ("DSA", 284, [&MACS[..], b"\x40\0\0\0\x08\0", ip].concat()),
    ]
}

#[test]
fn what_may_hide_a_packet_is_named_and_nothing_else_is() {
    let unopened = |frame: &[u8], link| {
        let outermost = Offsets::parse(frame, link).unwrap();
        let offsets = outermost.descend(frame).last().unwrap_or(outermost);
        Unopened::of(
            offsets.frame.of(frame),
            &offsets,
            &Layers::at(frame, &offsets).unwrap(),
        )
    };
    for (name, link, frame) in samples() {
        assert_eq!(unopened(&frame, link), None, "{name}");
    }
    let vxlan = [b"\x08\0\0\0VNI\0", &ipv4().udp(SECRET)[..]].concat();
    for (frame, reason) in [
        (ipv4().ip(50, None, &[7; 40]), Unopened::Encrypted),
        (
            [&MACS[..], b"\x88\xe5\x2c", &[7; 40]].concat(),
            Unopened::Encrypted,
        ),
        (
            ipv4().ip(47, None, b"\0\0\x12\x34 of a vendor's own"),
            Unopened::Unknown,
        ),
        (
            [&MACS[..], b"\x88\x47\0\x02\x01\x40", &[0x77; 40]].concat(),
            Unopened::Unknown,
        ),
        (ipv4().udp(&vxlan), Unopened::OtherPort),
    ] {
        assert_eq!(unopened(&frame, Link::Ethernet), Some(reason), "{frame:x?}");
    }
    let air = Link::from_link_type(105).unwrap();
    let [protected, beacon] = [b"\x08\x41", b"\x80\0"].map(|it| [&it[..], &[0; 60]].concat());
    assert_eq!(
        [unopened(&protected, air), unopened(&beacon, air)],
        [Some(Unopened::Encrypted), None]
    );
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
fn a_client_that_happens_to_have_a_tunnels_port_is_in_no_tunnel() {
    let almost = [b"\x08\0\x01\0\x45\0\0\x18\x45\0\0\x18", &[0x11; 40][..]].concat();
    for port in [4341, 4754, 4790, 6635, 7932] {
        let client = Builder::new(([10, 0, 0, 1], port), ([10, 0, 0, 2], 443));
        for frame in [client.udp(&almost), client.reversed().udp(&almost)] {
            let layers = Layers::decode(&frame, Link::Ethernet).unwrap();
            assert_eq!(layers.tunnel(&frame), None, "{port}");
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
