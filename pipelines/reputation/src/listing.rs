//! What the lists say about an address.

use std::net::Ipv4Addr;

use crate::Zone;

/// A list's entry for an address.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Listing {
    /// The list.
    pub zone: Zone,
    /// Its answer, whose meaning is the list's own.
    pub code: Ipv4Addr,
}

/// What is known about the ends of a packet so far, from the best to the worst.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Reputation {
    Clean,
    Unchecked,
    Listed,
}
