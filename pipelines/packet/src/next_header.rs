//! The Ethernet types by which a link header, a shim or a tunnel says what follows it.

use crate::header::ether_type;
pub(crate) use crate::header::ether_type::{MPLS, MPLS_MULTICAST};

pub(crate) const PPP: u16 = 0x880b;
pub(crate) const PPPOE_SESSION: u16 = 0x8864;
/// A whole Ethernet frame follows.
pub(crate) const BRIDGED: u16 = 0x6558;
/// Any 802.3 length says that an LLC header follows.
pub(crate) const LLC: u16 = 1500;

// The rest are weir's own, from a range that IEEE has reserved.
/// An 802.11 frame follows.
pub(crate) const WIRELESS: u16 = 0xfffb;
/// The same, with its first two bytes swapped.
pub(crate) const WIRELESS_SWAPPED: u16 = 0xfffc;
/// What follows may be a packet, but it is encrypted or compressed.
pub(crate) const ENCRYPTED: u16 = 0xfffd;
/// What follows may be a packet, in a form that weir does not know.
pub(crate) const UNKNOWN: u16 = 0xfffe;
/// What follows is the link's own business, and no packet.
pub(crate) const OPAQUE: u16 = 0xffff;

/// The Ethernet type of an IP packet that no header has named.
#[inline]
pub(crate) fn ip_by_version(packet: &[u8]) -> Option<u16> {
    match packet.first()? >> 4 {
        4 => Some(ether_type::IPV4),
        6 => Some(ether_type::IPV6),
        _ => None,
    }
}
