//! Inspection's view of a frame: its headers, each checked against the lengths that the others state.
//!
//! Every [`Span`] of the result lies within the frame that was decoded.

use std::net::IpAddr;

use crate::header::{Arp, Fragment, Icmp, Ipv4, Ipv6, Tcp, Udp, ether_type, ip_proto};
use crate::{Decoder, IpOffsets, Link, Malformed, Offsets, Span, Tunnel};

/// Of the header that all its packets have, before their chunks (RFC 9260).
const SCTP_HEADER_LEN: usize = 12;

/// The headers of one frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layers {
    /// The ids of the two outermost VLANs; zero where there is none. A priority tag names no VLAN.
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
    /// Parses and checks the headers of `frame`.
    #[inline]
    pub fn decode(frame: &[u8], link: Link) -> Result<Self, Malformed> {
        Self::at(frame, &Offsets::parse(frame, link)?)
    }

    /// Checks the headers that `offsets` has found. Spans count from the start of [its frame](Offsets::frame).
    #[inline(always)]
    pub fn at(outermost: &[u8], offsets: &Offsets) -> Result<Self, Malformed> {
        let frame = offsets.frame.of(outermost);
        let (ip, (transport, payload)) = match &offsets.ip {
            Some(offsets) => {
                let ip = ip(frame, offsets)?;
                (Some(ip), transport(frame, &ip)?)
            }
            None => {
                let payload = Span::new(offsets.network as usize, frame.len());
                if offsets.ether_type == ether_type::ARP {
                    Arp::new(payload.of(frame))?;
                }
                (None, (Transport::Other, payload))
            }
        };
        Ok(Self {
            vlans: offsets.vlans,
            ip,
            transport,
            payload,
        })
    }

    /// What this packet carries, if it is a tunnel's. One over UDP has to be on its standard port.
    #[inline]
    pub fn tunnel(&self, frame: &[u8]) -> Option<Tunnel> {
        let ip = self.ip.filter(|ip| ip.fragment.is_none())?;
        Some(Tunnel::find(frame, ip.proto, ip.payload, &Decoder::STANDARD.ports)?.0)
    }
}

#[inline(always)]
fn ip(frame: &[u8], offsets: &IpOffsets) -> Result<Ip, Malformed> {
    let (fault, ttl_at) = match offsets.is_ipv6 {
        false => (Malformed::Ipv4, Ipv4::TTL),
        true => (Malformed::Ipv6, Ipv6::HOP_LIMIT),
    };
    let payload = Span::new(offsets.header.end as usize, offsets.end as usize);
    if !offsets.is_complete || payload.end < payload.start || payload.end as usize > frame.len() {
        return Err(fault);
    }
    let [src, dst] = offsets.addresses(frame).ok_or(fault)?;
    Ok(Ip {
        src,
        dst,
        proto: offsets.proto,
        ttl: *offsets.header.of(frame).get(ttl_at).ok_or(fault)?,
        header: offsets.header,
        payload,
        fragment: offsets.fragment,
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
        ip_proto::SCTP => (
            Transport::Other,
            SCTP_HEADER_LEN.min(bytes.len()),
            bytes.len(),
        ),
        _ => (Transport::Other, 0, bytes.len()),
    };
    let base = ip.payload.start as usize;
    Ok((transport, Span::new(base + start, base + end)))
}
