//! The work that is left of a job.
//!
//! Tasks about the packet itself belong to its job. All other work is about bytes that the connection
//! has taken in, and so belongs to the connection: if the job yields, that work is parked there, and
//! whichever job reaches the connection next finishes it. A retransmission of a segment that was shed
//! half-way therefore waits for the same verdict.

use std::collections::VecDeque;

use weir_measure::Cycles;
use weir_stream::{Chunk, Direction, Handle, Side};

use crate::engine::{Forms, RuleRef};
use crate::matching::Bookmarks;
use crate::packet_context::PacketContext;

/// A rough cost of parsing and prefiltering one byte.
pub(crate) const BYTE_COST: u64 = 2;

/// What a rule is tried on, in the order of trying.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Target {
    /// The stream of the side with this index, whose message has ended.
    Message(u8),
    Packet,
    /// The stream of the side with this index.
    Stream(u8),
    /// The frame in this place, which travels in the direction with this index.
    Frame(u16, u8),
    /// The transaction in this place, in the direction with this index.
    Transaction(u16, u8),
}

impl Target {
    pub fn side(index: u8) -> Side {
        [Side::Low, Side::High][usize::from(index)]
    }

    pub fn direction(index: u8) -> Direction {
        Direction::BOTH[usize::from(index)]
    }

    /// The place of its transaction, if it is one.
    pub fn transaction(self) -> Option<usize> {
        match self {
            Self::Transaction(place, _) => Some(place.into()),
            _ => None,
        }
    }

    /// A packet and its stream are one stage, so that the order of rules holds across them.
    fn stage(self) -> u32 {
        const FIRST_FRAME: u32 = 3;
        const FIRST_TRANSACTION: u32 = FIRST_FRAME + (1 << u16::BITS);
        match self {
            Self::Message(_) => 1,
            Self::Packet | Self::Stream(_) => 2,
            Self::Frame(place, _) => FIRST_FRAME + u32::from(place),
            Self::Transaction(place, direction) => {
                FIRST_TRANSACTION + 2 * u32::from(place) + u32::from(direction)
            }
        }
    }
}

/// One rule to try on one thing. Tasks are ordered by their fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Task {
    stage: u32,
    pub rule: RuleRef,
    pub target: Target,
    /// The rule was waiting, and was not brought up by its literal.
    pub revisit: bool,
    /// An evaluation was interrupted, and goes on from its list's bookmarks.
    pub interrupted: bool,
    pub bytes: u32,
    pub estimate: u32,
}

impl Task {
    /// `pass` rules come before all others, wherever they look.
    pub fn new(
        rule: RuleRef,
        passes: bool,
        target: Target,
        revisit: bool,
        bytes: u32,
        estimate: u32,
    ) -> Self {
        let stage = if passes { 0 } else { target.stage() };
        Self {
            stage,
            rule,
            target,
            revisit,
            interrupted: false,
            bytes,
            estimate,
        }
    }

    /// Whether it is a `pass` rule on the packet's headers alone.
    pub fn is_pass_on_headers(&self) -> bool {
        self.stage == 0 && self.target == Target::Packet && self.bytes == 0
    }

    pub fn after_interruption(self, estimate: u32) -> Self {
        Self {
            interrupted: true,
            estimate,
            ..self
        }
    }
}

/// What one round has taken in.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Round {
    /// The side whose bytes are in its window.
    pub sender: Option<Side>,
    /// By side: its message has ended.
    pub ended: [bool; 2],
    /// The packet's whole payload is among the new bytes.
    pub has_segment: bool,
}

/// A listing of candidates that went over its quota, and has to be done again.
#[derive(Clone, Copy, Debug)]
pub(crate) enum DeferredPrefilter {
    Payload(Forms),
    Round(Round),
}

#[derive(Debug, Default)]
pub(crate) struct Tasks {
    /// With its cost. It comes before any task.
    pub deferred_prefilter: Option<(DeferredPrefilter, Cycles)>,
    /// How far the next task has come, if it was interrupted.
    pub bookmarks: Bookmarks,
    /// The next one is last.
    list: Vec<Task>,
    estimate: u64,
}

impl Tasks {
    #[inline]
    pub fn push(&mut self, task: Task) {
        self.list.push(task);
    }

    /// Call it between pushing and popping.
    #[inline]
    pub fn arrange(&mut self) {
        if self.list.len() > 1 {
            self.list.sort_unstable();
            self.list.dedup_by_key(|task| (task.rule, task.target));
            self.list.reverse();
        }
        self.estimate = self.list.iter().map(|task| u64::from(task.estimate)).sum();
    }

    #[inline]
    pub fn next(&self) -> Option<Task> {
        self.list.last().copied()
    }

    #[inline]
    pub fn pop(&mut self) {
        self.estimate -= self.list.pop().map_or(0, |task| task.estimate.into());
    }

    pub fn iter(&self) -> impl Iterator<Item = &Task> {
        self.list.iter()
    }

    /// Makes a task that was just popped the next again.
    pub fn put_back(&mut self, task: Task) {
        self.estimate += u64::from(task.estimate);
        self.list.push(task);
    }

    /// Leaves only the `pass` rules.
    pub fn retain_passes(&mut self) {
        self.list.retain(|task| task.stage == 0);
        self.deferred_prefilter = None;
        self.arrange();
    }

    pub fn clear(&mut self) {
        self.list.clear();
        (self.deferred_prefilter, self.bookmarks) = Default::default();
        self.estimate = 0;
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.list.is_empty() && self.deferred_prefilter.is_none()
    }

    pub fn estimate(&self) -> Cycles {
        Cycles(self.estimate)
            + self
                .deferred_prefilter
                .map_or(Cycles::ZERO, |deferred_prefilter| deferred_prefilter.1)
    }

    /// Moves the tasks to storage of their own size, and keeps this storage for the next job.
    pub fn take(&mut self) -> Self {
        let taken = Self {
            list: self.list.clone(),
            bookmarks: std::mem::take(&mut self.bookmarks),
            ..*self
        };
        self.clear();
        taken
    }
}

/// A chunk that has to wait until the bytes before it have been inspected.
#[derive(Debug)]
pub(crate) struct PendingChunk {
    place: Chunk<'static>,
    bytes: Vec<u8>,
}

impl PendingChunk {
    pub fn chunk(&self) -> Chunk<'_> {
        Chunk {
            bytes: &self.bytes,
            ..self.place
        }
    }

    pub fn estimate(&self) -> Cycles {
        Cycles(BYTE_COST * (self.bytes.len() + size_of::<Self>()) as u64)
    }
}

/// The connection's share of the work, in the order in which it is done.
#[derive(Debug, Default)]
pub(crate) struct PendingWork {
    pub tasks: Tasks,
    /// The cost of inflating what a parser has left compressed.
    pub backlog: Cycles,
    /// Bytes have been taken in, and are yet to be marked as inspected.
    pub open: bool,
    pub chunks: VecDeque<PendingChunk>,
    /// The connection is over, and what is unfinished must be judged as it stands.
    pub ending: bool,
}

impl PendingWork {
    #[inline]
    pub fn is_empty(&self) -> bool {
        !self.open && !self.ending && self.chunks.is_empty()
    }

    pub fn postpone(&mut self, chunk: &Chunk<'_>) {
        self.chunks.push_back(PendingChunk {
            place: Chunk {
                side: chunk.side,
                gap: chunk.gap,
                offset: chunk.offset,
                bytes: &[],
                fin: chunk.fin,
            },
            bytes: chunk.bytes.to_vec(),
        });
    }

    /// What is left besides the tasks.
    #[inline]
    pub fn other_work(&self) -> Cycles {
        self.backlog + self.chunks.iter().map(PendingChunk::estimate).sum()
    }

    pub fn heap_bytes(&self) -> usize {
        let chunks = self
            .chunks
            .iter()
            .map(|pending_chunk| size_of::<PendingChunk>() + pending_chunk.bytes.len());
        self.tasks.list.capacity() * size_of::<Task>()
            + self.tasks.bookmarks.heap_bytes()
            + chunks.sum::<usize>()
    }

    /// As [`Tasks::take`].
    pub fn take(&mut self) -> Self {
        let tasks = self.tasks.take();
        let rest = std::mem::take(self);
        self.tasks = rest.tasks;
        Self { tasks, ..rest }
    }
}

/// Pending work that waits in its connection.
#[derive(Debug)]
pub(crate) struct Parked {
    pub pending: PendingWork,
    pub packet: PacketContext,
    pub handle: Handle,
    /// With what the job had learnt of its own costs.
    pub estimate: Cycles,
}

impl Parked {
    pub fn estimate(&self) -> Cycles {
        self.estimate
    }

    pub fn heap_bytes(&self) -> usize {
        size_of::<Self>() + self.pending.heap_bytes()
    }
}
