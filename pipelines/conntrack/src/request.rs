//! What a `ct` action asks of the tracker.

use std::net::IpAddr;
use std::ops::{BitAnd, BitOr, Not};

use weir_packet::header::ip_proto;

/// The arguments of one `ct` action, with its zone and `exec` worked out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Request {
    /// Connections in different zones have nothing to do with each other.
    pub zone: u16,
    /// Keep the connection, if it is new.
    pub commit: bool,
    /// If the packet is a reply, end its connection and start one in the packet's direction.
    pub force: bool,
    /// The bits to set in the mark, with `commit`.
    pub mark: Masked<u32>,
    /// The bits to set in the label, with `commit`.
    pub label: Masked<u128>,
    /// Translate the packet.
    pub nat: Option<Nat>,
    /// The helper for a connection that this commits.
    pub alg: Option<Alg>,
}

/// Some bits of a value. The default is none of them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Masked<T> {
    /// What the bits become.
    pub value: T,
    /// Which bits.
    pub mask: T,
}

impl<T: Copy + BitAnd<Output = T> + BitOr<Output = T> + Not<Output = T>> Masked<T> {
    /// `old` with these bits set.
    #[inline]
    pub fn over(self, old: T) -> T {
        old & !self.mask | self.value & self.mask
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

impl Alg {
    /// The protocol of the connections that it helps.
    pub(crate) const fn carrier(self) -> u8 {
        match self {
            Self::Ftp => ip_proto::TCP,
            Self::Tftp => ip_proto::UDP,
        }
    }

    /// As the action spells it.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Ftp => "ftp",
            Self::Tftp => "tftp",
        }
    }
}
