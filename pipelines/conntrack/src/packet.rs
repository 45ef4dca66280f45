//! Reads a packet's tuple, and checks that it is well formed.

use std::ops::Range;

use weir_packet::checksum::{self, Sum};
use weir_packet::header::{Icmp, Ipv4, Ipv6, Tcp, Udp, ip_proto};
use weir_packet::{Fragment, IpOffsets};

use crate::tcp::Segment;
use crate::{Hint, Tuple};

/// The bytes of a transport header that an ICMP error is sure to quote.
const QUOTED: usize = 8;
pub(crate) const SCTP_HEADER: usize = 12;

/// A packet, from its IP header on.
#[derive(Debug)]
pub struct Packet<'a> {
    /// As much as the first buffer has, which must be every header.
    pub bytes: &'a mut [u8],
    /// The length in all buffers, with any padding.
    pub len: usize,
    /// What is known of its TCP or UDP checksum.
    pub checksum: Checksum,
    /// It stands for several TCP segments, and so cannot be [replaced](crate::Outcome::Replace) by one.
    pub is_gso: bool,
    /// From [`Tracker::prefetch_entry`](crate::Tracker::prefetch_entry), or the default.
    pub hint: Hint,
}

impl<'a> Packet<'a> {
    /// A packet that is all in `bytes`, and of which nothing is known.
    #[inline]
    pub fn new(bytes: &'a mut [u8]) -> Self {
        Self {
            len: bytes.len(),
            bytes,
            checksum: Checksum::Unverified,
            is_gso: false,
            hint: Hint::default(),
        }
    }
}

/// What is known of a TCP or UDP checksum.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Checksum {
    /// The tracker verifies it, if the first buffer has the whole packet.
    #[default]
    Unverified,
    /// It is right.
    Good,
    /// It is written when the packet leaves, and the field means nothing until then.
    Unfinished,
}

/// An IP header, and where its payload is.
#[derive(Clone, Debug)]
pub(crate) struct Network {
    /// Without ports, until they are read.
    pub tuple: Tuple,
    pub start: usize,
    /// As the header claims. The buffer may end sooner.
    pub payload: Range<usize>,
    pub fragment: Option<Fragment>,
}

impl Network {
    fn at(bytes: &[u8], start: usize, zone: u16) -> Option<Self> {
        let ip = match bytes.get(start)? >> 4 {
            4 => IpOffsets::v4(bytes, start).ok()?,
            _ => IpOffsets::v6(bytes, start).ok()?,
        };
        let addresses = ip.address_bytes(bytes);
        let tuple = match ip.is_ipv6 {
            false => Tuple::v4(
                zone,
                ip.proto,
                u64::from_le_bytes(*addresses.first_chunk()?),
                0,
            ),
            true => Tuple::v6(
                zone,
                ip.proto,
                addresses.first_chunk()?,
                addresses.last_chunk()?,
            ),
        };
        let payload = ip.header.end as usize..ip.end as usize;
        (ip.is_complete && payload.start <= payload.end.min(bytes.len())).then_some(Self {
            tuple,
            start,
            payload,
            fragment: ip.fragment,
        })
    }

    /// The outermost header, if it is sound.
    pub fn of(packet: &Packet, zone: u16) -> Option<Self> {
        let network = Self::at(packet.bytes, 0, zone)?;
        let is_summed = network.tuple.is_ipv6()
            || packet.checksum == Checksum::Unfinished
            || checksum::of(&packet.bytes[..network.payload.start]) == 0;
        (is_summed && network.payload.end <= packet.len).then_some(network)
    }

    pub fn is_later_fragment(&self) -> bool {
        self.fragment.is_some_and(|fragment| fragment.offset > 0)
    }

    /// The part of the payload that `bytes` has.
    pub fn present(&self, bytes: &[u8]) -> Range<usize> {
        self.payload.start..self.payload.end.min(bytes.len())
    }

    /// Where the two addresses are.
    pub fn addresses(&self) -> Range<usize> {
        match self.tuple.is_ipv6() {
            false => self.start + Ipv4::SRC..self.start + Ipv4::LEN,
            true => self.start + Ipv6::SRC..self.start + Ipv6::LEN,
        }
    }

    /// What the transport checksum comes to over the payload: zero if it is right.
    pub fn transport_sum(&self, bytes: &[u8]) -> u16 {
        let tuple = &self.tuple;
        let start = if tuple.proto() == ip_proto::ICMP {
            Sum::default()
        } else {
            let header = &bytes[self.start..self.payload.start];
            let [src, dst] = checksum::covered_addresses(header, tuple.src(), tuple.dst());
            Sum::pseudo_header(src, dst, tuple.proto(), self.payload.len())
        };
        start.bytes(&bytes[self.present(bytes)]).finish()
    }

    /// Adds the ports, or the id of an ICMP query. Port zero belongs to no connection.
    fn with_ports(mut self, bytes: &[u8]) -> Option<Self> {
        let header = bytes[self.present(bytes)].first_chunk::<QUOTED>();
        if self.tuple.has_ports() {
            let &[a, b, c, d, ..] = header?;
            let (src, dst) = (u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d]));
            self.tuple = (src != 0 && dst != 0).then(|| self.tuple.with_ports(src, dst))?;
        } else if self.tuple.is_icmp() {
            let icmp = Icmp::new(header?).ok().filter(|icmp| icmp.code() == 0)?;
            self.tuple = self.tuple.with_icmp(icmp.kind(), icmp.id())?;
        }
        Some(self)
    }
}

/// A well-formed packet, or first fragment.
#[derive(Clone, Debug)]
pub(crate) struct Parsed {
    pub network: Network,
    /// What to look up. For an ICMP error, that of an answer to the packet that it quotes.
    pub tuple: Tuple,
    pub content: Content,
}

#[derive(Clone, Debug)]
pub(crate) enum Content {
    Tcp(Segment),
    /// An ICMP error, and the packet that it quotes.
    Error(Network),
    Other,
}

impl Parsed {
    /// `is_checked` if an earlier `ct` has verified the checksum.
    pub fn new(packet: &Packet, network: Network, is_checked: bool) -> Option<Self> {
        let bytes = &*packet.bytes;
        let payload = &bytes[network.present(bytes)];
        let is_whole = network.fragment.is_none();
        let can_verify = !is_checked && is_whole && payload.len() == network.payload.len();
        let verifies = can_verify && packet.checksum == Checksum::Unverified;
        let is_wrong = || network.transport_sum(bytes) != 0;

        let mut content = Content::Other;
        match network.tuple.proto() {
            ip_proto::TCP => {
                let tcp = Tcp::new(payload).ok()?;
                if verifies && is_wrong() {
                    return None;
                }
                content = Content::Tcp(Segment::new(&tcp, network.payload.len()));
            }
            ip_proto::UDP => {
                let &[.., a, b, c, d] = payload.first_chunk::<{ Udp::LEN }>()?;
                let len = usize::from(u16::from_be_bytes([a, b]));
                let fits = len >= Udp::LEN && (!is_whole || len <= network.payload.len());
                if !fits || verifies && [c, d] != [0, 0] && is_wrong() {
                    return None;
                }
            }
            // Its CRC could not be kept right without the datagram's length.
            ip_proto::SCTP if !is_whole || payload.len() < SCTP_HEADER => return None,
            // A first fragment must have every header (RFC 8200, 4.5), and these hide the transport's.
            ip_proto::HOP_BY_HOP
            | ip_proto::ROUTING
            | ip_proto::FRAGMENT
            | ip_proto::DESTINATION
                if network.tuple.is_ipv6() =>
            {
                return None;
            }
            _ if network.tuple.is_icmp() => {
                let kind = Icmp::new(payload).ok()?.kind();
                if can_verify && is_wrong() {
                    return None;
                }
                if is_error(kind, network.tuple.is_ipv6()) {
                    return Self::error(bytes, network);
                }
            }
            _ => {}
        }
        let network = network.with_ports(bytes)?;
        Some(Self {
            tuple: network.tuple,
            network,
            content,
        })
    }

    /// An error must be on its way to the sender of the packet that it quotes.
    fn error(bytes: &[u8], network: Network) -> Option<Self> {
        let bytes = &bytes[..network.present(bytes).end];
        let start = network.payload.start + Icmp::LEN;
        let quoted = Network::at(bytes, start, network.tuple.zone())?;
        if quoted.is_later_fragment() || quoted.tuple.src() != network.tuple.dst() {
            return None;
        }
        let quoted = quoted.with_ports(bytes)?;
        Some(Self {
            network,
            tuple: quoted.tuple.reversed(),
            content: Content::Error(quoted),
        })
    }
}

fn is_error(kind: u8, is_ipv6: bool) -> bool {
    match is_ipv6 {
        // Unreachable, source quench, redirect, time exceeded and parameter problem.
        false => matches!(kind, 3 | 4 | 5 | 11 | 12),
        // Unreachable, too big, time exceeded and parameter problem.
        true => matches!(kind, 1..=4),
    }
}
