//! TCP (RFC 9293).

use super::field::field;
use crate::Malformed;

/// The bits of the TCP flags byte.
pub mod tcp_flag {
    /// No more data.
    pub const FIN: u8 = 0x01;
    /// Opens a connection.
    pub const SYN: u8 = 0x02;
    /// Aborts a connection.
    pub const RST: u8 = 0x04;
    /// Deliver at once.
    pub const PSH: u8 = 0x08;
    /// The acknowledgement number is valid.
    pub const ACK: u8 = 0x10;
    /// The urgent pointer is valid.
    pub const URG: u8 = 0x20;
    /// Congestion was seen.
    pub const ECE: u8 = 0x40;
    /// The congestion window was reduced.
    pub const CWR: u8 = 0x80;
}

/// A TCP header whose options are all present.
#[derive(Clone, Copy, Debug)]
pub struct Tcp<'a> {
    header: &'a [u8; 20],
    options: &'a [u8],
}

impl<'a> Tcp<'a> {
    /// The size of the fixed header.
    pub const LEN: usize = 20;
    /// Offset of the source port.
    pub const SRC_PORT: usize = 0;
    /// Offset of the destination port.
    pub const DST_PORT: usize = 2;
    /// Offset of the sequence number.
    pub const SEQ: usize = 4;
    /// Offset of the acknowledgement number.
    pub const ACK: usize = 8;
    /// Offset of the header length.
    pub const DATA_OFFSET: usize = 12;
    /// Offset of the flags.
    pub const FLAGS: usize = 13;
    /// Offset of the window.
    pub const WINDOW: usize = 14;
    /// Offset of the checksum.
    pub const CHECKSUM: usize = 16;
    /// Where the urgent pointer is.
    pub const URGENT: usize = 18;

    /// Views the header at the start of `bytes`.
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Result<Self, Malformed> {
        let header: &[u8; 20] = bytes.first_chunk().ok_or(Malformed::Tcp)?;
        let len = usize::from(header[Self::DATA_OFFSET] >> 4) * 4;
        let options = bytes.get(Self::LEN..len).ok_or(Malformed::Tcp)?;
        Ok(Self { header, options })
    }

    /// The size of the header with its options.
    #[inline]
    pub fn header_len(&self) -> usize {
        Self::LEN + self.options.len()
    }

    /// The options, unparsed.
    #[inline]
    pub fn options(&self) -> &'a [u8] {
        self.options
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

    /// The sequence number.
    #[inline]
    pub fn seq(&self) -> u32 {
        u32::from_be_bytes(field(self.header, Self::SEQ))
    }

    /// The acknowledgement number.
    #[inline]
    pub fn ack(&self) -> u32 {
        u32::from_be_bytes(field(self.header, Self::ACK))
    }

    /// The bits of [`tcp_flag`].
    #[inline]
    pub fn flags(&self) -> u8 {
        self.header[Self::FLAGS]
    }

    /// The window, unscaled.
    #[inline]
    pub fn window(&self) -> u16 {
        u16::from_be_bytes(field(self.header, Self::WINDOW))
    }

    /// How far the end of the urgent data is from the sequence number, if there is any.
    #[inline]
    pub fn urgent(&self) -> Option<u16> {
        let pointer = u16::from_be_bytes(field(self.header, Self::URGENT));
        (self.flags() & tcp_flag::URG != 0 && pointer > 0).then_some(pointer)
    }
}
