//! The work that a sender leaves to a NIC: finishing a checksum, and cutting a frame into segments.
//!
//! The kernel and virtual machines describe that work in [`Offloads`], and can put any numbers
//! there. A description that fits a plain TCP or UDP frame exactly becomes a [`TxOffload`], with which
//! the frame travels as it is. Any other frame is [finished](finish) when it arrives.

mod headers;
mod tx_offload;

use self::headers::{IpHeader, advance_tcp, for_field, put};
pub use self::tx_offload::TxOffload;
use crate::checksum;
use crate::header::{Ethernet, Tcp, Udp, ip_proto, word};

/// The most frames that one may stand for. TCP's smallest segments stay below it.
pub const MAX_SEGMENTS: usize = 2048;
const MAX_HEADER_BYTES: usize = 512;
/// Only SCTP has its checksum at this offset, and it is a CRC.
const SCTP_CHECKSUM: usize = 8;

/// What a sender says that it has left for a device to do to a frame. None of it is checked.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Offloads {
    /// A checksum to finish.
    pub checksum: Option<Checksum>,
    /// How to cut the frame into several.
    pub segmentation: Option<Segmentation>,
    /// A VLAN tag to put back after the Ethernet addresses.
    pub vlan: Option<[u8; 4]>,
}

impl Offloads {
    /// For drivers that say only that a frame is unfinished, and perhaps the size of its TCP segments.
    pub fn inferred(head: &[u8], segment_size: Option<usize>) -> Self {
        let Some(ip) = IpHeader::outermost(head) else {
            return Self::default();
        };
        Self {
            checksum: unfinished_checksum(head, ip),
            segmentation: (segment_size.filter(|_| ip.proto == ip_proto::TCP))
                .map(Segmentation::Tcp),
            vlan: None,
        }
    }
}

/// An unfinished checksum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Checksum {
    /// It covers the frame from here to the end.
    pub start: usize,
    /// Its field is this far after `start`.
    pub offset: usize,
}

/// A frame that stands for several, each with at most this many bytes of payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Segmentation {
    /// TCP segments.
    Tcp(usize),
    /// UDP datagrams.
    Udp(usize),
}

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

/// For drivers that do not say which checksums are unfinished.
pub fn finish_unmarked_checksum(frame: &mut [u8]) -> Option<()> {
    let ip = IpHeader::outermost(frame)?;
    let checksum = unfinished_checksum(frame, ip)?;
    finish_checksum(frame.get_mut(..ip.packet_end)?, checksum)
}

/// Such a field holds the sum of the pseudo-header. If a right checksum happens to equal that,
/// computing it again changes nothing.
fn unfinished_checksum(head: &[u8], ip: IpHeader) -> Option<Checksum> {
    let offset = match ip.proto {
        ip_proto::TCP => Tcp::CHECKSUM,
        ip_proto::UDP => Udp::CHECKSUM,
        _ => return None,
    };
    let pseudo = ip.pseudo_header(ip.proto, ip.packet_end.checked_sub(ip.end)?);
    (word(head, ip.end + offset)? == pseudo.folded()).then_some(Checksum {
        start: ip.end,
        offset,
    })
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
        ip.resize(headers, number, chunk.len())?;
        if inner.is_some() {
            outer.seal_tunnel(headers, chunk)?;
            outer.resize(headers, number, chunk.len())?;
        }
        emit(headers, chunk);
    }
    Some(())
}

#[cfg(test)]
mod tests;
