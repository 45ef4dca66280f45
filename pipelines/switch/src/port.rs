//! The two ways to name a port: the datapath's id, and the OpenFlow number.
//!
//! Only the [port table](crate::Ports) turns one into the other.

use std::fmt;

/// A port of the datapath, as frames, megaflows and their actions name it. Ids are dense and count
/// from 1, so they index arrays.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PortId(pub u16);

impl PortId {
    /// What a frame gives as its [port](crate::Frame::in_port) once it has [metadata](crate::Metadata).
    pub const RECIRCULATED: Self = Self(0xff00);

    /// The port at this place in a list of ports.
    #[inline]
    pub const fn from_index(index: usize) -> Self {
        Self(index as u16 + 1)
    }

    /// The place of the port in a list of ports.
    #[inline]
    pub const fn index(self) -> usize {
        self.0.wrapping_sub(1) as usize
    }
}

/// An OpenFlow port number, as flows, groups and controllers name a port. Real ports count from 1,
/// with any gaps; the highest numbers name special ones.
///
/// Programs written against release 0.1 put a [`PortId`] in an [`Action`](crate::Action), so to
/// other crates the two are one type. This crate's unit tests are built with two, which makes it a
/// compile error to pass one for the other here.
#[cfg(not(test))]
pub use PortId as OfPort;

/// An OpenFlow port number, as a type apart from [`PortId`].
#[cfg(test)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct OfPort(pub u16);

impl OfPort {
    /// The highest number that a real port can have.
    pub const MAX: Self = Self(0xfeff);
    /// What `actset_output` is while the action set has no output.
    pub const UNSET: Self = Self(0xfff7);
    /// The port that the packet came in by.
    pub const IN_PORT: Self = Self(0xfff8);
    /// The flow tables, from the first.
    pub const TABLE: Self = Self(0xfff9);
    /// Wherever a learning switch would send the packet.
    pub const NORMAL: Self = Self(0xfffa);
    /// Every port but the one that the packet came in by.
    pub const FLOOD: Self = Self(0xfffb);
    /// The same as [`FLOOD`](Self::FLOOD), since OpenFlow 1.3 excludes no port from flooding.
    pub const ALL: Self = Self(0xfffc);
    /// The OpenFlow controllers.
    pub const CONTROLLER: Self = Self(0xfffd);
    /// The port that leads to the host's own stack. A port can be given this number, and no other special one.
    pub const LOCAL: Self = Self(0xfffe);
    /// No port in particular.
    pub const ANY: Self = Self(0xffff);

    const SPECIAL: [(&str, Self); 10] = [
        ("UNSET", Self::UNSET),
        ("IN_PORT", Self::IN_PORT),
        ("TABLE", Self::TABLE),
        ("NORMAL", Self::NORMAL),
        ("FLOOD", Self::FLOOD),
        ("ALL", Self::ALL),
        ("CONTROLLER", Self::CONTROLLER),
        ("LOCAL", Self::LOCAL),
        ("ANY", Self::ANY),
        ("NONE", Self::ANY),
    ];

    /// Whether a port of the switch can have this number.
    pub fn is_assignable(self) -> bool {
        (1..=Self::MAX.0).contains(&self.0) || self == Self::LOCAL
    }

    /// Whether an output action may name it.
    pub fn is_destination(self) -> bool {
        (1..=Self::MAX.0).contains(&self.0) || (Self::IN_PORT..=Self::LOCAL).contains(&self)
    }

    /// The special port called `name`, in either case.
    pub(crate) fn special(name: &str) -> Option<Self> {
        let named = |(known, _): &&(&str, Self)| known.eq_ignore_ascii_case(name);
        Self::SPECIAL.iter().find(named).map(|&(_, port)| port)
    }
}

impl fmt::Display for OfPort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match Self::SPECIAL.iter().find(|(_, port)| port == self) {
            Some((name, _)) => f.pad(name),
            None => self.0.fmt(f),
        }
    }
}
