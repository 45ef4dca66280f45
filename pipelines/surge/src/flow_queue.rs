//! The waiting jobs of one connection, oldest first.
//!
//! All flow queues link their jobs through one slab, so none owns memory. One is never empty,
//! except between losing its last job and being closed, and its sums are those of its jobs.

use slab::Slab;
use weir_measure::Cycles;
use weir_slots::{Links, List};

use crate::{Rank, Tag};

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
}

#[derive(Debug)]
pub(crate) struct FlowQueue {
    pub key: u64,
    /// The entry that stands for this flow queue. There is none while the flow queue has its turn.
    pub entry: Option<(Tag, Rank)>,
    /// What the flow queue may still spend before others get a turn.
    pub credit: Cycles,
    order: List,
    jobs: u64,
    bytes: u64,
    cycles: Cycles,
}

impl FlowQueue {
    pub fn new(key: u64) -> Self {
        Self {
            key,
            entry: None,
            credit: Cycles::ZERO,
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

    #[inline]
    pub fn append<J>(&mut self, slots: &mut Slab<Slot<J>>, links: &mut Links, job: J, size: Size) {
        let size = Size {
            cycles: size.cycles.min(MAX_ESTIMATE),
            ..size
        };
        links.push(&mut self.order, slots.insert(Slot { job, size }) as u32);
        self.jobs += 1;
        self.bytes += u64::from(size.bytes);
        self.cycles += size.cycles;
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

    /// Replaces the estimate of the oldest job.
    pub fn revise<J>(&mut self, slots: &mut Slab<Slot<J>>, estimate: Cycles) {
        let size = &mut slots[self.oldest()].size;
        self.cycles -= size.cycles;
        size.cycles = estimate.min(MAX_ESTIMATE);
        self.cycles += size.cycles;
    }
}
