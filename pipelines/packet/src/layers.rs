//! One walk through a frame's headers, for inspection.
//!
//! Every [`Span`] of the result lies within the frame that was decoded.

use std::net::IpAddr;

use crate::header::{Arp, Icmp, Ipv4, Ipv6, Ipv6Extension, Tcp, Udp, ether_type, ip_proto};
use crate::shim::{self, Network};
use crate::{Link, Malformed};

/// More extension headers than this are malformed, which bounds the cost of a walk.
pub(crate) const MAX_CHAIN: usize = 16;

/// A range of bytes in a frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Span {
    /// The offset of the first byte.
    pub start: u32,
    /// The offset after the last byte.
    pub end: u32,
}

impl Span {
    #[inline]
    fn new(start: usize, end: usize) -> Self {
        Self {
            start: start as u32,
            end: end as u32,
        }
    }

    /// These bytes of `frame`; none if it is not the frame that was decoded and is too short.
    #[inline]
    pub fn of(self, frame: &[u8]) -> &[u8] {
        frame
            .get(self.start as usize..self.end as usize)
            .unwrap_or_default()
    }
}

/// The headers of one frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layers {
    /// The ids of the two outermost VLAN tags; zero where there is none.
    pub vlans: [u16; 2],
    /// The IP layer, if there is one.
    pub ip: Option<Ip>,
    /// What IP carries. Its header starts `ip.payload`.
    pub transport: Transport,
    /// What follows the last header that was understood, without link padding.
    pub payload: Span,
}

/// What IPv4 and IPv6 have in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ip {
    /// The source address.
    pub src: IpAddr,
    /// The destination address.
    pub dst: IpAddr,
    /// The protocol of `payload`.
    pub proto: u8,
    /// The time to live or hop limit.
    pub ttl: u8,
    /// The header, with options or extension headers. In an IPv6 fragment, the fragment header ends it.
    pub header: Span,
    /// What the header carries.
    pub payload: Span,
    /// Present if `payload` is only part of a datagram.
    pub fragment: Option<Fragment>,
}

/// Where a fragment belongs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fragment {
    /// Shared by the fragments of one datagram.
    pub id: u32,
    /// In bytes from the start of the datagram's payload.
    pub offset: u16,
    /// Whether this is not the last.
    pub more: bool,
}

/// The transport header's kind, and the fields that tell conversations apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the fields are the headers' own")]
pub enum Transport {
    Tcp {
        src_port: u16,
        dst_port: u16,
    },
    Udp {
        src_port: u16,
        dst_port: u16,
    },
    /// ICMP or ICMPv6, according to `ip.proto`.
    Icmp {
        kind: u8,
        code: u8,
    },
    /// Another protocol, a fragment, or no IP at all.
    Other,
}

impl Layers {
    /// Walks through the headers of `frame`.
    #[inline]
    pub fn decode(frame: &[u8], link: Link) -> Result<Self, Malformed> {
        let Network {
            ether_type: kind,
            at,
            vlans,
        } = shim::walk(frame, link)?;
        let ip = match kind {
            ether_type::IPV4 => Some(ipv4(frame, at)?),
            ether_type::IPV6 => Some(ipv6(frame, at)?),
            ether_type::ARP => Arp::new(&frame[at..]).map(|_| None)?,
            _ => None,
        };
        let (transport, payload) = match &ip {
            Some(ip) => transport(frame, ip)?,
            None => (Transport::Other, Span::new(at, frame.len())),
        };
        Ok(Self {
            vlans,
            ip,
            transport,
            payload,
        })
    }
}

#[inline]
fn ipv4(frame: &[u8], at: usize) -> Result<Ip, Malformed> {
    let header = Ipv4::new(&frame[at..])?;
    let end = match header.total_len() {
        // Captured on its sender before segmentation offload, which fills the length in.
        0 if header.proto() == ip_proto::TCP => frame.len(),
        len => at + len,
    };
    let start = at + header.header_len();
    if end < start || end > frame.len() {
        return Err(Malformed::Ipv4);
    }
    let fragment = Fragment {
        id: header.id().into(),
        offset: header.fragment_offset(),
        more: header.more_fragments(),
    };
    Ok(Ip {
        src: header.src().into(),
        dst: header.dst().into(),
        proto: header.proto(),
        ttl: header.ttl(),
        header: Span::new(at, start),
        payload: Span::new(start, end),
        fragment: (fragment.more || fragment.offset > 0).then_some(fragment),
    })
}

#[inline]
fn ipv6(frame: &[u8], at: usize) -> Result<Ip, Malformed> {
    let header = Ipv6::new(&frame[at..])?;
    let end = at + Ipv6::LEN + header.payload_len();
    let packet = frame.get(..end).ok_or(Malformed::Ipv6)?;
    let (mut proto, mut start, mut fragment, mut depth) =
        (header.next_header(), at + Ipv6::LEN, None, 0);
    while fragment.is_none()
        && let Some(extension) = Ipv6Extension::new(proto, &packet[start..])?
    {
        if depth == MAX_CHAIN {
            return Err(Malformed::Ipv6);
        }
        (proto, fragment) = (extension.next_header(), extension.fragment());
        (start, depth) = (start + extension.header_len(), depth + 1);
    }
    Ok(Ip {
        src: header.src().into(),
        dst: header.dst().into(),
        proto,
        ttl: header.hop_limit(),
        header: Span::new(at, start),
        payload: Span::new(start, end),
        fragment,
    })
}

#[inline]
fn transport(frame: &[u8], ip: &Ip) -> Result<(Transport, Span), Malformed> {
    let bytes = ip.payload.of(frame);
    let (transport, start, end) = match ip.proto {
        _ if ip.fragment.is_some() => (Transport::Other, 0, bytes.len()),
        ip_proto::TCP => {
            let tcp = Tcp::new(bytes)?;
            (
                Transport::Tcp {
                    src_port: tcp.src_port(),
                    dst_port: tcp.dst_port(),
                },
                tcp.header_len(),
                bytes.len(),
            )
        }
        ip_proto::UDP => {
            let udp = Udp::new(bytes)?;
            if !(Udp::LEN..=bytes.len()).contains(&udp.total_len()) {
                return Err(Malformed::Udp);
            }
            (
                Transport::Udp {
                    src_port: udp.src_port(),
                    dst_port: udp.dst_port(),
                },
                Udp::LEN,
                udp.total_len(),
            )
        }
        ip_proto::ICMP | ip_proto::ICMPV6 => {
            let icmp = Icmp::new(bytes)?;
            (
                Transport::Icmp {
                    kind: icmp.kind(),
                    code: icmp.code(),
                },
                Icmp::LEN,
                bytes.len(),
            )
        }
        _ => (Transport::Other, 0, bytes.len()),
    };
    let base = ip.payload.start as usize;
    Ok((transport, Span::new(base + start, base + end)))
}
