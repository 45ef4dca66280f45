//! The operands of `ct` and `nat`, as a flow gives them.

use std::net::IpAddr;

use super::Action;
use crate::Slice;

/// A packet's way through the connection tracker.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Ct {
    /// Keeps the connection beyond this packet.
    pub commit: bool,
    /// With `commit`, ends a connection that goes the other way, and starts a new one.
    pub force: bool,
    /// Connections of different zones have nothing to do with each other.
    pub zone: CtZone,
    /// Where a tracked copy of the packet goes on, if anywhere.
    pub table: Option<u8>,
    /// The protocol to read for related connections.
    pub alg: Option<Alg>,
    /// [`Action::Nat`], and those of `exec`, which set `ct_mark` and `ct_label`.
    pub actions: Vec<Action>,
}

impl Ct {
    /// The translation to make, if any.
    pub fn nat(&self) -> Option<&Nat> {
        self.actions.iter().rev().find_map(|action| match action {
            Action::Nat(nat) => Some(&**nat),
            _ => None,
        })
    }
}

/// Where the number of a zone comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum CtZone {
    /// It is this.
    Number(u16),
    /// It is in these 16 bits.
    Field(Slice),
}

impl Default for CtZone {
    fn default() -> Self {
        Self::Number(0)
    }
}

/// The `nat` argument. On a connection that is already committed, all three mean the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Nat {
    /// `nat`: translate as the connection was set up to.
    Bare,
    /// `nat(src...)`
    Src(NatRange),
    /// `nat(dst...)`
    Dst(NatRange),
}

/// What one end of a new connection may become.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct NatRange {
    /// The first and the last address. With none, or all zeros, the address stays.
    pub addresses: Option<(IpAddr, IpAddr)>,
    /// The first and the last port. With none, the port stays unless it clashes.
    pub ports: Option<(u16, u16)>,
    /// A client gets the same address for every server, and after a restart.
    pub persistent: bool,
    /// How the port is picked.
    pub port_choice: PortChoice,
}

/// How NAT picks a port.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum PortChoice {
    /// The packet's own, if that is in the range and free.
    #[default]
    Keep,
    /// `hash`: by the addresses and the other port.
    Hash,
    /// `random`
    Random,
}

/// An application layer gateway: a helper that finds the connections that one negotiates.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Alg {
    /// `alg=ftp`
    Ftp,
    /// `alg=tftp`
    Tftp,
}
