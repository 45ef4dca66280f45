//! The age queues of connections, and how long each may be silent.
//!
//! All protocols share the queues, and only the head of each is looked at. So a connection ends exactly at
//! its own time-out, but may leave the table as late as the longest of its state.

use std::time::Duration;

use weir_measure::Timestamp;
use weir_packet::header::tcp_flag;

use crate::{Direction, Flow, Key, Timeouts};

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

    /// The silence after which a connection leaves this queue.
    #[inline]
    fn timeout(self, key: &Key, flow: &Flow, timeouts: &Timeouts) -> Duration {
        let own = timeouts.of(key.protocol());
        let is_past_handshake = flow.tcp_flags(Direction::ToServer) & tcp_flag::ACK != 0;
        Duration::from_secs(u64::from(match self {
            Self::Replaced => 0,
            Self::Closed => own.closed,
            Self::Tentative if is_past_handshake => own.one_sided,
            Self::Tentative => own.new,
            Self::Resting => own.established,
            Self::Active => 30,
            Self::PinnedOneWay | Self::Pinned => 24 * 3600,
        }))
    }

    #[inline]
    pub(super) fn is_due(
        self,
        key: &Key,
        flow: &Flow,
        timeouts: &Timeouts,
        now: Timestamp,
    ) -> bool {
        // Most packets follow another within the second, and need not find their time-out.
        now.as_secs() > flow.last_seen().as_secs()
            && now.since(flow.last_seen()) > self.timeout(key, flow, timeouts)
    }

    /// The queue from which a connection of this one times out.
    fn last(self) -> Self {
        match self {
            Self::Active => Self::Resting,
            _ => self,
        }
    }

    /// When a connection times out, if it stays silent.
    pub(super) fn end(self, key: &Key, flow: &Flow, timeouts: &Timeouts) -> Timestamp {
        flow.last_seen() + self.last().timeout(key, flow, timeouts)
    }

    /// Whether a connection is past its time-out, however late eviction is running.
    #[inline]
    pub(super) fn has_ended(
        self,
        key: &Key,
        flow: &Flow,
        timeouts: &Timeouts,
        now: Timestamp,
    ) -> bool {
        self == Self::Replaced || self.last().is_due(key, flow, timeouts, now)
    }
}
