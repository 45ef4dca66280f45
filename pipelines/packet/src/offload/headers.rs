//! Fits a copy of a large frame's headers to one of its segments.

use std::net::IpAddr;

use crate::checksum::{self, Sum};
use crate::header::{Ethernet, Ipv4, Ipv6, Tcp, Udp, Vlan, ether_type, ip_proto, tcp_flag, word};
use crate::{IpOffsets, Link, Offsets};

const GRE_HAS_CHECKSUM: u8 = 0x80;

/// In UDP, zero would mean that there is no checksum.
pub fn for_field(checksum: u16, offset: usize) -> u16 {
    if checksum == 0 && offset == Udp::CHECKSUM {
        0xffff
    } else {
        checksum
    }
}

/// Makes the header that of the segment at `offset`.
pub fn advance_tcp(header: &mut [u8], offset: usize, last: bool) -> Option<()> {
    let seq = Tcp::new(header).ok()?.seq().wrapping_add(offset as u32);
    header[Tcp::SEQ..][..4].copy_from_slice(&seq.to_be_bytes());
    if offset > 0 {
        header[Tcp::FLAGS] &= !tcp_flag::CWR;
    }
    if !last {
        header[Tcp::FLAGS] &= !(tcp_flag::FIN | tcp_flag::PSH);
    }
    Some(())
}

/// The header of a whole IP packet, which each segment gets a copy of.
#[derive(Clone, Copy)]
pub struct IpHeader {
    pub start: usize,
    pub end: usize,
    pub packet_end: usize,
    pub proto: u8,
    /// The two addresses that its payload's checksum covers.
    src: IpAddr,
    dst: IpAddr,
}

impl IpHeader {
    /// Other shims than VLAN tags may state a length, which would not fit a segment.
    pub fn outermost(frame: &[u8]) -> Option<Self> {
        let ip = Offsets::parse(frame, Link::Ethernet).ok()?.ip?;
        let mut tags = (Ethernet::ETHER_TYPE..ip.header.start as usize - 2).step_by(Vlan::LEN);
        let is_tag = |at| matches!(word(frame, at), Some(ether_type::VLAN | ether_type::QINQ));
        tags.all(is_tag).then(|| Self::new(frame, ip))?
    }

    /// The header inside a tunnel, which shows by a length that reaches the frame's end exactly.
    pub fn ending_at(frame: &[u8], end: usize) -> Option<Self> {
        let at = |start| IpOffsets::v4(frame, start).or_else(|_| IpOffsets::v6(frame, start));
        (Ipv4::LEN..=60)
            .step_by(4)
            .filter_map(|len| Self::new(frame, at(end.checked_sub(len)?).ok()?))
            .find(|ip| ip.end == end && ip.packet_end == frame.len())
    }

    pub fn new(frame: &[u8], ip: IpOffsets) -> Option<Self> {
        let [src, dst] = ip.addresses(frame)?;
        let [src, dst] = checksum::covered_addresses(ip.header.of(frame), src, dst);
        (ip.is_complete && ip.fragment.is_none()).then_some(Self {
            start: ip.header.start as usize,
            end: ip.header.end as usize,
            packet_end: ip.end as usize,
            proto: ip.proto,
            src,
            dst,
        })
    }

    pub fn is_ipv6(self) -> bool {
        self.src.is_ipv6()
    }

    pub fn pseudo_header(self, proto: u8, len: usize) -> Sum {
        Sum::pseudo_header(self.src, self.dst, proto, len)
    }

    /// Fits the IP header to the `number`th segment, which has `payload` bytes after `headers`.
    pub fn resize(self, headers: &mut [u8], number: usize, payload: usize) -> Option<()> {
        let len = headers.len().checked_sub(self.start)? + payload;
        let header = headers.get_mut(self.start..self.end)?;
        if self.is_ipv6() {
            return put(header, Ipv6::PAYLOAD_LEN, (len - Ipv6::LEN) as u16);
        }
        put(header, Ipv4::TOTAL_LEN, len as u16)?;
        put(
            header,
            Ipv4::ID,
            word(header, Ipv4::ID)?.wrapping_add(number as u16),
        )?;
        put(header, Ipv4::CHECKSUM, 0)?;
        put(header, Ipv4::CHECKSUM, checksum::of(header))
    }

    /// Fits the TCP or UDP header that follows to a segment.
    pub fn seal(self, headers: &mut [u8], proto: u8, payload: &[u8]) -> Option<()> {
        let header = headers.get_mut(self.end..)?;
        let len = header.len() + payload.len();
        let field = if proto == ip_proto::TCP {
            Tcp::CHECKSUM
        } else {
            Udp::CHECKSUM
        };
        if proto == ip_proto::UDP {
            put(header, Udp::TOTAL_LEN, len as u16)?;
        }
        put(header, field, 0)?;
        put(
            header,
            field,
            for_field(
                self.pseudo_header(proto, len)
                    .bytes(header)
                    .bytes(payload)
                    .finish(),
                field,
            ),
        )
    }

    /// Fits the tunnel header that follows to a segment. Its checksum is optional.
    pub fn seal_tunnel(self, headers: &mut [u8], payload: &[u8]) -> Option<()> {
        let tunnel = headers.get_mut(self.end..)?;
        match self.proto {
            ip_proto::UDP if word(tunnel, Udp::CHECKSUM)? != 0 => {
                self.seal(headers, ip_proto::UDP, payload)
            }
            ip_proto::UDP => put(
                tunnel,
                Udp::TOTAL_LEN,
                (tunnel.len() + payload.len()) as u16,
            ),
            ip_proto::GRE if tunnel.first()? & GRE_HAS_CHECKSUM != 0 => {
                put(tunnel, 4, 0)?;
                put(
                    tunnel,
                    4,
                    Sum::default().bytes(tunnel).bytes(payload).finish(),
                )
            }
            _ => Some(()),
        }
    }
}

pub fn put(bytes: &mut [u8], at: usize, value: u16) -> Option<()> {
    bytes
        .get_mut(at..)?
        .first_chunk_mut()
        .map(|field| *field = value.to_be_bytes())
}
