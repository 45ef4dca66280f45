//! ARP for IPv4 over Ethernet (RFC 826).

use std::net::Ipv4Addr;

use super::field::field;
use crate::Malformed;

/// An ARP message.
#[derive(Clone, Copy, Debug)]
pub struct Arp<'a> {
    header: &'a [u8; 28],
}

impl<'a> Arp<'a> {
    /// The size of the fixed header.
    pub const LEN: usize = 28;
    /// Offset of the operation.
    pub const OPERATION: usize = 6;
    /// Offset of the sender's Ethernet address.
    pub const SENDER_MAC: usize = 8;
    /// Offset of the sender's IP address.
    pub const SENDER_IP: usize = 14;
    /// Offset of the target's Ethernet address.
    pub const TARGET_MAC: usize = 18;
    /// Offset of the target's IP address.
    pub const TARGET_IP: usize = 24;

    /// Views the header at the start of `bytes`.
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Result<Self, Malformed> {
        const ETHERNET_AND_IPV4: [u8; 6] = [0, 1, 8, 0, 6, 4];
        match bytes.first_chunk() {
            Some(header) if header.starts_with(&ETHERNET_AND_IPV4) => Ok(Self { header }),
            _ => Err(Malformed::Arp),
        }
    }

    /// 1 for a request, 2 for a reply.
    #[inline]
    pub fn operation(&self) -> u16 {
        u16::from_be_bytes(field(self.header, Self::OPERATION))
    }

    /// The sender's Ethernet address.
    #[inline]
    pub fn sender_mac(&self) -> [u8; 6] {
        field(self.header, Self::SENDER_MAC)
    }

    /// The sender's IP address.
    #[inline]
    pub fn sender_ip(&self) -> Ipv4Addr {
        Ipv4Addr::from_bits(u32::from_be_bytes(field(self.header, Self::SENDER_IP)))
    }

    /// The target's Ethernet address.
    #[inline]
    pub fn target_mac(&self) -> [u8; 6] {
        field(self.header, Self::TARGET_MAC)
    }

    /// The target's IP address.
    #[inline]
    pub fn target_ip(&self) -> Ipv4Addr {
        Ipv4Addr::from_bits(u32::from_be_bytes(field(self.header, Self::TARGET_IP)))
    }
}
