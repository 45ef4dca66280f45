//! Whose packet a frame is, for counting.
//!
//! [`Layers`](crate::Layers) refuses a packet that is cut short or inconsistent. Such a packet has
//! still used the link, so here it counts as long as its addresses are there.

use std::hash::{Hash, Hasher};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use crate::header::{Ipv4, Ipv6, ports, word};
use crate::{Link, Offsets, Span};

/// The addresses, ports and protocol of a one-way flow, in five words.
///
/// Ports are zero in a protocol without them, and in fragments after the first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct FlowKey {
    /// The high half first. IPv4 uses only the low one.
    src: [u64; 2],
    dst: [u64; 2],
    /// From the top: whether it is IPv6, the protocol, and the two ports.
    rest: u64,
}

const IPV6: u64 = 1 << 40;

impl FlowKey {
    /// It is IPv4 if both addresses are.
    #[inline(always)]
    pub fn new(src: SocketAddr, dst: SocketAddr, proto: u8) -> Self {
        let ports = [src.port(), dst.port()];
        let widen = |address| match address {
            IpAddr::V4(v4) => v4.to_ipv6_mapped(),
            IpAddr::V6(v6) => v6,
        };
        match (src.ip(), dst.ip()) {
            (IpAddr::V4(src), IpAddr::V4(dst)) => Self::v4(src, dst, proto, ports),
            (src, dst) => Self::v6(widen(src), widen(dst), proto, ports),
        }
    }

    /// The flow of the frame's outermost IP packet, if it has one.
    #[inline(always)]
    pub fn of(frame: &[u8], link: Link) -> Option<Self> {
        Offsets::with(
            frame,
            link,
            #[inline(always)]
            |offsets| Some(Datagram::at(frame, &offsets.ok()?)?.flow),
        )
    }

    /// Its five words, for storage that takes only integers.
    #[inline]
    pub fn to_words(self) -> [u64; 5] {
        [
            self.src[0],
            self.src[1],
            self.dst[0],
            self.dst[1],
            self.rest,
        ]
    }

    /// The inverse of [`FlowKey::to_words`].
    #[inline]
    pub fn from_words([a, b, c, d, rest]: [u64; 5]) -> Self {
        let (src, dst) = ([a, b], [c, d]);
        Self { src, dst, rest }
    }

    /// The sender.
    #[inline]
    pub fn src(&self) -> SocketAddr {
        SocketAddr::new(self.address(self.src), (self.rest >> 16) as u16)
    }

    /// The receiver.
    #[inline]
    pub fn dst(&self) -> SocketAddr {
        SocketAddr::new(self.address(self.dst), self.rest as u16)
    }

    /// The sender's address and the receiver's, as numbers.
    #[inline]
    pub fn addresses(&self) -> [u128; 2] {
        [self.src, self.dst].map(|[high, low]| joined(high, low))
    }

    /// The IP protocol number.
    #[inline]
    pub fn proto(&self) -> u8 {
        (self.rest >> 32) as u8
    }

    /// One key for both directions. The end with the higher port, most often the client, is its sender.
    #[inline]
    #[must_use]
    pub fn both_ways(self) -> Self {
        let ports = self.rest as u32;
        match (ports >> 16, self.src) >= (ports & 0xffff, self.dst) {
            true => self,
            false => Self {
                src: self.dst,
                dst: self.src,
                rest: self.rest >> 32 << 32 | u64::from(ports.rotate_left(16)),
            },
        }
    }

    #[inline]
    fn v4(src: Ipv4Addr, dst: Ipv4Addr, proto: u8, ports: [u16; 2]) -> Self {
        Self {
            src: [0, src.to_bits().into()],
            dst: [0, dst.to_bits().into()],
            rest: rest_of(proto, ports),
        }
    }

    fn v6(src: Ipv6Addr, dst: Ipv6Addr, proto: u8, ports: [u16; 2]) -> Self {
        let halves = |bits: u128| [(bits >> 64) as u64, bits as u64];
        Self {
            src: halves(src.to_bits()),
            dst: halves(dst.to_bits()),
            rest: IPV6 | rest_of(proto, ports),
        }
    }

    #[inline]
    fn address(&self, [high, low]: [u64; 2]) -> IpAddr {
        match self.rest & IPV6 {
            0 => Ipv4Addr::from_bits(low as u32).into(),
            _ => Ipv6Addr::from_bits(joined(high, low)).into(),
        }
    }
}

#[inline]
fn rest_of(proto: u8, [src_port, dst_port]: [u16; 2]) -> u64 {
    u64::from(proto) << 32 | u64::from(src_port) << 16 | u64::from(dst_port)
}

#[inline]
fn joined(high: u64, low: u64) -> u128 {
    u128::from(high) << 64 | u128::from(low)
}

impl Hash for FlowKey {
    /// An IPv4 key is a single write.
    #[inline(always)]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u128(joined(self.src[1] << 32 ^ self.dst[1], self.rest));
        if self.rest & IPV6 != 0 {
            state.write_u128(joined(self.src[0], self.src[1]));
            state.write_u64(self.dst[0]);
        }
    }
}

/// The parts of an IP packet that routers and switches leave alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Datagram<'a> {
    /// Whose it is.
    pub flow: FlowKey,
    /// The size that it claims, with its IP header.
    pub len: u32,
    /// IPv4's identification and fragment offset. Those of IPv6 are in the payload.
    pub id: u32,
    /// As much as the frame has of what follows the header, without link padding.
    pub payload: &'a [u8],
}

impl<'a> Datagram<'a> {
    /// The frame's outermost IP packet, if it has one.
    #[inline(always)]
    pub fn of(frame: &'a [u8], link: Link) -> Option<Self> {
        Self::at(frame, &Offsets::parse(frame, link).ok()?)
    }

    /// The IP packet that `offsets` has found, if any.
    #[inline(always)]
    pub fn at(outermost: &'a [u8], offsets: &Offsets) -> Option<Self> {
        let (frame, mut ip) = (offsets.frame.of(outermost), offsets.ip?);
        // A packet that waits for segmentation offload may have no length yet.
        if ip.end == ip.header.start {
            ip.end = frame.len() as u32;
        }
        let (proto, upper_layer) = ip.upper_layer(frame);
        let ports = ports(proto, upper_layer.of(frame));
        let [src, dst] = ip.addresses(frame)?;
        let (flow, id, start) = match (src, dst) {
            (IpAddr::V4(src), IpAddr::V4(dst)) => {
                let id = word(ip.header.of(frame), Ipv4::ID).unwrap_or(0);
                let offset = ip.fragment.map_or(0, |fragment| fragment.offset);
                let id = u32::from(id) << 16 | u32::from(offset);
                (
                    FlowKey::v4(src, dst, proto, ports),
                    id,
                    ip.header.end as usize,
                )
            }
            (IpAddr::V6(src), IpAddr::V6(dst)) => {
                let start = ip.header.start as usize + Ipv6::LEN;
                (FlowKey::v6(src, dst, proto, ports), 0, start)
            }
            _ => return None,
        };
        Some(Self {
            flow,
            len: ip.end - ip.header.start,
            id,
            payload: Span::new(start, frame.len().min(ip.end as usize)).of(frame),
        })
    }
}
