//! Orders flow queues in a rank queue, which cannot change or remove an entry.
//!
//! A flow queue whose rank has moved gets a new entry, and its old one is ignored when it comes
//! out. So is the entry of one that was emptied out of turn. Such stale entries can linger between
//! the two ends for good, so when they are many, a *sweep* pops the costly end until it has found
//! most of them, and pushes the others back. Until then, a flow queue for which there is no spare
//! tag keeps its old place.
//!
//! Transfers that fill the worker differ in rank by a few per cent, which is noise, and the cheapest
//! would take all. So the ranks near theirs are tied, and take turns.

use std::collections::VecDeque;

use slab::Slab;

use crate::flow_queue::FlowQueue;
use crate::{Answer, End, Rank, RankQueue, Tag};

struct Entry {
    /// `None` once it is stale.
    flow_queue: Option<u32>,
    rank: Rank,
}

pub(crate) struct Ranking {
    pub queue: Box<dyn RankQueue>,
    /// By tag: those that are in the queue, or in `swept`.
    entries: Slab<Entry>,
    capacity: usize,
    stale: usize,
    /// The tags that flow queues never need.
    spare: usize,
    /// Pops whose answers are awaited, for each end.
    asked: [usize; 2],
    /// The rank that those near it are given.
    tied: Option<Rank>,
    is_sweeping: bool,
    /// What the sweep has taken out and is to put back, the costliest first.
    swept: VecDeque<Tag>,
}

impl Ranking {
    pub fn new(queue: Box<dyn RankQueue>, max_flow_queues: usize) -> Self {
        let capacity = queue.capacity();
        Self {
            queue,
            entries: Slab::with_capacity(capacity),
            capacity,
            stale: 0,
            spare: capacity - max_flow_queues,
            asked: [0; 2],
            tied: None,
            is_sweeping: false,
            swept: VecDeque::with_capacity(capacity),
        }
    }

    /// Whether there is a tag for one flow queue more than these.
    #[inline]
    pub fn has_room_beside(&self, flow_queues: usize) -> bool {
        flow_queues + self.stale < self.capacity
    }

    /// From now on, ranks near this one are equal.
    #[inline]
    pub fn tie_near(&mut self, rank: Rank) {
        self.tied = Some(self.tie_of(rank).unwrap_or(rank));
    }

    #[inline]
    pub fn untie(&mut self) {
        self.tied = None;
    }

    #[inline]
    fn tie_of(&self, rank: Rank) -> Option<Rank> {
        self.tied.filter(|tied| tied.is_near(rank))
    }

    /// Gives a flow queue that has no entry its place.
    #[inline]
    pub fn enter(&mut self, id: usize, flow_queue: &mut FlowQueue, rank: Rank) {
        let rank = self.tie_of(rank).unwrap_or(rank);
        let entry = Entry {
            flow_queue: Some(id as u32),
            rank,
        };
        let tag = Tag(self.entries.insert(entry) as u32);
        self.queue.push(rank, tag);
        flow_queue.entry = Some((tag, rank));
    }

    /// Makes a flow queue's entry stale.
    #[inline]
    pub fn withdraw(&mut self, flow_queue: &mut FlowQueue) {
        if let Some((tag, _)) = flow_queue.entry.take() {
            self.entries[tag.0 as usize].flow_queue = None;
            self.stale += 1;
        }
    }

    /// Moves a waiting flow queue to `rank`, if that is far enough to matter.
    #[inline]
    pub fn revise(&mut self, id: usize, flow_queue: &mut FlowQueue, rank: Rank) {
        if let Some((_, old)) = flow_queue.entry
            && self
                .tie_of(rank)
                .map_or(!rank.is_near(old), |tied| tied != old)
            && self.stale < self.spare
        {
            self.withdraw(flow_queue);
            self.enter(id, flow_queue, rank);
        }
    }

    /// The flow queue at `end`, if there is one and the answer is in. Up to `wanted` more are asked
    /// for.
    #[inline]
    pub fn take(&mut self, end: End, wanted: usize) -> Option<usize> {
        loop {
            let tag = match end {
                End::Max if self.is_sweeping && wanted == 0 => None,
                End::Max if !self.swept.is_empty() => self.swept.pop_front(),
                _ => self.pop(end, wanted),
            }?;
            match self.entries.remove(tag.0 as usize).flow_queue {
                Some(flow_queue) => return Some(flow_queue as usize),
                None => self.stale -= 1,
            }
        }
    }

    /// Sweeps if that is due, for as long as answers come.
    #[inline]
    pub fn sweep(&mut self) {
        self.is_sweeping |= self.stale > self.spare / 2;
        while self.is_sweeping {
            if self.stale <= self.spare / 8 || self.swept.len() == self.entries.len() {
                return self.end_sweep();
            }
            let Some(tag) = self.pop(End::Max, usize::MAX) else {
                return;
            };
            if !self.free_if_stale(tag) {
                self.swept.push_back(tag);
            }
        }
    }

    /// From now on, every answer is in at once.
    pub fn close(&mut self) {
        self.queue.close();
        self.end_sweep();
    }

    #[cold]
    fn end_sweep(&mut self) {
        self.is_sweeping = false;
        while let Some(tag) = self.swept.pop_back() {
            if !self.free_if_stale(tag) {
                self.queue.push(self.entries[tag.0 as usize].rank, tag);
            }
        }
    }

    fn free_if_stale(&mut self, Tag(tag): Tag) -> bool {
        let is_stale = self.entries[tag as usize].flow_queue.is_none();
        if is_stale {
            self.entries.remove(tag as usize);
            self.stale -= 1;
        }
        is_stale
    }

    #[inline]
    fn pop(&mut self, end: End, wanted: usize) -> Option<Tag> {
        // No more pops are under way than there are entries, so one is seldom answered "empty".
        while self.asked[end as usize] < wanted
            && self.asked[0] + self.asked[1] + self.swept.len() < self.entries.len()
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
        match answer {
            Answer::Entry(tag) => Some(tag),
            Answer::Empty => None,
        }
    }
}
