//! Link headers, and the shims between them and IP.

use weir_packet::Link;
use weir_packet::header::ether_type::{ARP, IPV4, IPV6, MPLS, MPLS_MULTICAST, NSH, QINQ, VLAN};
use weir_packet::header::{Ethernet, Ipv4, Ipv6, word};
use weir_rules::PacketEvents;

use super::{ipv4, ipv6, raise};

const BRIDGED: u16 = 0x6558;
const PPP: u16 = 0x880b;
const PPPOE_DISCOVERY: u16 = 0x8863;
const PPPOE_SESSION: u16 = 0x8864;
const BACKBONE_BRIDGING: u16 = 0x88e7;
const FABRIC_PATH: u16 = 0x8903;
const VN_TAG: u16 = 0x8926;
const OLD_QINQ: u16 = 0x9100;

const MAX_LAYERS: usize = 16;
const MAX_VLANS: usize = 3;

/// The type of the next header, and the bytes from there on.
type Next<'a> = Option<(u16, &'a [u8])>;

/// The events of one packet, without those of any packet that it carries.
pub(crate) fn decode(frame: &[u8], link: Link) -> PacketEvents {
    let mut events = PacketEvents::default();
    let mut next = link_header(frame, link, &mut events);
    let (mut before, mut vlans) = (BRIDGED, 0);
    for layer in 0.. {
        let Some((kind, bytes)) = next else { break };
        if layer > MAX_LAYERS {
            raise!(events, "decoder.too_many_layers");
            break;
        }
        vlans += usize::from(matches!(kind, VLAN | QINQ | OLD_QINQ));
        raise!(events, "decoder.vlan.too_many_layers", vlans > MAX_VLANS);
        next = header(
            kind,
            std::mem::replace(&mut before, kind),
            bytes,
            &mut events,
        );
    }
    events
}

fn link_header<'a>(frame: &'a [u8], link: Link, events: &mut PacketEvents) -> Next<'a> {
    let next = (link.payload(frame).ok()).and_then(|(kind, at)| Some((kind, frame.get(at..)?)));
    let is_ip = matches!(next, Some((IPV4 | IPV6, _)));
    let is_raw = matches!(link, Link::RawIp | Link::IPV4 | Link::IPV6);
    match link {
        _ if is_raw && frame.is_empty() => raise!(events, "decoder.ipv4.pkt_too_small"),
        _ if is_raw && !is_ip => raise!(events, "decoder.ipraw.invalid_ip_version"),
        Link::Loopback if frame.len() < 4 => raise!(events, "decoder.ltnull.pkt_too_small"),
        Link::Loopback if !is_ip => raise!(events, "decoder.ltnull.unsupported_type"),
        _ if next.is_some() => return next,
        Link::Ethernet => raise!(events, "decoder.ethernet.pkt_too_small"),
        Link::LinuxCooked => raise!(events, "decoder.sll.pkt_too_small"),
        Link::LinuxCooked2 => raise!(events, "decoder.sll2.pkt_too_small"),
        Link::CiscoHdlc => raise!(events, "decoder.chdlc.pkt_too_small"),
        _ => {}
    }
    None
}

fn header<'a>(kind: u16, before: u16, bytes: &'a [u8], events: &mut PacketEvents) -> Next<'a> {
    let typed = |len: usize| Some((word(bytes, len - 2)?, &bytes[len..]));
    match kind {
        IPV4 => ipv4::check(bytes, events),
        IPV6 => ipv6::check(bytes, events),
        ARP => arp(bytes, events),
        PPPOE_DISCOVERY => pppoe_discovery(bytes, events),
        PPP => return ppp(bytes, events),
        MPLS | MPLS_MULTICAST => return mpls(bytes, events),
        NSH => return nsh(bytes, events),
        BRIDGED if bytes.len() >= Ethernet::LEN => return typed(Ethernet::LEN),
        BRIDGED => raise!(events, "decoder.ethernet.pkt_too_small"),
        VLAN | QINQ | OLD_QINQ if bytes.len() >= 4 => return typed(4),
        VLAN | QINQ | OLD_QINQ => raise!(events, "decoder.vlan.header_too_small"),
        VN_TAG if bytes.len() >= 6 => return typed(6),
        VN_TAG => raise!(events, "decoder.vntag.header_too_small"),
        BACKBONE_BRIDGING if bytes.len() >= 18 => return typed(18),
        BACKBONE_BRIDGING => raise!(events, "decoder.ieee8021ah.header_too_small"),
        FABRIC_PATH if bytes.len() >= 16 => return typed(16),
        FABRIC_PATH => raise!(events, "decoder.dce.pkt_too_small"),
        PPPOE_SESSION if bytes.len() >= 7 => return Some((PPP, &bytes[6..])),
        PPPOE_SESSION => raise!(events, "decoder.pppoe.pkt_too_small"),
        _ => {
            raise!(events, "decoder.ethernet.unknown_ethertype");
            raise!(
                events,
                "decoder.vlan.unknown_type",
                matches!(before, VLAN | QINQ | OLD_QINQ)
            );
            raise!(events, "decoder.vntag.unknown_type", before == VN_TAG);
        }
    }
    None
}

fn arp(bytes: &[u8], events: &mut PacketEvents) {
    match bytes.first_chunk::<28>().map(|it| &it[..8]) {
        Some([0, 1, 8, 0, 6, 4, 0, 1..=4]) => {}
        Some([0, 1, 8, 0, 6, 4, ..]) => raise!(events, "decoder.arp.unsupported_opcode"),
        Some([0, 1, 8, 0, 6, ..]) => raise!(events, "decoder.arp.invalid_protocol_size"),
        Some([0, 1, 8, 0, ..]) => raise!(events, "decoder.arp.invalid_hardware_size"),
        Some([0, 1, ..]) => raise!(events, "decoder.arp.unsupported_protocol"),
        Some(_) => raise!(events, "decoder.arp.unsupported_hardware"),
        None => raise!(events, "decoder.arp.pkt_too_small"),
    }
}

/// RFC 2516.
fn pppoe_discovery(bytes: &[u8], events: &mut PacketEvents) {
    match *bytes {
        [
            _,
            0x07 | 0x09 | 0x19 | 0x65 | 0xa7,
            _,
            _,
            high,
            low,
            ref tags @ ..,
        ] => {
            let len = u16::from_be_bytes([high, low]);
            raise!(
                events,
                "decoder.pppoe.malformed_tags",
                tags.len() < len.into()
            );
        }
        [_, _, _, _, _, _, ..] => raise!(events, "decoder.pppoe.wrong_code"),
        _ => raise!(events, "decoder.pppoe.pkt_too_small"),
    }
}

/// RFC 1661.
fn ppp<'a>(bytes: &'a [u8], events: &mut PacketEvents) -> Next<'a> {
    let (protocol, rest) = match *bytes.strip_prefix(&[0xff, 0x03]).unwrap_or(bytes) {
        [short, ref rest @ ..] if short & 1 == 1 => (short.into(), rest),
        [high, low, ref rest @ ..] => (u16::from_be_bytes([high, low]), rest),
        _ => {
            raise!(events, "decoder.ppp.pkt_too_small");
            return None;
        }
    };
    match protocol {
        0x21 if rest.len() < Ipv4::LEN => raise!(events, "decoder.ppp.ip4_pkt_too_small"),
        0x2f if rest.len() < Ipv4::LEN => raise!(events, "decoder.ppp.vju_pkt_too_small"),
        0x57 if rest.len() < Ipv6::LEN => raise!(events, "decoder.ppp.ip6_pkt_too_small"),
        0x21 => return Some((IPV4, rest)),
        0x57 => return Some((IPV6, rest)),
        // Van Jacobson's whole headers, and the protocols that set a link up.
        0x2f | 0x8021 | 0x8057 | 0x80fd | 0xc021 | 0xc023 | 0xc223 => {}
        0x23..=0x35 | 0x0201..=0x0283 | 0x8023..=0x8035 | 0x8281 | 0xc025 | 0xc029 | 0xfd => {
            raise!(events, "decoder.ppp.unsup_proto")
        }
        _ => raise!(events, "decoder.ppp.wrong_type"),
    }
    None
}

/// RFC 3032. Only the last label can be at fault.
fn mpls<'a>(bytes: &'a [u8], events: &mut PacketEvents) -> Next<'a> {
    let labels = bytes.as_chunks::<4>().0;
    let Some(last) = labels.iter().position(|label| label[2] & 1 == 1) else {
        raise!(events, "decoder.mpls.header_too_small");
        return None;
    };
    let rest = &bytes[4 * (last + 1)..];
    match (
        u32::from_be_bytes(labels[last]) >> 12,
        rest.first().map(|it| it >> 4),
    ) {
        (1, _) => raise!(events, "decoder.mpls.bad_label_router_alert"),
        (3, _) => raise!(events, "decoder.mpls.bad_label_implicit_null"),
        (4..16, _) => raise!(events, "decoder.mpls.bad_label_reserved"),
        _ if rest.len() < 4 => raise!(events, "decoder.mpls.pkt_too_small"),
        (0, _) | (16.., Some(4)) => return Some((IPV4, rest)),
        (2, _) | (_, Some(6)) => return Some((IPV6, rest)),
        (_, Some(0)) => return Some((BRIDGED, &rest[4..])),
        _ => raise!(events, "decoder.mpls.unknown_payload_type"),
    }
    None
}

/// RFC 8300.
fn nsh<'a>(bytes: &'a [u8], events: &mut PacketEvents) -> Next<'a> {
    let Some(&[first, words, kind, next, ..]) = bytes.first_chunk::<8>() else {
        raise!(events, "decoder.nsh.header_too_small");
        return None;
    };
    let len = usize::from(words & 0x3f) * 4;
    match (kind & 0x0f, bytes.get(len..), next) {
        _ if first >> 6 > 1 => raise!(events, "decoder.nsh.unsupported_version"),
        (0, ..) => raise!(events, "decoder.nsh.reserved_type"),
        (3.., ..) => raise!(events, "decoder.nsh.unsupported_type"),
        (1, ..) if len != 24 => raise!(events, "decoder.nsh.bad_header_length"),
        (_, rest, _) if len < 8 || rest.is_none() => {
            raise!(events, "decoder.nsh.bad_header_length")
        }
        (_, Some(rest), 1) => return Some((IPV4, rest)),
        (_, Some(rest), 2) => return Some((IPV6, rest)),
        (_, Some(rest), 3) => return Some((BRIDGED, rest)),
        (_, Some(rest), 5) => return Some((MPLS, rest)),
        _ => raise!(events, "decoder.nsh.unknown_payload"),
    }
    None
}
