//! What is to become of a frame.

use crate::RejectFrames;

/// What is to become of a frame. In IDS mode it is always forwarded.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Verdict {
    /// Send it on.
    #[default]
    Forward,
    /// Discard it.
    Drop(DropReason),
    /// A rule rejects it: discard it, and send these frames.
    Reject(Box<RejectFrames>),
}

/// Why inspection discards a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DropReason {
    /// A rule matched it, or an earlier packet of its connection.
    Rule,
    /// Its headers cannot be decoded.
    Malformed,
    /// Its checksum is wrong.
    Checksum,
    /// It overlaps an earlier segment or fragment with other bytes.
    Overlap,
    /// There was no room to keep what inspecting it needs.
    Memory,
}

impl DropReason {
    /// Every reason, in the order of `as usize`.
    pub const ALL: [Self; 5] = [
        Self::Rule,
        Self::Malformed,
        Self::Checksum,
        Self::Overlap,
        Self::Memory,
    ];

    /// A word for metric labels.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Rule => "rule",
            Self::Malformed => "malformed",
            Self::Checksum => "bad_checksum",
            Self::Overlap => "conflicting_overlap",
            Self::Memory => "inspection_memory",
        }
    }
}

impl Verdict {
    /// The first reason to discard a frame is the one that is given.
    pub(crate) fn drop_for(&mut self, reason: DropReason) {
        if *self == Self::Forward {
            *self = Self::Drop(reason);
        }
    }
}
