//! UDP (RFC 768).

use super::field::field;
use crate::Malformed;

/// A UDP header.
#[derive(Clone, Copy, Debug)]
pub struct Udp<'a> {
    header: &'a [u8; 8],
}

impl<'a> Udp<'a> {
    /// The size of the fixed header.
    pub const LEN: usize = 8;
    /// Offset of the source port.
    pub const SRC_PORT: usize = 0;
    /// Offset of the destination port.
    pub const DST_PORT: usize = 2;
    /// Offset of the length.
    pub const TOTAL_LEN: usize = 4;
    /// Offset of the checksum.
    pub const CHECKSUM: usize = 6;

    /// Views the header at the start of `bytes`.
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Result<Self, Malformed> {
        Ok(Self {
            header: bytes.first_chunk().ok_or(Malformed::Udp)?,
        })
    }

    /// The source port.
    #[inline]
    pub fn src_port(&self) -> u16 {
        u16::from_be_bytes(field(self.header, Self::SRC_PORT))
    }

    /// The destination port.
    #[inline]
    pub fn dst_port(&self) -> u16 {
        u16::from_be_bytes(field(self.header, Self::DST_PORT))
    }

    /// The size that the datagram claims, header included. It is not checked.
    #[inline]
    pub fn total_len(&self) -> usize {
        u16::from_be_bytes(field(self.header, Self::TOTAL_LEN)).into()
    }

    /// The checksum, or zero if the sender computed none.
    #[inline]
    pub fn checksum(&self) -> u16 {
        u16::from_be_bytes(field(self.header, Self::CHECKSUM))
    }
}
