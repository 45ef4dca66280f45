//! ICMP and ICMPv6, whose headers have one shape (RFC 792, RFC 4443).

use super::field::field;
use super::ip_proto;
use crate::Malformed;

/// The types that answer each other, in IPv4 and in IPv6.
const PAIRS: &[[u8; 2]] = &[[8, 0], [13, 14], [15, 16], [10, 9], [17, 18]];
const PAIRS_V6: &[[u8; 2]] = &[
    [128, 129],
    [130, 131],
    [133, 134],
    [135, 136],
    [139, 140],
    [144, 145],
];

/// An ICMP or ICMPv6 header.
#[derive(Clone, Copy, Debug)]
pub struct Icmp<'a> {
    header: &'a [u8; 8],
}

impl<'a> Icmp<'a> {
    /// The size of the fixed header.
    pub const LEN: usize = 8;
    /// Offset of the type.
    pub const TYPE: usize = 0;
    /// Offset of the code.
    pub const CODE: usize = 1;
    /// Offset of the checksum.
    pub const CHECKSUM: usize = 2;
    /// Offset of the identifier of an echo.
    pub const ID: usize = 4;
    /// Offset of the sequence number of an echo.
    pub const SEQ: usize = 6;

    /// The type that answers `kind`, or that `kind` answers, in ICMP or ICMPv6 as `protocol` says.
    pub fn counterpart(protocol: u8, kind: u8) -> Option<u8> {
        let pairs = if protocol == ip_proto::ICMP {
            PAIRS
        } else {
            PAIRS_V6
        };
        let &[ask, answer] = pairs.iter().find(|pair| pair.contains(&kind))?;
        Some(if kind == ask { answer } else { ask })
    }

    /// Views the header at the start of `bytes`.
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Result<Self, Malformed> {
        Ok(Self {
            header: bytes.first_chunk().ok_or(Malformed::Icmp)?,
        })
    }

    /// The message type.
    #[inline]
    pub fn kind(&self) -> u8 {
        self.header[Self::TYPE]
    }

    /// The code within the type.
    #[inline]
    pub fn code(&self) -> u8 {
        self.header[Self::CODE]
    }

    /// The identifier, in messages that have one.
    #[inline]
    pub fn id(&self) -> u16 {
        u16::from_be_bytes(field(self.header, Self::ID))
    }

    /// The sequence number, in messages that have one.
    #[inline]
    pub fn seq(&self) -> u16 {
        u16::from_be_bytes(field(self.header, Self::SEQ))
    }
}
