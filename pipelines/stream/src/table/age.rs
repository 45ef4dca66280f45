//! The age queues of connections, and how long each may be silent.

use std::time::Duration;

use weir_measure::Timestamp;

use crate::Flow;

/// A connection's age queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum AgeQueue {
    /// Hidden by a newer connection with the same tuple.
    Replaced,
    Closed,
    /// In its handshake, or seen in one direction only.
    Tentative,
    /// Established, and quiet for long enough to have been put to rest.
    Resting,
    Active,
    /// The caller wants it kept, and only one end has sent anything.
    PinnedOneWay,
    /// The caller wants it kept.
    Pinned,
}

impl AgeQueue {
    /// In the order in which they give way.
    pub(super) const ALL: [Self; 7] = [
        Self::Replaced,
        Self::Closed,
        Self::Tentative,
        Self::Resting,
        Self::Active,
        Self::PinnedOneWay,
        Self::Pinned,
    ];

    pub(super) fn pinned(flow: &Flow) -> Self {
        match flow.is_two_way() {
            true => Self::Pinned,
            false => Self::PinnedOneWay,
        }
    }

    /// The seconds of silence after which a connection leaves this queue.
    const fn timeout(self) -> u64 {
        match self {
            Self::Replaced => 0,
            Self::Closed => 10,
            Self::Tentative => 60,
            Self::Resting => 600,
            Self::Active => 30,
            Self::PinnedOneWay | Self::Pinned => 24 * 3600,
        }
    }

    pub(super) fn is_due(self, flow: &Flow, now: Timestamp) -> bool {
        now.as_secs().saturating_sub(flow.last_seen().as_secs()) > self.timeout()
    }

    /// The queue from which a connection of this one times out.
    fn last(self) -> Self {
        match self {
            Self::Active => Self::Resting,
            _ => self,
        }
    }

    /// When a connection times out, if it stays silent.
    pub(super) fn end(self, flow: &Flow) -> Timestamp {
        flow.last_seen() + Duration::from_secs(self.last().timeout())
    }

    /// Whether a connection is past its time-out, however late eviction is running.
    pub(super) fn has_ended(self, flow: &Flow, now: Timestamp) -> bool {
        self == Self::Replaced || self.last().is_due(flow, now)
    }
}
