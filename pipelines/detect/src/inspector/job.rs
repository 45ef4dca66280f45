//! The inspection of one frame, as the caller queues it.

use weir_measure::{Cycles, Timestamp};
use weir_packet::{Layers, Link, Malformed, Span};
use weir_stream::{Handle, Locator, Packet, Table};

use crate::Verdict;
use crate::costs::Record;
use crate::packet_context::PacketContext;
use crate::pending::Tasks;
use crate::state::State;

/// The inspection of one frame. The frame's bytes stay with the caller.
#[derive(Debug)]
pub struct Job {
    pub(super) flow_queue: u64,
    pub(super) estimate: Cycles,
    /// The part of the first estimate that any such packet has.
    pub(super) fair_cost: Cycles,
    /// The part of it that whichever packet of its connection comes first will take on.
    pub(super) once: Cycles,
    /// That part has been left out, and the job is to be estimated again when its turn comes.
    pub(super) follows: bool,
    /// Its estimate includes a debt of its connection.
    pub(super) surcharged: bool,
    pub(super) time: Timestamp,
    pub(super) link: Link,
    pub(super) layers: Result<Layers, Malformed>,
    /// Of the outermost packet.
    pub(super) locator: Option<Locator>,
    pub(super) paused: Option<Box<Paused>>,
}

/// Where the connection of a frame's packet is, if it is a whole IP packet.
#[inline]
pub(super) fn locate(table: &Table<State>, frame: &[u8], layers: &Layers) -> Option<Locator> {
    Some(table.locate(&Packet::new(frame, layers)?.tuple))
}

impl Job {
    /// A job that has been decoded and not appraised.
    #[inline]
    pub(super) fn new(frame: &[u8], link: Link, time: Timestamp, table: &Table<State>) -> Self {
        let layers = Layers::decode(frame, link);
        Self {
            flow_queue: 0,
            estimate: Cycles::ZERO,
            fair_cost: Cycles::ZERO,
            once: Cycles::ZERO,
            follows: false,
            surcharged: false,
            time,
            link,
            layers,
            locator: layers
                .as_ref()
                .ok()
                .and_then(|layers| locate(table, frame, layers)),
            paused: None,
        }
    }

    /// Equal for all packets of a connection, and for all fragments of a datagram. Jobs of one flow
    /// queue must be run in order. A sender cannot predict it.
    pub fn flow_queue(&self) -> u64 {
        self.flow_queue
    }

    /// Leaves out of a new job's estimate what an earlier job of its flow queue will see to, such as
    /// setting up a parser. Otherwise a queue that waits would seem costlier with every packet, and never
    /// be served.
    #[inline]
    pub fn follow_if(&mut self, queue_is_waiting: impl FnOnce(u64) -> bool) {
        if self.once > Cycles::ZERO && queue_is_waiting(self.flow_queue) {
            self.estimate -= std::mem::take(&mut self.once);
            self.follows = true;
        }
    }

    /// Moves it out of borrowed storage. What stays behind is not to be run.
    pub fn take(&mut self) -> Self {
        Self {
            paused: self.paused.take(),
            ..*self
        }
    }

    /// What the rest of it is expected to cost.
    pub fn estimate(&self) -> Cycles {
        self.estimate
    }
}

/// How far a call has brought a job.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Progress {
    /// It is finished.
    Done(Verdict),
    /// It needs more than its allowance, and has a new estimate.
    Yielded,
}

/// The packet that a job has come to, which may be inside a tunnel or have been joined from fragments.
#[derive(Debug)]
pub(super) struct CurrentPacket {
    /// The datagram that takes the frame's place.
    pub joined: Option<Vec<u8>>,
    pub span: Span,
    pub link: Link,
    pub layers: Layers,
    /// How many tunnels it is inside.
    pub depth: usize,
    pub stage: InspectionStage,
}

impl CurrentPacket {
    #[inline]
    pub fn bytes<'a>(&'a self, frame: &'a [u8]) -> &'a [u8] {
        self.span.of(self.joined.as_deref().unwrap_or(frame))
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) enum InspectionStage {
    /// Nothing has been done with the packet.
    Arriving,
    /// It has been applied to its connection, if it has one, and rules are being tried.
    Examining {
        packet: PacketContext,
        connection: Option<Handle>,
        /// Some of the work was left with the connection.
        parked: bool,
    },
}

#[derive(Debug)]
pub(super) struct Paused {
    pub current: CurrentPacket,
    pub tasks: Tasks,
    pub record: Record,
    pub verdict: Verdict,
    /// What it may yet cost without its connection being charged.
    pub fair_cost: Cycles,
}
