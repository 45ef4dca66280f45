//! Ethernet and its VLAN tags.

use super::field::field;
use crate::Malformed;

/// Values of the Ethernet type field.
pub mod ether_type {
    /// IPv4.
    pub const IPV4: u16 = 0x0800;
    /// ARP.
    pub const ARP: u16 = 0x0806;
    /// Reverse ARP.
    pub const RARP: u16 = 0x8035;
    /// An 802.1Q tag.
    pub const VLAN: u16 = 0x8100;
    /// IPv6.
    pub const IPV6: u16 = 0x86dd;
    /// MPLS.
    pub const MPLS: u16 = 0x8847;
    /// MPLS with a label that was assigned upstream.
    pub const MPLS_MULTICAST: u16 = 0x8848;
    /// The network service header (RFC 8300).
    pub const NSH: u16 = 0x894f;
    /// An 802.1ad service tag.
    pub const QINQ: u16 = 0x88a8;
}

/// An Ethernet II header.
#[derive(Clone, Copy, Debug)]
pub struct Ethernet<'a> {
    header: &'a [u8; 14],
}

impl<'a> Ethernet<'a> {
    /// The size of the fixed header.
    pub const LEN: usize = 14;
    /// Offset of the destination address.
    pub const DST: usize = 0;
    /// Offset of the source address.
    pub const SRC: usize = 6;
    /// Offset of the type, which is where a VLAN tag is inserted.
    pub const ETHER_TYPE: usize = 12;

    /// Views the header at the start of `bytes`.
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Result<Self, Malformed> {
        Ok(Self {
            header: bytes.first_chunk().ok_or(Malformed::Link)?,
        })
    }

    /// The destination address.
    #[inline]
    pub fn dst(&self) -> [u8; 6] {
        field(self.header, Self::DST)
    }

    /// The source address.
    #[inline]
    pub fn src(&self) -> [u8; 6] {
        field(self.header, Self::SRC)
    }

    /// What follows.
    #[inline]
    pub fn ether_type(&self) -> u16 {
        u16::from_be_bytes(field(self.header, Self::ETHER_TYPE))
    }
}

/// The four bytes that follow a type of `VLAN` or `QINQ`.
#[derive(Clone, Copy, Debug)]
pub struct Vlan<'a> {
    header: &'a [u8; 4],
}

impl<'a> Vlan<'a> {
    /// The size of the fixed header.
    pub const LEN: usize = 4;
    /// Offset of the priority and VLAN id.
    pub const TCI: usize = 0;
    /// Offset of the inner type.
    pub const ETHER_TYPE: usize = 2;

    /// Views the header at the start of `bytes`.
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Result<Self, Malformed> {
        Ok(Self {
            header: bytes.first_chunk().ok_or(Malformed::Link)?,
        })
    }

    /// Priority, drop eligibility and VLAN id.
    #[inline]
    pub fn tci(&self) -> u16 {
        u16::from_be_bytes(field(self.header, Self::TCI))
    }

    /// The VLAN id.
    #[inline]
    pub fn id(&self) -> u16 {
        self.tci() & 0x0fff
    }

    /// What follows.
    #[inline]
    pub fn ether_type(&self) -> u16 {
        u16::from_be_bytes(field(self.header, Self::ETHER_TYPE))
    }
}
