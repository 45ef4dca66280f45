//! IPv6 and its extension headers (RFC 8200).

use std::net::Ipv6Addr;

use super::field::field;
use super::fragment::Fragment;
use super::ipv4::ip_proto;
use crate::Malformed;

/// The fixed IPv6 header.
#[derive(Clone, Copy, Debug)]
pub struct Ipv6<'a> {
    header: &'a [u8; 40],
}

impl<'a> Ipv6<'a> {
    /// The size of the fixed header.
    pub const LEN: usize = 40;
    /// Offset of the payload length.
    pub const PAYLOAD_LEN: usize = 4;
    /// Offset of the type of the next header.
    pub const NEXT_HEADER: usize = 6;
    /// Offset of the hop limit.
    pub const HOP_LIMIT: usize = 7;
    /// Offset of the source address.
    pub const SRC: usize = 8;
    /// Offset of the destination address.
    pub const DST: usize = 24;

    /// Views the header at the start of `bytes`.
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Result<Self, Malformed> {
        match bytes.first_chunk() {
            Some(header) if header[0] >> 4 == 6 => Ok(Self { header }),
            _ => Err(Malformed::Ipv6),
        }
    }

    /// DSCP and ECN.
    #[inline]
    pub fn traffic_class(&self) -> u8 {
        self.header[0] << 4 | self.header[1] >> 4
    }

    /// The flow label.
    #[inline]
    pub fn flow_label(&self) -> u32 {
        u32::from_be_bytes(field(self.header, 0)) & 0x000f_ffff
    }

    /// The size that the packet claims after this header. It is not checked.
    #[inline]
    pub fn payload_len(&self) -> usize {
        u16::from_be_bytes(field(self.header, Self::PAYLOAD_LEN)).into()
    }

    /// What follows.
    #[inline]
    pub fn next_header(&self) -> u8 {
        self.header[Self::NEXT_HEADER]
    }

    /// The hop limit.
    #[inline]
    pub fn hop_limit(&self) -> u8 {
        self.header[Self::HOP_LIMIT]
    }

    /// The source address.
    #[inline]
    pub fn src(&self) -> Ipv6Addr {
        Ipv6Addr::from_bits(u128::from_be_bytes(field(self.header, Self::SRC)))
    }

    /// The destination address.
    #[inline]
    pub fn dst(&self) -> Ipv6Addr {
        Ipv6Addr::from_bits(u128::from_be_bytes(field(self.header, Self::DST)))
    }
}

/// An extension header that is present in full.
#[derive(Clone, Copy, Debug)]
pub struct Ipv6Extension<'a> {
    header: &'a [u8; 8],
    kind: u8,
    len: usize,
}

impl<'a> Ipv6Extension<'a> {
    /// Views the header of type `kind` at the start of `bytes`, or gives `None` for an upper layer.
    #[inline]
    pub fn new(kind: u8, bytes: &'a [u8]) -> Result<Option<Self>, Malformed> {
        let bytes_per_unit = match kind {
            ip_proto::HOP_BY_HOP | ip_proto::ROUTING | ip_proto::DESTINATION => 8,
            ip_proto::AH => 4,
            ip_proto::FRAGMENT => 0,
            _ => return Ok(None),
        };
        let header: &[u8; 8] = bytes.first_chunk().ok_or(Malformed::Ipv6)?;
        let len = header.len() + usize::from(header[1]) * bytes_per_unit;
        if len > bytes.len() {
            return Err(Malformed::Ipv6);
        }
        Ok(Some(Self { header, kind, len }))
    }

    /// The size of this header.
    #[inline]
    pub fn header_len(&self) -> usize {
        self.len
    }

    /// What follows.
    #[inline]
    pub fn next_header(&self) -> u8 {
        self.header[0]
    }

    /// What a fragment header says, unless its fragment is the whole packet.
    #[inline]
    pub fn fragment(&self) -> Option<Fragment> {
        let place = u16::from_be_bytes(field(self.header, 2));
        let fragment = Fragment {
            id: u32::from_be_bytes(field(self.header, 4)),
            offset: place & !7,
            more: place & 1 != 0,
        };
        (self.kind == ip_proto::FRAGMENT && (fragment.more || fragment.offset > 0))
            .then_some(fragment)
    }
}
