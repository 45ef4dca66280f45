//! The outer headers of the tunnels that the switch itself begins and ends: Geneve (RFC 8926), VXLAN
//! (RFC 7348) and GRE (RFC 2890), each around an Ethernet frame.
//!
//! An end of a tunnel takes only what it understands in full. That is why this is apart from
//! [`Tunnel`](crate::Tunnel), which looks into any tunnel that it can, for inspection.

pub mod ecn;
mod options;
mod read;
#[cfg(test)]
mod tests;
mod write;

use std::fmt;
use std::net::IpAddr;

pub use self::options::GeneveOption;
pub use self::read::{Carrier, Encapsulated};
use crate::header::{Ethernet, Ipv6, Udp, ip_proto, ports};
use crate::{Link, Offsets};

/// The fixed header of Geneve, and that of VXLAN.
const UDP_TUNNEL_LEN: usize = 8;
const GENEVE_OAM: u8 = 0x80;
const GENEVE_CRITICAL: u8 = 0x40;
const VXLAN_HAS_VNI: u8 = 0x08;
const VXLAN_HAS_POLICY: u8 = 0x80;
/// "Don't learn" and "policy applied".
const VXLAN_POLICY_FLAGS: u8 = 0x48;
const GRE_CHECKSUM: u16 = 0x8000;
const GRE_KEY: u16 = 0x2000;
const GRE_SEQUENCE: u16 = 0x1000;

/// How a frame is carried.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Protocol {
    /// In UDP, with options.
    Geneve,
    /// In UDP.
    Vxlan,
    /// Directly in IP.
    Gre,
}

impl Protocol {
    /// The UDP port that IANA has assigned to it, or 0 for GRE.
    pub fn standard_port(self) -> u16 {
        match self {
            Self::Geneve => 6081,
            Self::Vxlan => 4789,
            Self::Gre => 0,
        }
    }

    /// The protocol of the outer IP packet.
    pub fn ip_proto(self) -> u8 {
        match self {
            Self::Geneve | Self::Vxlan => ip_proto::UDP,
            Self::Gre => ip_proto::GRE,
        }
    }

    /// The highest key that its header can hold.
    pub fn max_key(self) -> u32 {
        match self {
            Self::Geneve | Self::Vxlan => 0xff_ffff,
            Self::Gre => u32::MAX,
        }
    }
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Geneve => "geneve",
            Self::Vxlan => "vxlan",
            Self::Gre => "gre",
        })
    }
}

/// What the headers around a frame say, from IP on. A protocol leaves out what it has no place for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Outer<'a> {
    /// The tunnel's protocol.
    pub protocol: Protocol,
    /// The sender's end.
    pub src: IpAddr,
    /// The receiver's end, in the same version of IP.
    pub dst: IpAddr,
    /// DSCP and ECN.
    pub tos: u8,
    /// Or the hop limit.
    pub ttl: u8,
    /// IPv4's identification.
    pub id: u16,
    /// IPv4's flag.
    pub dont_fragment: bool,
    /// UDP's source port.
    pub src_port: u16,
    /// UDP's destination port.
    pub dst_port: u16,
    /// Whether UDP or GRE has a checksum.
    pub has_checksum: bool,
    /// The VNI, or GRE's key. GRE sends none for 0.
    pub key: u32,
    /// Geneve's flag for a control packet.
    pub is_oam: bool,
    /// The flags of VXLAN's Group Based Policy.
    pub policy_flags: u8,
    /// Its group.
    pub policy_id: u16,
    /// Geneve's [options](GeneveOption), one after another.
    pub options: &'a [u8],
}

impl Outer<'_> {
    /// The most bytes of options that Geneve can have.
    pub const MAX_OPTIONS_LEN: usize = 63 * 4;
    /// The longest headers, Ethernet's included.
    pub const MAX_LEN: usize =
        Ethernet::LEN + Ipv6::LEN + Udp::LEN + UDP_TUNNEL_LEN + Self::MAX_OPTIONS_LEN;

    /// Headers between these ends, with every other field zero.
    pub fn between(protocol: Protocol, src: IpAddr, dst: IpAddr) -> Self {
        Self {
            protocol,
            src,
            dst,
            tos: 0,
            ttl: 0,
            id: 0,
            dont_fragment: false,
            src_port: 0,
            dst_port: 0,
            has_checksum: false,
            key: 0,
            is_oam: false,
            policy_flags: 0,
            policy_id: 0,
            options: &[],
        }
    }
}

/// A hash of an Ethernet frame's IP addresses, protocol and ports, or else of its MAC addresses and
/// type. It is not keyed, so a flow keeps its path through a restart. Fragments count as having no ports.
pub fn flow_hash(head: &[u8]) -> u16 {
    let ip = Offsets::with(head, Link::Ethernet, |offsets| offsets.ok()?.ip);
    let crc = match ip {
        Some(ip) => {
            let transport = (head.get(ip.header.end as usize..)).filter(|_| ip.fragment.is_none());
            let [src, dst] = ports(ip.proto, transport.unwrap_or_default());
            let seed = (u32::from(src) << 16 | u32::from(dst)) ^ u32::from(ip.proto);
            crc32c::crc32c_append(seed, ip.address_bytes(head))
        }
        None => crc32c::crc32c(&head[..head.len().min(Ethernet::LEN)]),
    };
    // A CRC is linear, so ports that count up in steps would agree in some of its bits.
    (crc.wrapping_mul(0x9e37_79b1) >> 16) as u16
}
