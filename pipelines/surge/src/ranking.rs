//! Orders flow queues in a rank queue, which cannot change or remove an entry.
//!
//! A flow queue whose rank has moved gets a new entry, and its old one is ignored when it comes
//! out. Such stale entries can linger between the two ends for good, so they may take only the tags
//! that the flow queues do not need. Without a spare tag a flow queue keeps its old place until it
//! comes out.

use slab::Slab;

use crate::flow_queue::FlowQueue;
use crate::{Answer, End, Rank, RankQueue, Tag};

pub(crate) struct Ranking {
    pub queue: Box<dyn RankQueue>,
    /// The flow queue of each tag that has been pushed and has not come back; `None` once it is
    /// stale.
    entries: Slab<Option<usize>>,
    stale: usize,
    max_stale: usize,
    /// Pops whose answers are awaited, for each end.
    asked: [usize; 2],
}

impl Ranking {
    pub fn new(queue: Box<dyn RankQueue>, max_flow_queues: usize) -> Self {
        let capacity = queue.capacity();
        Self {
            queue,
            entries: Slab::with_capacity(capacity),
            stale: 0,
            max_stale: capacity - max_flow_queues,
            asked: [0; 2],
        }
    }

    /// Gives a flow queue that has no entry its place.
    #[inline]
    pub fn enter(&mut self, id: usize, flow_queue: &mut FlowQueue, rank: Rank) {
        let tag = Tag(self.entries.insert(Some(id)) as u32);
        self.queue.push(rank, tag);
        flow_queue.entry = Some((tag, rank));
    }

    /// Moves a waiting flow queue to `rank`, if that is far enough to matter.
    #[inline]
    pub fn revise(&mut self, id: usize, flow_queue: &mut FlowQueue, rank: Rank) {
        if let Some((tag, old)) = flow_queue.entry
            && (rank.is_well_above(old) || old.is_well_above(rank))
            && self.stale < self.max_stale
        {
            self.entries[tag.0 as usize] = None;
            self.stale += 1;
            self.enter(id, flow_queue, rank);
        }
    }

    /// The flow queue at `end`, if there is one and the answer is in. Up to `wanted` more are asked
    /// for.
    #[inline]
    pub fn take(&mut self, end: End, wanted: usize) -> Option<usize> {
        loop {
            // No more pops are under way than there are entries, so one is seldom answered "empty".
            while self.asked[end as usize] < wanted
                && self.asked[0] + self.asked[1] < self.entries.len()
                && self.asked[end as usize] < self.queue.window()
            {
                self.queue.pop(end);
                self.asked[end as usize] += 1;
            }
            if self.asked[end as usize] == 0 {
                return None;
            }
            let answer = self.queue.answer(end)?;
            self.asked[end as usize] -= 1;
            let Answer::Entry(tag) = answer else {
                return None;
            };
            match self.entries.remove(tag.0 as usize) {
                Some(flow_queue) => return Some(flow_queue),
                None => self.stale -= 1,
            }
        }
    }
}
