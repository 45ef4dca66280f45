//! The addresses, ports, protocol and zone of one direction of a connection.
//!
//! They are packed so that an IPv4 tuple is two words, loaded from the packet as they lie there.
//!
//! An ICMP query has its id as the source port and its type as the destination port, and an answer
//! has them the other way round. So reversing and translating treat every protocol alike. One more
//! bit tells a query from an answer whose id happens to equal the type.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use weir_packet::header::ip_proto;

const ZONE_SHIFT: u32 = 32;
const PROTO_SHIFT: u32 = 48;
const IPV6: u64 = 1 << 56;
const ANSWER: u64 = 1 << 57;
pub(crate) const PORTS: u64 = 0xffff_ffff;

/// One direction of a connection.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Tuple {
    /// The last four bytes of the source, and then of the destination.
    pub(crate) low: u64,
    /// The two ports, the zone, the protocol and the flags.
    pub(crate) rest: u64,
    /// For IPv6: the first eight bytes of each address, and then the next four of both.
    pub(crate) high: [u64; 3],
}

/// The source or the destination.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum End {
    Src,
    Dst,
}

impl Tuple {
    /// A tuple of a protocol with ports, or with both zero for one without. It is IPv6 if either
    /// address is.
    pub fn new(zone: u16, proto: u8, src: SocketAddr, dst: SocketAddr) -> Self {
        let wide = |address| match address {
            IpAddr::V4(address) => address.to_ipv6_mapped().octets(),
            IpAddr::V6(address) => address.octets(),
        };
        let tuple = match (src.ip(), dst.ip()) {
            (IpAddr::V4(src), IpAddr::V4(dst)) => {
                let half = |address: Ipv4Addr| u64::from(u32::from_le_bytes(address.octets()));
                Self::v4(zone, proto, half(src) | half(dst) << 32, 0)
            }
            (src, dst) => Self::v6(zone, proto, &wide(src), &wide(dst)),
        };
        tuple.with_ports(src.port(), dst.port())
    }

    /// `addresses` and `ports` are little-endian loads from the packet.
    #[inline(always)]
    pub(crate) fn v4(zone: u16, proto: u8, addresses: u64, ports: u32) -> Self {
        Self {
            low: addresses,
            rest: u64::from(ports)
                | u64::from(zone) << ZONE_SHIFT
                | u64::from(proto) << PROTO_SHIFT,
            high: [0; 3],
        }
    }

    #[inline]
    pub(crate) fn v6(zone: u16, proto: u8, src: &[u8; 16], dst: &[u8; 16]) -> Self {
        let [src, dst] = [src, dst].map(|address| u128::from_le_bytes(*address));
        let pair = |shift: u32| (src >> shift) as u64 & PORTS | ((dst >> shift) as u64) << 32;
        Self {
            low: pair(96),
            rest: Self::v4(zone, proto, 0, 0).rest | IPV6,
            high: [src as u64, dst as u64, pair(64)],
        }
    }

    /// The zone.
    #[inline]
    pub fn zone(&self) -> u16 {
        (self.rest >> ZONE_SHIFT) as u16
    }

    /// The IP protocol: `ct_nw_proto`.
    #[inline]
    pub fn proto(&self) -> u8 {
        (self.rest >> PROTO_SHIFT) as u8
    }

    /// Whether the addresses are IPv6.
    #[inline]
    pub fn is_ipv6(&self) -> bool {
        self.rest & IPV6 != 0
    }

    /// The source address.
    #[inline]
    pub fn src(&self) -> IpAddr {
        if !self.is_ipv6() {
            return Ipv4Addr::from((self.low as u32).to_le_bytes()).into();
        }
        let tail = self.high[2] & PORTS | self.low << 32;
        Ipv6Addr::from((u128::from(self.high[0]) | u128::from(tail) << 64).to_le_bytes()).into()
    }

    /// The destination address.
    #[inline]
    pub fn dst(&self) -> IpAddr {
        self.reversed().src()
    }

    /// `ct_tp_src`: the source port, or the ICMP type.
    #[inline]
    pub fn tp_src(&self) -> u16 {
        self.icmp()
            .map_or(self.port(End::Src), |(kind, _)| kind.into())
    }

    /// `ct_tp_dst`: the destination port, or the ICMP code, which is zero for every query.
    #[inline]
    pub fn tp_dst(&self) -> u16 {
        self.icmp().map_or(self.port(End::Dst), |_| 0)
    }

    /// The type and the id, if this is an ICMP query or its answer.
    #[inline]
    pub fn icmp(&self) -> Option<(u8, u16)> {
        let (src, dst) = (self.port(End::Src), self.port(End::Dst));
        self.is_icmp().then(|| match (self.is_answer(), src as u8) {
            (false, _) => (dst as u8, src),
            (true, ECHO) => (ECHO_REPLY, dst),
            (true, query) => (query.wrapping_add(1), dst),
        })
    }

    /// The tuple of a packet that answers this one, where nothing is translated.
    #[inline]
    #[must_use]
    pub fn reversed(&self) -> Self {
        let ports = u64::from((self.rest as u32).rotate_left(16));
        Self {
            low: self.low.rotate_left(32),
            rest: self.reply_rest() | ports,
            high: [self.high[1], self.high[0], self.high[2].rotate_left(32)],
        }
    }

    /// All of `rest` but the ports, for the other direction.
    #[inline]
    pub(crate) fn reply_rest(&self) -> u64 {
        self.rest & !PORTS ^ (ANSWER * u64::from(self.is_icmp()))
    }

    #[inline]
    pub(crate) fn is_icmp(&self) -> bool {
        let icmp = [ip_proto::ICMP, ip_proto::ICMPV6];
        self.proto() == icmp[usize::from(self.is_ipv6())]
    }

    #[inline]
    pub(crate) fn is_answer(&self) -> bool {
        self.rest & ANSWER != 0
    }

    pub(crate) fn has_ports(&self) -> bool {
        matches!(self.proto(), ip_proto::TCP | ip_proto::UDP | ip_proto::SCTP)
    }

    pub(crate) fn address(&self, end: End) -> IpAddr {
        match end {
            End::Src => self.src(),
            End::Dst => self.dst(),
        }
    }

    #[inline]
    pub(crate) fn port(&self, end: End) -> u16 {
        ((self.rest >> (16 * end as u32)) as u16).swap_bytes()
    }

    #[inline]
    pub(crate) fn with_port(mut self, end: End, port: u16) -> Self {
        let shift = 16 * end as u32;
        self.rest = self.rest & !(0xffff << shift) | u64::from(port.swap_bytes()) << shift;
        self
    }

    #[inline]
    pub(crate) fn with_ports(self, src: u16, dst: u16) -> Self {
        self.with_port(End::Src, src).with_port(End::Dst, dst)
    }

    /// `address` must be of the tuple's own family.
    pub(crate) fn with_address(self, end: End, address: IpAddr) -> Self {
        let mut ends = [self.src(), self.dst()];
        ends[end as usize] = address;
        Self {
            rest: self.rest,
            ..Self::new(0, 0, (ends[0], 0).into(), (ends[1], 0).into())
        }
    }

    /// With the ports of an ICMP message, if that is a query or an answer.
    pub(crate) fn with_icmp(mut self, kind: u8, id: u16) -> Option<Self> {
        let (query, is_answer) = match (self.is_ipv6(), kind) {
            (false, ECHO | TIMESTAMP | INFORMATION) | (true, ECHO_V6) => (kind, false),
            (false, ECHO_REPLY) => (ECHO, true),
            (false, TIMESTAMP_REPLY | INFORMATION_REPLY) | (true, ECHO_REPLY_V6) => {
                (kind - 1, true)
            }
            _ => return None,
        };
        if is_answer {
            self.rest |= ANSWER;
            return Some(self.with_ports(query.into(), id));
        }
        Some(self.with_ports(id, query.into()))
    }
}

const ECHO_REPLY: u8 = 0;
const ECHO: u8 = 8;
const TIMESTAMP: u8 = 13;
const TIMESTAMP_REPLY: u8 = 14;
const INFORMATION: u8 = 15;
const INFORMATION_REPLY: u8 = 16;
const ECHO_V6: u8 = 128;
const ECHO_REPLY_V6: u8 = 129;

/// As `ovs-appctl dpctl/dump-conntrack` prints a tuple.
impl fmt::Display for Tuple {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "src={},dst={},", self.src(), self.dst())?;
        match self.icmp() {
            Some((kind, id)) => write!(f, "id={id},type={kind},code=0"),
            None => write!(f, "sport={},dport={}", self.tp_src(), self.tp_dst()),
        }
    }
}

impl fmt::Debug for Tuple {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "zone={},proto={},{self}", self.zone(), self.proto())
    }
}
