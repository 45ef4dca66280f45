//! The headers that may stand between the link header and IP.
//!
//! None of them makes a packet of its own: what they carry is the frame's packet.

use crate::header::{Ethernet, Vlan, ether_type};
use crate::link::PPP;
use crate::{Link, Malformed};

/// More of these than this are malformed, which bounds the cost of parsing.
const MAX_SHIMS: usize = 16;

const OLD_QINQ: u16 = 0x9100;
const MPLS: u16 = 0x8847;
const MPLS_MULTICAST: u16 = 0x8848;
const PPPOE_SESSION: u16 = 0x8864;
const BACKBONE_BRIDGING: u16 = 0x88e7;
const FABRIC_PATH: u16 = 0x8903;
const VN_TAG: u16 = 0x8926;
const E_TAG: u16 = 0x893f;
const SERVICE_HEADER: u16 = 0x894f;
/// A whole Ethernet frame follows.
pub(crate) const BRIDGED: u16 = 0x6558;
/// Something follows that weir does not look into.
const OPAQUE: u16 = 0xffff;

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
        _ => skip_from(frame, network).ok_or(Malformed::Link),
    }
}

fn skip_from(frame: &[u8], mut network: Network) -> Option<Network> {
    let mut tags = 0;
    for _ in 0..=MAX_SHIMS {
        let rest = frame.get(network.at..)?;
        let typed = |len: usize| Some((word(rest, len - 2)?, len));
        let (ether_type, len) = match network.ether_type {
            ether_type::VLAN | ether_type::QINQ | OLD_QINQ => {
                let tag = Vlan::new(rest).ok()?;
                if let Some(slot) = network.vlans.get_mut(tags) {
                    *slot = tag.id();
                }
                tags += 1;
                (tag.ether_type(), Vlan::LEN)
            }
            MPLS | MPLS_MULTICAST => mpls(rest)?,
            PPPOE_SESSION => (PPP, 6),
            PPP => ppp(rest)?,
            BRIDGED => typed(Ethernet::LEN)?,
            BACKBONE_BRIDGING => (BRIDGED, 4),
            FABRIC_PATH => (BRIDGED, 2),
            VN_TAG => typed(6)?,
            E_TAG => typed(8)?,
            SERVICE_HEADER => service_header(rest)?,
            // An 802.3 length, then LLC and SNAP.
            ..=1500 if rest.starts_with(&[0xaa, 0xaa, 3, 0, 0, 0]) => typed(8)?,
            _ => return Some(network),
        };
        (network.ether_type, network.at) = (ether_type, network.at + len);
    }
    None
}

/// The big-endian 16 bits at `at`.
pub(crate) fn word(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

/// One label. MPLS does not name what follows the last, so its first four bits have to tell.
fn mpls(bytes: &[u8]) -> Option<(u16, usize)> {
    if bytes.get(2)? & 1 == 0 {
        return Some((MPLS, 4));
    }
    Some(match bytes.get(4)? >> 4 {
        4 => (ether_type::IPV4, 4),
        6 => (ether_type::IPV6, 4),
        // A pseudowire's control word.
        0 => (BRIDGED, 8),
        _ => (OPAQUE, 4),
    })
}

/// The address and control bytes are optional, and the protocol may be cut to one byte.
fn ppp(bytes: &[u8]) -> Option<(u16, usize)> {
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
        0x0281 => (MPLS, len),
        _ => (OPAQUE, len),
    })
}

/// RFC 8300.
fn service_header(bytes: &[u8]) -> Option<(u16, usize)> {
    let &[_, words, _, next] = bytes.first_chunk()?;
    let ether_type = match next {
        1 => ether_type::IPV4,
        2 => ether_type::IPV6,
        3 => BRIDGED,
        5 => MPLS,
        _ => OPAQUE,
    };
    Some((ether_type, usize::from(words & 0x3f) * 4))
}
