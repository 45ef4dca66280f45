//! Serving one job.

use std::time::Duration;

use weir_measure::Cycles;

use super::Surge;
use crate::flow_queue::Slot;

/// About as many cache misses as a core can have under way, at three or four for each job.
const PREFETCHED_JOBS: u8 = 8;

/// The job that is being served. It stays in its flow queue until it is finished.
pub struct Turn<'a, J> {
    surge: &'a mut Surge<J>,
    flow_queue: usize,
}

impl<'a, J> Turn<'a, J> {
    #[inline]
    pub(super) fn new(surge: &'a mut Surge<J>, flow_queue: usize) -> Self {
        Self { surge, flow_queue }
    }

    /// The job.
    #[inline]
    pub fn job(&mut self) -> &mut J {
        &mut self.surge.slots[self.surge.flow_queues[self.flow_queue].oldest()].job
    }

    /// Once in a few turns, this job and those that follow it in its flow queue. What has waited in a
    /// long queue has left the processor's cache, and loading it together lets the misses overlap.
    #[inline]
    pub fn due_for_prefetch(&mut self) -> impl Iterator<Item = &J> + Clone {
        let Surge {
            flow_queues,
            slots,
            links,
            ..
        } = &mut *self.surge;
        let (flow_queue, slots) = (&mut flow_queues[self.flow_queue], &*slots);
        let due = if flow_queue.prefetched == 0 {
            PREFETCHED_JOBS
        } else {
            0
        };
        flow_queue.prefetched = flow_queue.prefetched + due - 1;
        (flow_queue.slots(links).take(due.into())).map(|slot| &slots[slot].job)
    }

    /// How long it has been in the queue.
    #[inline]
    pub fn waited(&self) -> Duration {
        self.surge.now.since(self.slot().since)
    }

    /// Whether its packet is to tell the sender to slow down, since the jobs of its flow queue keep
    /// waiting for longer than `target`, or overflow the queue. If so, the caller must mark or drop it.
    #[inline]
    pub fn take_signal(&mut self, target: Duration) -> bool {
        let now = self.surge.now;
        let is_too_long = self
            .surge
            .is_too_long(self.flow_queue, self.waited() > target);
        let &Slot {
            size, has_begun, ..
        } = self.slot();
        let flow_queue = &mut self.surge.flow_queues[self.flow_queue];
        if !is_too_long {
            flow_queue.codel.reset();
            flow_queue.has_overflowed = false;
            return false;
        }
        // Both directions share the flow queue, and nobody would miss an acknowledgement.
        let is_data = 2 * u64::from(size.bytes) * flow_queue.jobs() > flow_queue.bytes();
        let signals = flow_queue.codel.is_due(now) && is_data && !has_begun;
        if signals {
            flow_queue.codel.note_signal(now);
        }
        signals
    }

    /// The job is done, and leaves the queue.
    #[inline]
    pub fn finish(self) -> J {
        let flow_queue = &mut self.surge.flow_queues[self.flow_queue];
        let slot = flow_queue.oldest();
        let keeps_its_turn = flow_queue.jobs() > 1 && flow_queue.entry.is_none();
        flow_queue.credit -= self.surge.slots[slot].size.cycles;
        let job = self.surge.remove(self.flow_queue, slot);
        if !keeps_its_turn {
            self.surge.rerank(self.flow_queue);
        }
        job
    }

    /// The job has yielded with `estimate` cycles of work left, and its flow queue is ranked again.
    pub fn pause(self, estimate: Cycles) {
        let flow_queue = &mut self.surge.flow_queues[self.flow_queue];
        flow_queue.credit = Cycles::ZERO;
        flow_queue.revise(&mut self.surge.slots, estimate);
        self.surge.rerank(self.flow_queue);
    }

    #[inline]
    fn slot(&self) -> &Slot<J> {
        &self.surge.slots[self.surge.flow_queues[self.flow_queue].oldest()]
    }
}
