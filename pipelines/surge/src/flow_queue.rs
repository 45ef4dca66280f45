//! The waiting jobs of one connection, oldest first.
//!
//! All flow queues link their jobs through one slab, so none owns memory. One is never empty,
//! except between losing its last job and being closed, and its sums are those of its jobs.

use slab::Slab;
use weir_measure::{Cycles, Timestamp};
use weir_slots::{Links, List};

use crate::{Codel, Rank, Tag};

/// Estimates are capped at minutes of work, so that a flow queue's sum is exact.
const MAX_ESTIMATE: Cycles = Cycles(1 << 40);

/// What a job is expected to cost, and what its sender paid for that.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Size {
    /// The estimate of the work that is left.
    pub cycles: Cycles,
    /// The packet's length.
    pub bytes: u32,
}

impl Size {
    pub(crate) fn rank(self) -> Rank {
        Rank::of(self.cycles, self.bytes.into())
    }
}

/// A job in a flow queue.
#[derive(Debug)]
pub(crate) struct Slot<J> {
    pub job: J,
    pub size: Size,
    /// When it was admitted.
    pub since: Timestamp,
    pub flow_queue: u32,
    /// Whether it has had a turn, and yielded.
    pub has_begun: bool,
}

#[derive(Debug)]
pub(crate) struct FlowQueue {
    /// The entry that stands for this flow queue. There is none while the flow queue has its turn.
    pub entry: Option<(Tag, Rank)>,
    /// What the flow queue may still spend before others get a turn.
    pub credit: Cycles,
    pub opened: Timestamp,
    /// When it was opened, or last had a turn.
    pub waits_since: Timestamp,
    pub codel: Codel,
    /// Whether a job has been shed for room since it was last short.
    pub has_overflowed: bool,
    /// How many of its oldest jobs have been handed out to be prefetched.
    pub prefetched: u8,
    order: List,
    jobs: u64,
    bytes: u64,
    cycles: Cycles,
}

impl FlowQueue {
    pub fn new(now: Timestamp) -> Self {
        Self {
            entry: None,
            credit: Cycles::ZERO,
            opened: now,
            waits_since: now,
            codel: Codel::default(),
            has_overflowed: false,
            prefetched: 0,
            order: List::EMPTY,
            jobs: 0,
            bytes: 0,
            cycles: Cycles::ZERO,
        }
    }

    pub fn jobs(&self) -> u64 {
        self.jobs
    }

    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    pub fn cycles(&self) -> Cycles {
        self.cycles
    }

    /// Of an empty flow queue, this is no slot.
    #[inline]
    pub fn oldest(&self) -> usize {
        self.order.oldest().unwrap_or(u32::MAX) as usize
    }

    pub fn newest(&self, links: &Links) -> usize {
        links.newest(self.order).unwrap_or(u32::MAX) as usize
    }

    /// Its slots, oldest first.
    #[inline]
    pub fn slots<'a>(&self, links: &'a Links) -> impl Iterator<Item = usize> + Clone + use<'a> {
        links.iter(self.order).map(|slot| slot as usize)
    }

    /// Gives the slot that the job has got.
    #[inline]
    pub fn append<J>(
        &mut self,
        slots: &mut Slab<Slot<J>>,
        links: &mut Links,
        mut new: Slot<J>,
    ) -> u32 {
        new.size.cycles = new.size.cycles.min(MAX_ESTIMATE);
        self.jobs += 1;
        self.bytes += u64::from(new.size.bytes);
        self.cycles += new.size.cycles;
        let slot = slots.insert(new) as u32;
        links.push(&mut self.order, slot);
        slot
    }

    /// Takes out the job in `slot`.
    #[inline]
    pub fn remove<J>(
        &mut self,
        slots: &mut Slab<Slot<J>>,
        links: &mut Links,
        slot: usize,
    ) -> Slot<J> {
        let removed = slots.remove(slot);
        links.remove(&mut self.order, slot as u32);
        self.jobs -= 1;
        self.bytes -= u64::from(removed.size.bytes);
        self.cycles -= removed.size.cycles;
        removed
    }

    /// Replaces the estimate of the oldest job, which has yielded.
    pub fn revise<J>(&mut self, slots: &mut Slab<Slot<J>>, estimate: Cycles) {
        let Slot {
            size, has_begun, ..
        } = &mut slots[self.oldest()];
        *has_begun = true;
        self.cycles -= size.cycles;
        size.cycles = estimate.min(MAX_ESTIMATE);
        self.cycles += size.cycles;
    }
}
