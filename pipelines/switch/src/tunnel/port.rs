//! The settings of a tunnel port, which have the meanings of Open vSwitch's options.

use std::net::IpAddr;

use weir_packet::encap::{Outer, Protocol};

/// A value that a port either fixes or leaves to the flows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OrFlow<T> {
    /// It is sent, and nothing else is received.
    Fixed(T),
    /// A `tun_*` field gives what is sent, and anything is received.
    Flow,
}

impl<T: Copy> OrFlow<T> {
    /// The value, unless it is left to the flows.
    pub fn fixed(self) -> Option<T> {
        match self {
            Self::Fixed(value) => Some(value),
            Self::Flow => None,
        }
    }
}

/// A tunnel port.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TunnelPort {
    /// How frames are carried.
    pub protocol: Protocol,
    /// The far end.
    pub remote: OrFlow<IpAddr>,
    /// This end. Without it, the route chooses, and packets to any address of the host are received.
    pub local: Option<OrFlow<IpAddr>>,
    /// The key of the packets that it receives.
    pub in_key: OrFlow<u32>,
    /// The key of those that it sends.
    pub out_key: OrFlow<u32>,
    /// The UDP port of both ends, or 0 for GRE.
    pub dst_port: u16,
    /// The outer TTL, unless that is the inner packet's.
    pub ttl: Option<u8>,
    /// The outer DSCP, as a ToS byte, unless that is the inner packet's.
    pub tos: Option<u8>,
    /// Whether UDP or GRE has a checksum. By default only UDP over IPv6 has, as RFC 8200 asks.
    pub checksum: Option<bool>,
    /// IPv4's flag.
    pub dont_fragment: bool,
    /// Whether VXLAN carries `tun_gbp_id` and `tun_gbp_flags`.
    pub has_policy: bool,
}

impl TunnelPort {
    /// The outer TTL that is sent unless another is chosen.
    pub const DEFAULT_TTL: u8 = 64;

    /// A port with every default.
    pub fn new(protocol: Protocol, remote: OrFlow<IpAddr>) -> Self {
        Self {
            protocol,
            remote,
            local: None,
            in_key: OrFlow::Fixed(0),
            out_key: OrFlow::Fixed(0),
            dst_port: protocol.standard_port(),
            ttl: Some(Self::DEFAULT_TTL),
            tos: Some(0),
            checksum: None,
            dont_fragment: true,
            has_policy: false,
        }
    }

    /// The IP protocol and the UDP port on which it receives.
    pub fn service(&self) -> (u8, u16) {
        (self.protocol.ip_proto(), self.dst_port)
    }

    /// Whether a packet could not tell the two ports apart, or not say which protocol it has.
    pub(crate) fn clashes_with(&self, other: &Self) -> bool {
        let receives = |it: &Self| (it.remote, it.local.and_then(OrFlow::fixed), it.in_key);
        self.service() == other.service()
            && (self.protocol != other.protocol || receives(self) == receives(other))
    }

    pub(crate) fn receives(&self, outer: &Outer<'_>) -> bool {
        (self.protocol, self.dst_port) == (outer.protocol, outer.dst_port)
            && self.in_key.fixed().is_none_or(|key| key == outer.key)
            && self.remote.fixed().is_none_or(|end| end == outer.src)
            && (self.local.and_then(OrFlow::fixed)).is_none_or(|end| end == outer.dst)
    }

    /// Of the ports that receive a packet, the lowest in this has it.
    pub(crate) fn generality(&self) -> impl Ord + use<> {
        let local = self.local.and_then(OrFlow::fixed);
        (
            self.in_key == OrFlow::Flow,
            self.remote == OrFlow::Flow,
            local.is_none(),
        )
    }
}
