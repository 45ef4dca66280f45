//! Reads a frame's headers into a [`Key`], as Open vSwitch does.
//!
//! A header that is cut short or inconsistent leaves its fields zero, and the frame is switched
//! by those that came before. Only the outer VLAN tag is read. Every fragment has zero ports, as
//! under Open vSwitch's default fragment handling. That is why this is a view of its own, and is not
//! built on [`weir_packet::Offsets`], which looks through every shim.
//!
//! The words are put together here by hand, for speed; a test holds them to [`crate::field`].

pub(crate) mod extension;
pub(crate) mod plain;

use weir_packet::Malformed;
use weir_packet::header::{Ethernet, Vlan};

use crate::Frame;
use crate::bits::Key;
use crate::field::{FRAGMENT_ANY, FRAGMENT_LATER, VLAN_PRESENT};

pub(crate) mod ether {
    pub use weir_packet::header::ether_type::{
        ARP, IPV4, IPV6, MPLS, MPLS_MULTICAST, NSH, QINQ, RARP, VLAN,
    };
    use weir_packet::header::{Ethernet, Vlan};

    /// Lower values are the lengths of 802.3 frames.
    pub const FIRST_TYPE: u16 = 0x0600;
    /// What OpenFlow calls the type of an 802.3 frame that has none.
    pub const NO_TYPE: u16 = 0x05ff;

    pub const ADDRESSES: usize = Ethernet::ETHER_TYPE;
    pub const HEADER: usize = Ethernet::LEN;
    pub const TAG: usize = Vlan::LEN;
}

pub(crate) mod ip {
    pub use weir_packet::header::ip_proto::*;

    pub const IGMP: u8 = 2;
}

/// The parts of an IPv4 header's word about fragments.
const MORE: u64 = 0x2000;
const OFFSET: u64 = 0x1fff;

/// The last header that is worth reading.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Depth {
    Ethernet,
    Network,
    Transport,
}

impl Depth {
    /// The depth at which every bit of `mask` is read.
    pub fn of(mask: &Key) -> Self {
        match mask.0 {
            [_, _, types, 0, 0, 0, 0, 0] if types << 16 == 0 => Self::Ethernet,
            [_, _, _, _, 0, ..] => Self::Network,
            _ => Self::Transport,
        }
    }
}

/// Where a frame's headers are.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Layout {
    pub network: usize,
    /// Present if the frame holds the whole fixed header of a protocol that the switch knows.
    pub transport: Option<Transport>,
    /// An IPv6 routing header names the final destination, which transport checksums then cover.
    pub routed: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Transport {
    pub protocol: u8,
    /// As `nw_frag` has it.
    fragment: u8,
    /// Counted from the start of the network header.
    pub offset: usize,
    /// To the end of the IP packet.
    pub length: usize,
}

/// The big-endian number in `bytes[at..at + N]`.
#[inline(always)]
fn number<const N: usize>(bytes: &[u8], at: usize) -> u64 {
    // Each usual size is one load. Put together from bytes, two that overlap would be many.
    let field = &bytes[at..at + N];
    if let Ok(two) = field.try_into() {
        u16::from_be_bytes(two).into()
    } else if let Ok(four) = field.try_into() {
        u32::from_be_bytes(four).into()
    } else if let Ok(eight) = field.try_into() {
        u64::from_be_bytes(eight)
    } else {
        field.iter().fold(0, |high, &b| high << 8 | u64::from(b))
    }
}

/// The key of a frame, down to `depth`. A frame without a whole Ethernet header has only its port.
///
/// The common path is all inlined, so that the key stays in registers.
#[inline(always)]
pub(crate) fn extract(frame: &impl Frame, depth: Depth) -> (Key, Layout) {
    let (head, mut key, mut layout) = (frame.head(), Key::ZERO, Layout::default());
    key.0[0] = u64::from(frame.in_port().0) << 48;
    let Some(ethernet) = head.first_chunk::<{ ether::HEADER }>() else {
        return (key, layout);
    };
    key.0[0] |= number::<8>(ethernet, 0) >> 16;
    key.0[1] = number::<8>(ethernet, 6) >> 16;

    let mut eth_type = number::<2>(ethernet, ether::ADDRESSES) as u16;
    layout.network = ether::HEADER;
    if eth_type != ether::IPV4 {
        (eth_type, layout.network) = past_tag_and_snap(head, eth_type, &mut key);
    }
    key.0[2] = u64::from(eth_type) << 48;
    if depth == Depth::Ethernet {
        return (key, layout);
    }

    let packet = head.get(layout.network..).unwrap_or_default();
    let length = frame.len().wrapping_sub(layout.network);
    let segment = if eth_type == ether::IPV4 {
        ipv4(packet, length, &mut key)
    } else {
        let mut network = Key::ZERO;
        let (mut segment, mut routed) = (None, false);
        match eth_type {
            ether::IPV6 => segment = ipv6(packet, length, &mut network, &mut routed),
            ether::ARP | ether::RARP => arp(packet, &mut network),
            ether::MPLS | ether::MPLS_MULTICAST => mpls(packet, &mut network),
            ether::NSH => nsh(packet, &mut network),
            _ => {}
        }
        (key, layout.routed) = (key | network, routed);
        segment
    };
    if depth == Depth::Transport {
        layout.transport = segment.and_then(|segment| transport(packet, segment, &mut key));
    }
    (key, layout)
}

/// The key alone, in a function of its own, for the frames of a burst that are not [`Plain`].
#[inline(never)]
pub(crate) fn extract_any(frame: &impl Frame, depth: Depth) -> Key {
    extract(frame, depth).0
}

/// The frame's outer VLAN tag, if its type says that it has one.
#[inline(always)]
pub(crate) fn outer_tag(head: &[u8]) -> Option<Result<Vlan<'_>, Malformed>> {
    let eth_type = Ethernet::new(head).ok()?.ether_type();
    matches!(eth_type, ether::VLAN | ether::QINQ).then(|| Vlan::new(&head[ether::HEADER..]))
}

/// Returns the payload's type and offset.
#[inline(always)]
fn past_tag_and_snap(head: &[u8], mut eth_type: u16, key: &mut Key) -> (u16, usize) {
    let mut at = ether::HEADER;
    if let Some(Ok(tag)) = outer_tag(head) {
        key.0[1] |= (u64::from(tag.tci()) | VLAN_PRESENT as u64) << 48;
        eth_type = tag.ether_type();
        at += ether::TAG;
    }
    if eth_type >= ether::FIRST_TYPE {
        return (eth_type, at);
    }
    match head[at..].first_chunk::<8>() {
        Some(snap @ [0xaa, 0xaa, 3, 0, 0, 0, ..]) => {
            ((number::<2>(snap, 6) as u16).max(ether::NO_TYPE), at + 8)
        }
        _ => (ether::NO_TYPE, at),
    }
}

/// The part of word 2 that both versions of IP have.
#[inline(always)]
fn ip_word(tos: u8, ttl: u8, protocol: u8, fragment: u8) -> u64 {
    u64::from(tos) << 40
        | u64::from(ttl) << 32
        | u64::from(protocol) << 24
        | u64::from(fragment) << 22
}

#[inline(always)]
fn ipv4(packet: &[u8], length: usize, key: &mut Key) -> Option<Transport> {
    let header = packet.first_chunk::<20>()?;
    let offset = usize::from(header[0] & 0xf) * 4;
    let total = number::<2>(header, 2) as usize;
    if offset < header.len() || offset > total || total > length {
        return None;
    }
    key.0[3] = number::<8>(header, 12);

    let fragment = match number::<2>(header, 6) & (MORE | OFFSET) {
        0 => 0,
        MORE => FRAGMENT_ANY,
        _ => FRAGMENT_ANY | FRAGMENT_LATER,
    };
    key.0[2] |= ip_word(header[1], header[8], header[9], fragment);
    Some(Transport {
        protocol: header[9],
        fragment,
        offset,
        length: total - offset,
    })
}

fn ipv6(packet: &[u8], length: usize, key: &mut Key, routed: &mut bool) -> Option<Transport> {
    let header = packet.first_chunk::<40>()?;
    let total = header.len() + number::<2>(header, 4) as usize;
    if total > length {
        return None;
    }
    key.0[3] = number::<4>(header, 8) << 32 | number::<4>(header, 24);
    key.0[5] = number::<8>(header, 12);
    key.0[6] = number::<8>(header, 28);
    key.0[7] = number::<4>(header, 20) << 32 | number::<4>(header, 36);

    let packet = &packet[..total.min(packet.len())];
    let (mut protocol, mut offset, mut fragment) = (header[6], header.len(), 0);
    while fragment & FRAGMENT_LATER == 0 {
        let extension = || packet.get(offset..)?.first_chunk::<8>();
        let size = match protocol {
            ip::HOP_BY_HOP | ip::DESTINATION => (usize::from(extension()?[1]) + 1) * 8,
            ip::AH => (usize::from(extension()?[1]) + 2) * 4,
            ip::ROUTING => {
                *routed |= extension()?[3] > 0;
                (usize::from(extension()?[1]) + 1) * 8
            }
            ip::FRAGMENT => {
                fragment |= match number::<2>(extension()?, 2) {
                    0 => 0,
                    1..8 => FRAGMENT_ANY,
                    _ => FRAGMENT_ANY | FRAGMENT_LATER,
                };
                8
            }
            _ => break,
        };
        (protocol, offset) = (extension()?[0], offset + size);
    }
    let length = total.checked_sub(offset)?;
    if fragment & FRAGMENT_LATER != 0 {
        protocol = ip::FRAGMENT;
    }
    let class_and_label = number::<4>(header, 0);
    key.0[2] |= ip_word((class_and_label >> 20) as u8, header[7], protocol, fragment)
        | class_and_label & 0xf_ffff;
    Some(Transport {
        protocol,
        fragment,
        offset,
        length,
    })
}

#[inline(always)]
fn transport(packet: &[u8], segment: Transport, key: &mut Key) -> Option<Transport> {
    let bytes = packet.get(segment.offset..)?;
    let start = bytes.first_chunk::<8>()?;
    let ports = number::<4>(start, 0) << 32;
    let (header_length, ports, flags) = match segment.protocol {
        _ if segment.fragment & FRAGMENT_LATER != 0 => return None,
        ip::UDP => (8, ports, 0),
        ip::TCP => {
            let control = number::<2>(bytes.first_chunk::<20>()?, 12);
            let header_length = (control >> 12) as usize * 4;
            if header_length < 20 {
                return None;
            }
            (header_length, ports, control & 0xfff)
        }
        ip::SCTP => (12, ports, 0),
        ip::ICMP | ip::ICMPV6 | ip::IGMP => {
            (8, u64::from(start[0]) << 48 | u64::from(start[1]) << 32, 0)
        }
        _ => return None,
    };
    if header_length > segment.length {
        return None;
    }
    key.0[4] = if segment.fragment == 0 { ports } else { 0 } | flags << 16;
    Some(segment)
}

fn mpls(packet: &[u8], key: &mut Key) {
    if let Some(entry) = packet.first_chunk::<4>() {
        key.0[3] = number::<4>(entry, 0) << 32;
    }
}

fn nsh(packet: &[u8], key: &mut Key) {
    let Some(header) = crate::nsh::header(packet) else {
        return;
    };
    key.0[3] = number::<8>(header, 0).rotate_left(32);
    if header[2] & 0xf == crate::nsh::FIXED_CONTEXT {
        (key.0[5], key.0[6]) = (number::<8>(header, 8), number::<8>(header, 16));
    }
}

fn arp(packet: &[u8], key: &mut Key) {
    // Ethernet addresses of 6 bytes for IPv4 addresses of 4.
    if let Some(arp @ [0, 1, 8, 0, 6, 4, ..]) = packet.first_chunk::<28>() {
        let operation = u8::try_from(number::<2>(arp, 6)).unwrap_or(0);
        key.0[2] |= ip_word(0, 0, operation, 0);
        key.0[3] = number::<4>(arp, 14) << 32 | number::<4>(arp, 24);
        key.0[5] = number::<6>(arp, 8);
        key.0[6] = number::<6>(arp, 18);
    }
}
