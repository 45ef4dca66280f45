//! What the tracker says about a packet.

use std::fmt;
use std::num::NonZeroU32;
use std::ops::{BitOr, BitOrAssign};

use crate::Tuple;

/// The `ct_state` field, with the bits of `ovs-fields(7)`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct CtState(pub u8);

impl CtState {
    /// The connection is not committed, or has had no answer.
    pub const NEW: Self = Self(0x01);
    /// The connection is established.
    pub const EST: Self = Self(0x02);
    /// An ICMP error about a connection, or a packet of one that a helper expected.
    pub const REL: Self = Self(0x04);
    /// The packet goes against the direction of the connection's first.
    pub const RPL: Self = Self(0x08);
    /// The packet is malformed, or does not fit its connection.
    pub const INV: Self = Self(0x10);
    /// The packet has been through the tracker.
    pub const TRK: Self = Self(0x20);
    /// Its source was translated.
    pub const SNAT: Self = Self(0x40);
    /// Its destination was translated.
    pub const DNAT: Self = Self(0x80);

    /// The name of each bit, from the lowest.
    pub const NAMES: [&str; 8] = ["new", "est", "rel", "rpl", "inv", "trk", "snat", "dnat"];

    /// Whether any of `bits` is set.
    #[inline]
    pub const fn has(self, bits: Self) -> bool {
        self.0 & bits.0 != 0
    }

    #[inline]
    pub(crate) const fn when(self, holds: bool) -> Self {
        Self(self.0 * holds as u8)
    }
}

impl BitOr for CtState {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for CtState {
    #[inline]
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

impl fmt::Display for CtState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let set = (0..8).filter(|bit| self.0 >> bit & 1 != 0);
        let names: Vec<_> = set.map(|bit| Self::NAMES[bit]).collect();
        f.write_str(&names.join("|"))
    }
}

/// Names a committed connection. Once that has ended, the handle names nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Handle {
    pub(crate) slot: NonZeroU32,
    pub(crate) generation: u32,
}

impl Handle {
    /// A number for it, which is never zero.
    #[inline]
    pub fn to_bits(self) -> u64 {
        u64::from(self.generation) << u32::BITS | u64::from(self.slot.get())
    }

    /// The inverse of [`Handle::to_bits`].
    #[inline]
    pub fn from_bits(bits: u64) -> Option<Self> {
        let (slot, generation) = (NonZeroU32::new(bits as u32)?, (bits >> u32::BITS) as u32);
        Some(Self { slot, generation })
    }
}

/// What the last `ct` found for a packet. The default is an untracked packet, as after `ct_clear`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tracked {
    /// `ct_state`
    pub state: CtState,
    /// `ct_zone`
    pub zone: u16,
    /// `ct_mark`
    pub mark: u32,
    /// `ct_label`
    pub label: u128,
    /// The tuple of the connection's first packet, or of its master's if it is related. All zeros
    /// for an invalid packet of no connection.
    pub original: Tuple,
    /// The connection, if it is committed.
    pub handle: Option<Handle>,
    /// Whether the packet goes in the reply direction, which `state` does not say of an invalid one.
    pub is_reply: bool,
}

impl Tracked {
    pub(crate) fn invalid(zone: u16) -> Self {
        Self {
            state: CtState::TRK | CtState::INV,
            zone,
            ..Self::default()
        }
    }

    /// Whether the packet has been translated in its zone.
    #[inline]
    pub fn is_translated(&self) -> bool {
        self.state.has(CtState::SNAT | CtState::DNAT)
    }
}
