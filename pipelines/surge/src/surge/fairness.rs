//! What goes by how long a job has waited, and not by its rank.
//!
//! None of it asks the rank queue, so it is the same whether that answers at once or later.

use std::time::Duration;

use super::{ALL, Surge, Turn};
use crate::{Discipline, Limits};

/// A flow queue of no more than a few packets is not its sender's doing, however long it has waited.
const SHORT_QUEUE_BYTES: u64 = 4096;
/// A flow queue that is being served and has not been empty for this long is filling the worker.
const BUSY: Duration = Duration::from_millis(10);
/// What a flow queue that stands may hold in a crowded queue, by either measure.
const STANDING_JOBS: u64 = 16;
const STANDING_BYTES: u64 = 128 << 10;

impl<J> Surge<J> {
    /// The oldest job of the flow queue that has gone longest without a turn, if that is at least `wait`.
    ///
    /// The oldest job of all would not do: a ping would wait behind every packet of a long flow queue.
    #[inline]
    pub fn serve_longest_waiting(&mut self, wait: Duration) -> Option<Turn<'_, J>> {
        let id = self.by_wait.oldest(ALL)? as usize;
        if self.now.since(self.flow_queues[id].waits_since) < wait {
            return None;
        }
        self.note_turn(id);
        Some(Turn::new(self, id))
    }

    /// The oldest job, if it has waited for longer than `deadline`. It is the oldest of its connection too.
    #[inline]
    pub fn expire(&mut self, deadline: Duration) -> Option<J> {
        let slot = self.by_age.oldest(ALL)? as usize;
        if self.now.since(self.slots[slot].since) <= deadline {
            return None;
        }
        let id = self.slots[slot].flow_queue as usize;
        let job = self.remove(id, slot);
        self.rerank(id);
        Some(job)
    }

    /// Whether the queue is three quarters full, and `connection` keeps a long flow queue although it has
    /// been [signalled](Turn::take_signal). If its packets were still admitted, the room for them would be
    /// made by shedding the costliest, which are the pings and handshakes of everyone else.
    #[inline]
    pub fn is_crowded_by(&self, connection: u64) -> bool {
        let stands = |id: usize| {
            let flow_queue = &self.flow_queues[id];
            flow_queue.codel.has_signalled()
                && (flow_queue.jobs() >= STANDING_JOBS || flow_queue.bytes() >= STANDING_BYTES)
        };
        let key = self.discipline.flow_queue_key(connection);
        self.has_less_room_than(4) && self.flow_queue_of.get(key).is_some_and(stands)
    }

    /// A queue can overflow before its jobs are late. If it fails open, senders would never learn of that.
    #[inline]
    pub(super) fn is_too_long(&self, id: usize, is_late: bool) -> bool {
        let flow_queue = &self.flow_queues[id];
        flow_queue.bytes() > SHORT_QUEUE_BYTES
            && (is_late || flow_queue.has_overflowed && self.has_less_room_than(2))
    }

    /// Whether less than one part in `parts` is free, by either limit.
    #[inline]
    fn has_less_room_than(&self, parts: usize) -> bool {
        let Limits { jobs, bytes } = self.limits;
        self.len() > jobs - jobs / parts || self.bytes > bytes - bytes / parts as u64
    }

    /// For a flow queue whose turn by rank is over.
    #[inline]
    pub(super) fn tie_if_busy(&mut self, id: usize) {
        let flow_queue = &self.flow_queues[id];
        if flow_queue.bytes() > SHORT_QUEUE_BYTES
            && self.discipline == Discipline::Wsjf
            && self.now.since(flow_queue.opened) >= BUSY
        {
            self.ranking.tie_near(self.discipline.rank(flow_queue));
        }
    }

    #[inline]
    pub(super) fn note_turn(&mut self, id: usize) {
        self.flow_queues[id].waits_since = self.now;
        self.flow_queues[id].prefetched = 0;
        self.by_wait.remove(ALL, id as u32);
        self.by_wait.push(ALL, id as u32);
    }
}
