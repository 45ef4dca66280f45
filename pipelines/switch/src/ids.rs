//! How tables, groups and meters are numbered.

use std::fmt;

/// The highest table number. Open vSwitch keeps the next for itself.
pub const LAST_TABLE: u8 = 253;

/// A group's number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct GroupId(pub u32);

impl GroupId {
    /// The highest number that a group can have.
    pub const MAX: Self = Self(0xffff_ff00);
}

impl fmt::Display for GroupId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A meter's number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MeterId(pub u32);

impl MeterId {
    /// The highest number that a flow can name. The lowest is 1.
    pub const MAX: Self = Self(0xffff_0000);
    /// The meter for the packet-ins that name no other.
    pub const CONTROLLER: Self = Self(0xffff_fffe);

    /// Whether a flow can name it.
    pub fn is_ordinary(self) -> bool {
        (1..=Self::MAX.0).contains(&self.0)
    }
}

impl fmt::Display for MeterId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::CONTROLLER => f.write_str("controller"),
            Self(number) => number.fmt(f),
        }
    }
}
