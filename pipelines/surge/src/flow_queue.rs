//! The waiting jobs of one connection, oldest first.
//!
//! All flow queues link their jobs through one slab, so none owns memory. One is never empty,
//! except between losing its last job and being closed, and its sums are those of its jobs.

use slab::Slab;
use weir_measure::Cycles;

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

/// A job in a flow queue. The oldest one's `before` and the newest one's `after` mean nothing.
#[derive(Debug)]
pub(crate) struct Slot<J> {
    pub job: J,
    pub size: Size,
    before: usize,
    after: usize,
}

#[derive(Debug, Default)]
pub(crate) struct FlowQueue {
    pub key: u64,
    /// The entry that stands for this flow queue. There is none while the flow queue has its turn.
    pub entry: Option<(Tag, Rank)>,
    /// What the flow queue may still spend before others get a turn.
    pub credit: Cycles,
    oldest: usize,
    newest: usize,
    jobs: u64,
    bytes: u64,
    cycles: Cycles,
}

impl FlowQueue {
    pub fn new(key: u64) -> Self {
        Self {
            key,
            ..Self::default()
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

    pub fn oldest(&self) -> usize {
        self.oldest
    }

    pub fn newest(&self) -> usize {
        self.newest
    }

    #[inline]
    pub fn append<J>(&mut self, slots: &mut Slab<Slot<J>>, job: J, size: Size) {
        let size = Size {
            cycles: size.cycles.min(MAX_ESTIMATE),
            ..size
        };
        let slot = slots.insert(Slot {
            job,
            size,
            before: self.newest,
            after: 0,
        });
        match self.jobs {
            0 => self.oldest = slot,
            _ => slots[self.newest].after = slot,
        }
        self.newest = slot;
        self.jobs += 1;
        self.bytes += u64::from(size.bytes);
        self.cycles += size.cycles;
    }

    /// Takes out the job in `slot`, which is the oldest or the newest.
    #[inline]
    pub fn remove<J>(&mut self, slots: &mut Slab<Slot<J>>, slot: usize) -> Slot<J> {
        let removed = slots.remove(slot);
        if slot == self.oldest {
            self.oldest = removed.after;
        } else {
            self.newest = removed.before;
        }
        self.jobs -= 1;
        self.bytes -= u64::from(removed.size.bytes);
        self.cycles -= removed.size.cycles;
        removed
    }

    /// Replaces the estimate of the oldest job.
    pub fn revise<J>(&mut self, slots: &mut Slab<Slot<J>>, estimate: Cycles) {
        let size = &mut slots[self.oldest].size;
        self.cycles -= size.cycles;
        size.cycles = estimate.min(MAX_ESTIMATE);
        self.cycles += size.cycles;
    }
}
