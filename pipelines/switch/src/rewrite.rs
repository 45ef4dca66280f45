//! Changes a frame's bytes, and its checksums by the same amount (RFC 1624).
//!
//! A checksum that was wrong stays wrong, so the receiver still sees damage done on the way here.

use weir_packet::checksum::update_words;

use crate::bits::ones;
use crate::extract::extension::neighbour_offset;
use crate::extract::{Layout, Transport, ether, ip};
use crate::field::VLAN_PRESENT;
use crate::location::{Header, Sums, Wire};
use crate::{Field, Frame};

/// New values for some bits of up to four adjacent 16-bit words of a header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Rewrite {
    header: Header,
    sums: Sums,
    offset: u8,
    words: u8,
    field: Field,
    /// The place in the field of the lowest bit of the last word, which may lie outside it.
    lowest_bit: i8,
    /// The last word is the least significant.
    value: u64,
    mask: u64,
}

impl Wire {
    /// What sets the bits `mask` of the field that begins here.
    pub fn rewrites(self, field: Field, value: u128, mask: u128) -> impl Iterator<Item = Rewrite> {
        let (lead, width) = ((self.bit % 16) as u8, field.width());
        let words = (lead + width).div_ceil(16);
        let trail = words * 16 - lead - width;
        let rewrite = move |first: u8| {
            let count = (words - first).min(4);
            let after = (words - first - count) * 16;
            let cut = |bits: u128| (bits << trail >> after & ones(count * 16)) as u64;
            Rewrite {
                header: self.header,
                sums: self.sums,
                offset: ((self.bit / 16) as u8 + first) * 2,
                words: count,
                field,
                lowest_bit: after as i8 - trail as i8,
                value: cut(value & mask),
                mask: cut(mask),
            }
        };
        (0..words).step_by(4).map(rewrite).filter(|p| p.mask != 0)
    }
}

impl Rewrite {
    /// The field that it sets, with the value and the mask.
    pub fn meaning(&self) -> (Field, u128, u128) {
        let in_field =
            |bits: u64| u128::from(bits) << self.lowest_bit.max(0) >> -self.lowest_bit.min(0);
        (self.field, in_field(self.value), in_field(self.mask))
    }

    /// Does nothing if the frame lacks the header.
    pub fn apply(&self, head: &mut [u8], layout: &Layout) -> Option<()> {
        let start = match self.header {
            Header::Ethernet => 0,
            Header::Network => layout.network,
            Header::Transport => layout.network + layout.transport?.offset,
            part => {
                let Transport { offset, length, .. } = layout.transport?;
                let rest = head.get(layout.network + offset..)?;
                layout.network + offset + neighbour_offset(&rest[..length.min(rest.len())], part)?
            }
        } + usize::from(self.offset);
        let bytes = head.get_mut(start..start + usize::from(self.words) * 2)?;
        let old = bytes.iter().fold(0, |high, &b| high << 8 | u64::from(b));
        let new = old & !self.mask | self.value;
        if new == old {
            return None;
        }
        bytes.copy_from_slice(&new.to_be_bytes()[8 - bytes.len()..]);

        let packet = head.get_mut(layout.network..)?;
        if matches!(self.sums, Sums::Ipv4 | Sums::Ipv4AndPseudo) {
            adjust(checksum_at(packet, 10)?, old, new);
        }
        let in_pseudo_header = match self.sums {
            Sums::None | Sums::Ipv4 => return None,
            Sums::PseudoUnlessRouted if layout.routed => return None,
            Sums::Ipv4AndPseudo | Sums::Pseudo | Sums::PseudoUnlessRouted => true,
            Sums::Transport => false,
        };
        let transport = layout.transport?;
        let segment = packet.get_mut(transport.offset..)?;
        match transport.protocol {
            ip::TCP => adjust(checksum_at(segment, 16)?, old, new),
            ip::UDP => adjust_udp(checksum_at(segment, 6)?, old, new),
            ip::ICMPV6 if self.sums != Sums::Ipv4AndPseudo => {
                adjust(checksum_at(segment, 2)?, old, new);
            }
            ip::ICMP if !in_pseudo_header => adjust(checksum_at(segment, 2)?, old, new),
            ip::SCTP if !in_pseudo_header => self.adjust_sctp(segment, transport, old ^ new)?,
            _ => {}
        }
        Some(())
    }

    /// A CRC is linear, so it changes by the CRC of the difference, whatever the other bytes are.
    fn adjust_sctp(&self, segment: &mut [u8], transport: Transport, difference: u64) -> Option<()> {
        const ZEROS: [u8; 1024] = [0; 1024];
        let changed = &difference.to_be_bytes()[8 - usize::from(self.words) * 2..];
        let after = transport.length - usize::from(self.offset) - changed.len();
        // The library inverts the register on the way in and out, and a difference must not be.
        let mut crc = crc32c::crc32c_append(!0, changed);
        for done in (0..after).step_by(ZEROS.len()) {
            crc = crc32c::crc32c_append(crc, &ZEROS[..(after - done).min(ZEROS.len())]);
        }
        let stored = segment.get_mut(8..)?.first_chunk_mut::<4>()?;
        *stored = (u32::from_le_bytes(*stored) ^ !crc).to_le_bytes();
        Some(())
    }
}

fn checksum_at(header: &mut [u8], offset: usize) -> Option<&mut [u8; 2]> {
    header.get_mut(offset..)?.first_chunk_mut()
}

fn adjust(checksum: &mut [u8; 2], old: u64, new: u64) {
    *checksum = update_words(u16::from_be_bytes(*checksum), old, new).to_be_bytes();
}

/// In UDP, zero means that there is no checksum.
fn adjust_udp(checksum: &mut [u8; 2], old: u64, new: u64) {
    if *checksum != [0, 0] {
        adjust(checksum, old, new);
        if *checksum == [0, 0] {
            *checksum = [0xff, 0xff];
        }
    }
}

/// Puts a new outer tag on the frame, if it has room.
pub(crate) fn push_tag(frame: &mut impl Frame, tag_type: u16, tci: u16) -> bool {
    let grown = frame.grow_front(ether::TAG);
    if grown {
        let head = frame.head_mut();
        head.copy_within(ether::TAG..ether::TAG + ether::ADDRESSES, 0);
        let tag = u32::from(tag_type) << 16 | u32::from(tci & !(VLAN_PRESENT as u16));
        head[ether::ADDRESSES..][..ether::TAG].copy_from_slice(&tag.to_be_bytes());
    }
    grown
}

/// Takes the outer tag off a frame that has one.
pub(crate) fn pop_tag(frame: &mut impl Frame) -> bool {
    frame.head_mut().copy_within(..ether::ADDRESSES, ether::TAG);
    frame.shrink_front(ether::TAG)
}

/// Sets the bits `mask` of the outer tag of a frame that has one.
pub(crate) fn set_tag(head: &mut [u8], value: u16, mask: u16) {
    // On the wire this bit marks the frame as eligible for dropping. Open vSwitch replaces a tag
    // that it changes, and so clears it.
    const ELIGIBLE: u16 = VLAN_PRESENT as u16;
    if let Some(tci) = head[ether::HEADER..].first_chunk_mut::<2>() {
        let old = u16::from_be_bytes(*tci) & !ELIGIBLE;
        let new = (old & !mask | value & mask) & !ELIGIBLE;
        if new != old {
            *tci = new.to_be_bytes();
        }
    }
}
