//! What connection tracking needs to know of a packet.

use std::hash::{Hash, Hasher};
use std::net::IpAddr;

use weir_packet::header::{Tcp, ip_proto, ports, tcp_flag};
use weir_packet::{Layers, Tenant, Transport};

use crate::SeqNumber;

/// A packet's endpoints, from its sender's point of view.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tuple {
    /// The sender's address.
    pub src: IpAddr,
    /// The receiver's address.
    pub dst: IpAddr,
    /// The sender's port; zero in a protocol without ports.
    pub src_port: u16,
    /// The receiver's port; zero in a protocol without ports.
    pub dst_port: u16,
    /// The IP protocol number.
    pub protocol: u8,
    /// The outer and inner VLAN ids, zero where absent. VLANs may reuse each other's addresses.
    pub vlans: [u16; 2],
}

impl Tuple {
    /// The tuple of a reply.
    pub fn reversed(&self) -> Self {
        Self {
            src: self.dst,
            dst: self.src,
            src_port: self.dst_port,
            dst_port: self.src_port,
            ..*self
        }
    }
}

/// A tuple in the form that is the same for both directions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Key {
    /// The lower endpoint first.
    addresses: [[u8; 16]; 2],
    ports: [u16; 2],
    tenant: Unaligned,
    protocol: u8,
    ipv6: bool,
}

/// Leaves no padding in a key, so that a slot's other fields fit the same cache line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(Rust, packed(2))]
struct Unaligned(Tenant);

impl Key {
    /// The key, and whether the tuple's sender is its second endpoint.
    #[inline]
    pub fn of(tuple: &Tuple, tenant: Tenant) -> (Self, bool) {
        let bits = |address| match address {
            IpAddr::V4(v4) => u128::from(v4.to_bits()),
            IpAddr::V6(v6) => v6.to_bits(),
        };
        let src = (bits(tuple.src), tuple.src_port);
        let dst = (bits(tuple.dst), tuple.dst_port);
        let swapped = src > dst;
        let (low, high) = if swapped { (dst, src) } else { (src, dst) };
        let key = Self {
            addresses: [low.0.to_ne_bytes(), high.0.to_ne_bytes()],
            ports: [low.1, high.1],
            tenant: Unaligned(tenant),
            protocol: tuple.protocol,
            ipv6: tuple.src.is_ipv6(),
        };
        (key, swapped)
    }

    #[inline]
    pub(crate) fn protocol(&self) -> u8 {
        self.protocol
    }

    pub(crate) fn is_tcp(&self) -> bool {
        self.protocol == ip_proto::TCP
    }

    /// The network that its addresses are of.
    #[inline]
    pub fn tenant(&self) -> Tenant {
        self.tenant.0
    }

    /// The inverse of [`Key::of`].
    pub fn tuple(&self, swapped: bool) -> Tuple {
        let address = |index: usize| match u128::from_ne_bytes(self.addresses[index]) {
            bits if self.ipv6 => IpAddr::V6(bits.into()),
            bits => IpAddr::V4((bits as u32).into()),
        };
        let (src, dst) = (usize::from(swapped), usize::from(!swapped));
        Tuple {
            src: address(src),
            dst: address(dst),
            src_port: self.ports[src],
            dst_port: self.ports[dst],
            protocol: self.protocol,
            vlans: self.tenant().vlans(),
        }
    }
}

impl Hash for Key {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        let pair = |[first, second]: [u16; 2]| u128::from(first) << 16 | u128::from(second);
        state.write_u128(u128::from_ne_bytes(self.addresses[0]));
        state.write_u128(u128::from_ne_bytes(self.addresses[1]));
        let tenant = u128::from(self.tenant().to_bits());
        state.write_u128(tenant << 64 | pair(self.ports) << 8 | u128::from(self.protocol));
    }
}

/// The fields of a TCP header that reassembly reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TcpHeader {
    /// The sequence number.
    pub seq: SeqNumber,
    /// The acknowledgement number.
    pub ack: SeqNumber,
    /// The flag byte, with FIN as its lowest bit.
    pub flags: u8,
}

impl TcpHeader {
    pub(crate) fn fin(&self) -> bool {
        self.flags & tcp_flag::FIN != 0
    }

    pub(crate) fn syn(&self) -> bool {
        self.flags & tcp_flag::SYN != 0
    }

    pub(crate) fn rst(&self) -> bool {
        self.flags & tcp_flag::RST != 0
    }

    pub(crate) fn acknowledges(&self) -> Option<SeqNumber> {
        (self.flags & tcp_flag::ACK != 0).then_some(self.ack)
    }

    /// The number of the payload's first byte. A SYN takes up one number before it.
    pub(crate) fn payload_seq(&self) -> SeqNumber {
        self.seq.plus(self.syn().into())
    }
}

/// A whole IP packet whose checksums the caller has accepted.
#[derive(Clone, Copy, Debug)]
pub struct Packet<'p> {
    /// Who sent it to whom.
    pub tuple: Tuple,
    /// Its TCP header, if it has one.
    pub tcp: Option<TcpHeader>,
    /// What follows the transport header.
    pub payload: &'p [u8],
    /// The frame's length, for the connection's counts.
    pub wire_len: usize,
}

impl<'p> Packet<'p> {
    /// The packet in a decoded frame, unless that is a fragment or is not IP.
    #[inline]
    pub fn new(frame: &'p [u8], layers: &Layers) -> Option<Self> {
        let ip = layers.ip.as_ref().filter(|ip| ip.fragment.is_none())?;
        let (src_port, dst_port, tcp) = match layers.transport {
            Transport::Tcp { src_port, dst_port } => {
                let view = Tcp::new(ip.payload.of(frame)).ok()?;
                let header = TcpHeader {
                    seq: SeqNumber(view.seq()),
                    ack: SeqNumber(view.ack()),
                    flags: view.flags(),
                };
                (src_port, dst_port, Some(header))
            }
            Transport::Udp { src_port, dst_port } => (src_port, dst_port, None),
            Transport::Icmp { .. } => (0, 0, None),
            Transport::Other => {
                let [src_port, dst_port] = ports(ip.proto, ip.payload.of(frame));
                (src_port, dst_port, None)
            }
        };
        let tuple = Tuple {
            src: ip.src,
            dst: ip.dst,
            src_port,
            dst_port,
            protocol: ip.proto,
            vlans: layers.vlans,
        };
        Some(Self {
            tuple,
            tcp,
            payload: layers.payload.of(frame),
            wire_len: frame.len(),
        })
    }
}
