//! What the switch knows of the network that carries its tunnels. The host's kernel is the source.

use std::collections::BTreeMap;
use std::net::IpAddr;

use crate::PortId;

/// The addresses at which tunnels end, and the ways to their far ends.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Underlay {
    /// One for each address of each internal port.
    pub endpoints: Vec<Endpoint>,
    /// By far end. What has no path is left to the kernel, source address and all.
    pub paths: BTreeMap<IpAddr, Path>,
}

/// An address of the host behind an internal port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Endpoint {
    /// The internal port.
    pub port: PortId,
    /// The host's MAC address there.
    pub mac: [u8; 6],
    /// The address.
    pub address: IpAddr,
}

/// The kernel's route to a far end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Path {
    /// The address that the kernel would send from.
    pub source: IpAddr,
    /// Present if the route leaves by an internal port, and the kernel has resolved its next hop.
    pub next_hop: Option<NextHop>,
    /// The kernel has failed to resolve the next hop, and would discard a packet without a word.
    pub is_unreachable: bool,
}

/// All that it takes to send a tunnel's packets without the kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NextHop {
    /// The internal port by which they count as having come in.
    pub port: PortId,
    /// The neighbour's MAC address, and then the host's.
    pub macs: [[u8; 6]; 2],
    /// The longest outer IP packet.
    pub mtu: usize,
}
