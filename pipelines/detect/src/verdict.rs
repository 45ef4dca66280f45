//! What is to become of a frame, and of its connection.

use weir_packet::DropReason;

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

/// What is to become of the rest of a connection. It is known before a packet is queued.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Disposition {
    /// Its packets are inspected, at a cost that their sender controls.
    #[default]
    Inspect,
    /// Its payload is not read any more, since a rule has passed it or it is encrypted.
    Bypass,
    /// A rule has blocked it.
    Drop,
}

impl Disposition {
    /// Of a frame that is part of two connections, one in the other's tunnel.
    pub(crate) fn and(self, inner: Self) -> Self {
        match (self, inner) {
            (Self::Inspect, _) | (_, Self::Inspect) => Self::Inspect,
            (Self::Bypass, Self::Bypass) => Self::Bypass,
            _ => Self::Drop,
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
