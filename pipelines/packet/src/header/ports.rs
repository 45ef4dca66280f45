//! The ports with which the headers of TCP, UDP and SCTP all begin.

use super::ip_proto::{SCTP, TCP, UDP};

/// Whether this IP protocol has ports.
#[inline(always)]
pub fn has_ports(protocol: u8) -> bool {
    // Real traffic mixes these protocols at random, so this is arithmetic and not branches.
    (protocol == TCP) | (protocol == UDP) | (protocol == SCTP)
}

/// The sender's port and the receiver's. They are zero if the protocol has none, or `header` is too short.
#[inline(always)]
pub fn ports(protocol: u8, header: &[u8]) -> [u16; 2] {
    let both = header.first_chunk().map_or(0, |&it| u32::from_be_bytes(it));
    let both = both * u32::from(has_ports(protocol));
    [(both >> 16) as u16, both as u16]
}
