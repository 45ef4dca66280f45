//! Does the work that the kernel leaves to a NIC, so that inside weir every frame is as on a wire.
//!
//! A frame from the kernel may have an unfinished checksum, may stand for dozens of segments, and
//! may have lost its VLAN tag. A virtual machine can put any numbers in those descriptions.

use weir_dpdk::kernel::{Checksum, Offloads, Segmentation};
use weir_packet::checksum::{self, Sum};
use weir_packet::header::{Ethernet, Ipv4, Ipv6, Tcp, Udp, Vlan, ether_type, ip_proto, tcp_flag};
use weir_packet::{IpOffsets, Link, Offsets};

/// The most frames that one may stand for. TCP's smallest segments stay below it.
pub const MAX_SEGMENTS: usize = 2048;
const MAX_HEADER_BYTES: usize = 512;
/// Only SCTP has its checksum at this offset, and it is a CRC.
const SCTP_CHECKSUM: usize = 8;
const GRE_HAS_CHECKSUM: u8 = 0x80;

/// Calls `emit` with the parts of each finished frame. Gives `None` if `offloads` do not fit `frame`.
pub fn finish(frame: &mut [u8], offloads: Offloads, mut emit: impl FnMut(&[&[u8]])) -> Option<()> {
    frame.get(..Ethernet::LEN)?;
    let tag = offloads.vlan.as_ref().map_or(&[][..], |tag| tag);
    let mut emit_tagged = |headers: &[u8], payload: &[u8]| {
        let (addresses, rest) = headers.split_at(Ethernet::ETHER_TYPE);
        emit(&[addresses, tag, rest, payload]);
    };
    match (offloads.segmentation, offloads.checksum) {
        (Some(segmentation), checksum) => {
            return segment(frame, segmentation, checksum, emit_tagged);
        }
        (None, Some(checksum)) => finish_checksum(frame, checksum)?,
        (None, None) => {}
    }
    emit_tagged(frame, &[]);
    Some(())
}

/// For drivers that do not say which checksums are unfinished. Such a field holds the sum of the
/// pseudo-header; if a right checksum happens to equal that, computing it again changes nothing.
pub fn finish_unmarked_checksum(frame: &mut [u8]) -> Option<()> {
    let ip = IpHeader::outermost(frame)?;
    let offset = match ip.proto {
        ip_proto::TCP => Tcp::CHECKSUM,
        ip_proto::UDP => Udp::CHECKSUM,
        _ => return None,
    };
    let packet = frame.get_mut(..ip.packet_end)?;
    let pseudo = ip.pseudo_header(ip.proto, packet.len().checked_sub(ip.end)?);
    (word(packet, ip.end + offset)? == pseudo.folded()).then(|| {
        finish_checksum(
            packet,
            Checksum {
                start: ip.end,
                offset,
            },
        )
    })?
}

fn finish_checksum(frame: &mut [u8], Checksum { start, offset }: Checksum) -> Option<()> {
    let covered = frame.get_mut(start..)?;
    if offset == SCTP_CHECKSUM {
        covered.get_mut(offset..offset + 4)?.fill(0);
        let crc = crc32c::crc32c(covered);
        covered[offset..offset + 4].copy_from_slice(&crc.to_le_bytes());
        return Some(());
    }
    put(covered, offset, for_field(checksum::of(covered), offset))
}

/// In UDP, zero would mean that there is no checksum.
fn for_field(checksum: u16, offset: usize) -> u16 {
    if checksum == 0 && offset == Udp::CHECKSUM {
        0xffff
    } else {
        checksum
    }
}

fn segment(
    frame: &[u8],
    how: Segmentation,
    checksum: Option<Checksum>,
    mut emit: impl FnMut(&[u8], &[u8]),
) -> Option<()> {
    let outer = IpHeader::outermost(frame)?;
    let transport = checksum.map_or(outer.end, |checksum| checksum.start);
    let inner = if transport == outer.end {
        None
    } else {
        Some(IpHeader::ending_at(frame, transport)?)
    };
    let (size, header_len) = match how {
        Segmentation::Tcp(size) => (size, Tcp::new(frame.get(transport..)?).ok()?.header_len()),
        Segmentation::Udp(size) => (size, Udp::LEN),
    };
    let (template, payload) = frame.split_at_checked(transport + header_len)?;
    if size == 0 || payload.is_empty() || payload.len().div_ceil(size) > MAX_SEGMENTS {
        return None;
    }
    let mut room = [0; MAX_HEADER_BYTES];
    let headers = room.get_mut(..template.len())?;
    for (number, chunk) in payload.chunks(size).enumerate() {
        headers.copy_from_slice(template);
        let ip = inner.unwrap_or(outer);
        match how {
            Segmentation::Tcp(_) => {
                advance_tcp(
                    &mut headers[transport..],
                    number * size,
                    (number + 1) * size >= payload.len(),
                )?;
                ip.seal(headers, ip_proto::TCP, chunk)?;
            }
            Segmentation::Udp(_) => ip.seal(headers, ip_proto::UDP, chunk)?,
        }
        ip.resize(headers, number, chunk)?;
        if inner.is_some() {
            outer.seal_tunnel(headers, chunk)?;
            outer.resize(headers, number, chunk)?;
        }
        emit(headers, chunk);
    }
    Some(())
}

/// Makes the header that of the segment at `offset`.
fn advance_tcp(header: &mut [u8], offset: usize, last: bool) -> Option<()> {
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
struct IpHeader {
    start: usize,
    end: usize,
    packet_end: usize,
    proto: u8,
    /// The two addresses that its payload's checksum covers.
    src: std::net::IpAddr,
    dst: std::net::IpAddr,
}

impl IpHeader {
    /// Other shims than VLAN tags may state a length, which would not fit a segment.
    fn outermost(frame: &[u8]) -> Option<Self> {
        let ip = Offsets::parse(frame, Link::Ethernet).ok()?.ip?;
        let mut tags = (Ethernet::ETHER_TYPE..ip.header.start as usize - 2).step_by(Vlan::LEN);
        let is_tag = |at| matches!(word(frame, at), Some(ether_type::VLAN | ether_type::QINQ));
        tags.all(is_tag).then(|| Self::new(frame, ip))?
    }

    /// The header inside a tunnel, which shows by a length that reaches the frame's end exactly.
    fn ending_at(frame: &[u8], end: usize) -> Option<Self> {
        let at = |start| IpOffsets::v4(frame, start).or_else(|_| IpOffsets::v6(frame, start));
        (Ipv4::LEN..=60)
            .step_by(4)
            .filter_map(|len| Self::new(frame, at(end.checked_sub(len)?).ok()?))
            .find(|ip| ip.end == end && ip.packet_end == frame.len())
    }

    fn new(frame: &[u8], ip: IpOffsets) -> Option<Self> {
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

    fn pseudo_header(self, proto: u8, len: usize) -> Sum {
        Sum::pseudo_header(self.src, self.dst, proto, len)
    }

    /// Fits the IP header to the `number`th segment.
    fn resize(self, headers: &mut [u8], number: usize, payload: &[u8]) -> Option<()> {
        let len = headers.len().checked_sub(self.start)? + payload.len();
        let header = headers.get_mut(self.start..self.end)?;
        if self.src.is_ipv6() {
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
    fn seal(self, headers: &mut [u8], proto: u8, payload: &[u8]) -> Option<()> {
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
    fn seal_tunnel(self, headers: &mut [u8], payload: &[u8]) -> Option<()> {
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

fn word(bytes: &[u8], at: usize) -> Option<u16> {
    bytes
        .get(at..)?
        .first_chunk()
        .copied()
        .map(u16::from_be_bytes)
}

fn put(bytes: &mut [u8], at: usize, value: u16) -> Option<()> {
    bytes
        .get_mut(at..)?
        .first_chunk_mut()
        .map(|field| *field = value.to_be_bytes())
}

#[cfg(test)]
mod tests;
