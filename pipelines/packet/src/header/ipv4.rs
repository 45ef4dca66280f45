//! IPv4 (RFC 791).

use std::net::Ipv4Addr;

use super::field::field;
use crate::Malformed;

/// Protocol numbers of IPv4 and IPv6.
pub mod ip_proto {
    /// IPv6 options for every router.
    pub const HOP_BY_HOP: u8 = 0;
    /// ICMP.
    pub const ICMP: u8 = 1;
    /// TCP.
    pub const TCP: u8 = 6;
    /// UDP.
    pub const UDP: u8 = 17;
    /// An IPv6 routing header.
    pub const ROUTING: u8 = 43;
    /// An IPv6 fragment header.
    pub const FRAGMENT: u8 = 44;
    /// GRE.
    pub const GRE: u8 = 47;
    /// IPsec's encapsulating security payload.
    pub const ESP: u8 = 50;
    /// An IPsec authentication header.
    pub const AH: u8 = 51;
    /// ICMPv6.
    pub const ICMPV6: u8 = 58;
    /// IPv6 options for the destination.
    pub const DESTINATION: u8 = 60;
    /// SCTP.
    pub const SCTP: u8 = 132;

    /// A protocol's name as EVE gives it, or else its number.
    pub fn name(protocol: u8) -> String {
        match protocol {
            ICMP => "ICMP".into(),
            TCP => "TCP".into(),
            UDP => "UDP".into(),
            GRE => "GRE".into(),
            ICMPV6 => "IPv6-ICMP".into(),
            SCTP => "SCTP".into(),
            other => format!("{other:03}"),
        }
    }
}

/// An IPv4 header whose options are all present.
#[derive(Clone, Copy, Debug)]
pub struct Ipv4<'a> {
    header: &'a [u8; 20],
    options: &'a [u8],
}

impl<'a> Ipv4<'a> {
    /// The size of the fixed header.
    pub const LEN: usize = 20;
    /// Offset of DSCP and ECN.
    pub const TOS: usize = 1;
    /// Offset of the total length.
    pub const TOTAL_LEN: usize = 2;
    /// Offset of the identification.
    pub const ID: usize = 4;
    /// Offset of the flags and fragment offset.
    pub const FRAGMENT: usize = 6;
    /// Offset of the time to live.
    pub const TTL: usize = 8;
    /// Offset of the protocol.
    pub const PROTO: usize = 9;
    /// Offset of the header checksum.
    pub const CHECKSUM: usize = 10;
    /// Offset of the source address.
    pub const SRC: usize = 12;
    /// Offset of the destination address.
    pub const DST: usize = 16;

    /// Views the header at the start of `bytes`.
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Result<Self, Malformed> {
        let header: &[u8; 20] = bytes.first_chunk().ok_or(Malformed::Ipv4)?;
        match bytes.get(Self::LEN..usize::from(header[0] & 0x0f) * 4) {
            Some(options) if header[0] >> 4 == 4 => Ok(Self { header, options }),
            _ => Err(Malformed::Ipv4),
        }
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

    /// DSCP and ECN.
    #[inline]
    pub fn tos(&self) -> u8 {
        self.header[Self::TOS]
    }

    /// The size that the packet claims, header included. It is not checked.
    #[inline]
    pub fn total_len(&self) -> usize {
        u16::from_be_bytes(field(self.header, Self::TOTAL_LEN)).into()
    }

    /// The identification that fragments share.
    #[inline]
    pub fn id(&self) -> u16 {
        u16::from_be_bytes(field(self.header, Self::ID))
    }

    /// Whether routers may not fragment the packet.
    #[inline]
    pub fn dont_fragment(&self) -> bool {
        self.header[Self::FRAGMENT] & 0x40 != 0
    }

    /// Whether a fragment follows this one.
    #[inline]
    pub fn more_fragments(&self) -> bool {
        self.header[Self::FRAGMENT] & 0x20 != 0
    }

    /// Where this fragment belongs, in bytes.
    #[inline]
    pub fn fragment_offset(&self) -> u16 {
        u16::from_be_bytes(field(self.header, Self::FRAGMENT)) << 3
    }

    /// The time to live.
    #[inline]
    pub fn ttl(&self) -> u8 {
        self.header[Self::TTL]
    }

    /// What follows.
    #[inline]
    pub fn proto(&self) -> u8 {
        self.header[Self::PROTO]
    }

    /// The source address.
    #[inline]
    pub fn src(&self) -> Ipv4Addr {
        Ipv4Addr::from_bits(u32::from_be_bytes(field(self.header, Self::SRC)))
    }

    /// The destination address.
    #[inline]
    pub fn dst(&self) -> Ipv4Addr {
        Ipv4Addr::from_bits(u32::from_be_bytes(field(self.header, Self::DST)))
    }
}
