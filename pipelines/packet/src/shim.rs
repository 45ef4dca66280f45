//! The headers that may stand between the link header and IP.
//!
//! None of them makes a packet of its own: what they carry is the frame's packet.

use crate::header::{Ethernet, Ipv4, Ipv6, Vlan, ether_type, word};
use crate::next_header::{
    BRIDGED, ENCRYPTED, LLC, MPLS, MPLS_MULTICAST, OPAQUE, PPP, PPPOE_SESSION, UNKNOWN, WIRELESS,
    WIRELESS_SWAPPED, ip_by_version,
};
use crate::{Link, Malformed, wireless};

/// More of these than this are malformed, which bounds the cost of parsing.
const MAX_SHIMS: usize = 16;

const OLD_QINQ: [u16; 3] = [0x9100, 0x9200, 0x9300];
const MACSEC: u16 = 0x88e5;
const BACKBONE_BRIDGING: u16 = 0x88e7;
const FABRIC_PATH: u16 = 0x8903;
const CISCO_METADATA: u16 = 0x8909;
const VN_TAG: u16 = 0x8926;
const HSR: u16 = 0x892f;
const E_TAG: u16 = 0x893f;
const TRILL: u16 = 0x22f3;
const ARISTA: u16 = 0xd28b;

/// What follows the last shim.
pub(crate) struct Network {
    pub(crate) ether_type: u16,
    pub(crate) at: usize,
    pub(crate) vlans: [u16; 2],
}

/// Finds the network header of `frame`.
#[inline(always)]
pub(crate) fn skip(frame: &[u8], link: Link) -> Result<Network, Malformed> {
    let (ether_type, at) = link.payload(frame)?;
    let network = Network {
        ether_type,
        at,
        vlans: [0; 2],
    };
    match ether_type {
        ether_type::IPV4 | ether_type::IPV6 => Ok(network),
        _ => skip_from(frame, network, &mut 0).ok_or(Malformed::Link),
    }
}

/// A hash of the VLAN ids after the second and of backbone service ids; zero if there are none.
#[cold]
pub(crate) fn inner_tags(frame: &[u8], link: Link) -> u32 {
    let mut tags = 0;
    if let Ok((ether_type, at)) = link.payload(frame) {
        let network = Network {
            ether_type,
            at,
            vlans: [0; 2],
        };
        skip_from(frame, network, &mut tags);
    }
    tags
}

fn skip_from(frame: &[u8], mut network: Network, inner_tags: &mut u32) -> Option<Network> {
    let mut note = |id: u32| *inner_tags = inner_tags.rotate_left(12) ^ id;
    for _ in 0..=MAX_SHIMS {
        let rest = frame.get(network.at..)?;
        let typed = |len: usize| Some((word(rest, len - 2)?, len));
        let (ether_type, len) = match network.ether_type {
            ether_type::IPV4 | ether_type::IPV6 => return Some(network),
            kind if is_tag(kind) => {
                let tag = Vlan::new(rest).ok()?;
                // A tag with the id 0 gives only a priority, and so takes no place.
                match network.vlans.iter_mut().find(|slot| **slot == 0) {
                    Some(slot) => *slot = tag.id(),
                    None if tag.id() != 0 => note(tag.id().into()),
                    None => {}
                }
                (tag.ether_type(), Vlan::LEN)
            }
            MPLS | MPLS_MULTICAST => mpls(rest)?,
            PPPOE_SESSION => (PPP, 6),
            PPP => ppp(rest)?,
            BRIDGED => typed(Ethernet::LEN)?,
            BACKBONE_BRIDGING => {
                note(u32::from_be_bytes(*rest.first_chunk()?) & 0x00ff_ffff);
                (BRIDGED, 4)
            }
            FABRIC_PATH => (BRIDGED, 2),
            TRILL => (BRIDGED, 6 + 4 * usize::from(word(rest, 0)? >> 6 & 0x1f)),
            VN_TAG | HSR => typed(6)?,
            E_TAG | CISCO_METADATA => typed(8)?,
            // A timestamp of 64 bits or of 48.
            ARISTA => match rest.first_chunk()? {
                [0, 1, _, 0x10 | 0x11] => typed(14)?,
                [0, 1, _, 0x20 | 0x21] => typed(12)?,
                _ => (UNKNOWN, 0),
            },
            MACSEC => match *rest.first()? {
                flags if flags & 0x0c != 0 => (ENCRYPTED, 0),
                flags if flags & 0x20 != 0 => typed(16)?,
                _ => typed(8)?,
            },
            ether_type::NSH => {
                let &[_, words, _, next] = rest.first_chunk()?;
                (next_protocol(next), usize::from(words & 0x3f) * 4)
            }
            WIRELESS => wireless::body(*rest.first_chunk()?, rest)?,
            WIRELESS_SWAPPED => wireless::body(word(rest, 0)?.to_le_bytes(), rest)?,
            // SNAP, as RFC 1042 or 802.1H has it.
            ..=LLC if matches!(rest, [0xaa, 0xaa, 3, 0, 0, 0 | 0xf8, ..]) => typed(8)?,
            // A bridged frame as RFC 2684 has it, with or without its check sequence.
            ..=LLC if matches!(rest, [0xaa, 0xaa, 3, 0, 0x80, 0xc2, 0, 1 | 7, ..]) => (BRIDGED, 10),
            _ => return Some(network),
        };
        (network.ether_type, network.at) = (ether_type, network.at + len);
    }
    None
}

fn is_tag(kind: u16) -> bool {
    matches!(kind, ether_type::VLAN | ether_type::QINQ) || OLD_QINQ.contains(&kind)
}

/// For the headers that do not say whether a frame follows, or where.
pub(crate) fn looks_like_ethernet(bytes: &[u8]) -> bool {
    word(bytes, Ethernet::ETHER_TYPE).is_some_and(|kind| match kind {
        ether_type::IPV4 | ether_type::IPV6 => ip_by_version(&bytes[Ethernet::LEN..]) == Some(kind),
        _ => is_tag(kind) || matches!(kind, ether_type::ARP | MPLS | PPPOE_SESSION),
    })
}

/// The Ethernet type for a protocol number of NSH (RFC 8300) or of VXLAN's extension.
pub(crate) fn next_protocol(number: u8) -> u16 {
    match number {
        1 => ether_type::IPV4,
        2 => ether_type::IPV6,
        3 => BRIDGED,
        4 => ether_type::NSH,
        5 => MPLS,
        _ => UNKNOWN,
    }
}

/// One label. MPLS does not name what follows the last, so its first bytes have to tell.
fn mpls(bytes: &[u8]) -> Option<(u16, usize)> {
    const CONTROL_WORD: usize = 4;
    if bytes.get(2)? & 1 == 0 {
        return Some((MPLS, 4));
    }
    let rest = bytes.get(4..)?;
    // A pseudowire without a control word starts with an address, which can look like anything.
    let is_bare_frame = looks_like_ethernet(rest);
    let fills = |len: Option<usize>| len.is_some_and(|len| len <= rest.len());
    let ipv4 = || {
        Ipv4::new(rest)
            .ok()
            .filter(|it| it.total_len() >= it.header_len())
    };
    let ipv6 = || Some(Ipv6::LEN + Ipv6::new(rest).ok()?.payload_len());
    Some(match rest.first()? >> 4 {
        4 if !is_bare_frame || fills(ipv4().map(|it| it.total_len())) => (ether_type::IPV4, 4),
        6 if !is_bare_frame || fills(ipv6()) => (ether_type::IPV6, 4),
        0 if !is_bare_frame || looks_like_ethernet(&rest[CONTROL_WORD..]) => {
            (BRIDGED, 4 + CONTROL_WORD)
        }
        _ if is_bare_frame => (BRIDGED, 4),
        // The associated channel, for the path's own upkeep.
        1 => (OPAQUE, 4),
        _ => (UNKNOWN, 4),
    })
}

/// The address and control bytes are optional, and the protocol may be cut to one byte.
fn ppp(bytes: &[u8]) -> Option<(u16, usize)> {
    const BEGINS_AND_ENDS: u8 = 0xc0;
    let at = if bytes.starts_with(&[0xff, 0x03]) {
        2
    } else {
        0
    };
    let (protocol, len) = match *bytes.get(at)? {
        short if short & 1 == 1 => (short.into(), at + 1),
        _ => (word(bytes, at)?, at + 2),
    };
    Some(match protocol {
        0x0021 => (ether_type::IPV4, len),
        0x0057 => (ether_type::IPV6, len),
        0x0281 | 0x0283 => (MPLS, len),
        0x0031 => (BRIDGED, len + 2),
        // Multilink, where a frame is in one piece.
        0x003d if *bytes.get(len)? == BEGINS_AND_ENDS => (PPP, len + 4),
        0x002d | 0x002f | 0x0053 | 0x00fb | 0x00fd => (ENCRYPTED, len),
        0x003d => (UNKNOWN, len),
        _ => (OPAQUE, len),
    })
}
