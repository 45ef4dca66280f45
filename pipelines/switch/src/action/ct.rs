//! The operands of `ct`.

use super::Action;
use crate::{Alg, Nat, Slice};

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
