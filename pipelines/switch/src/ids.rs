//! How tables and groups are numbered.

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
