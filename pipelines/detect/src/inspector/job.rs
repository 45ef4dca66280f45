//! The inspection of one frame, as the caller queues it.

use safe_arch::prefetch_t0;
use weir_measure::{Cycles, Timestamp};
use weir_packet::{Decoder, Layers, Link, Malformed, Offsets, Tenant};
use weir_stream::{Fragment, Handle, Locator, Packet, Table};

use super::Scope;
use crate::costs::CostCorrection;
use crate::event::Carrier;
use crate::packet_context::PacketContext;
use crate::pending::{BYTE_COST, Tasks};
use crate::reload::Generation;
use crate::state::State;
use crate::{Disposition, Verdict};

/// The inspection of one frame. The frame's bytes stay with the caller.
#[derive(Debug)]
pub struct Job {
    pub(super) appraisal: Appraisal,
    pub(super) time: Timestamp,
    pub(super) headers: Result<Headers, (Malformed, Link)>,
    /// Of the outermost packet.
    pub(super) locator: Option<Locator>,
    pub(super) paused: Option<Box<Paused>>,
    pub(super) is_summed: bool,
    pub(super) scope: Scope,
}

/// What is known of a job before it is run, from its headers and its connection's state.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Appraisal {
    pub flow_queue: u64,
    pub estimate: Cycles,
    /// The part of the first estimate that any such packet has.
    pub fair_cost: Cycles,
    /// The part of it that whichever packet of its connection comes first will take on.
    pub once: Cycles,
    /// That part has been left out, and the job is to be estimated again when its turn comes.
    pub follows: bool,
    /// Its estimate includes a debt of its connection.
    pub surcharged: bool,
    pub disposition: Disposition,
}

/// One of a frame's packets: where its headers are, and what they say.
#[derive(Clone, Copy, Debug)]
pub(super) struct Headers {
    pub offsets: Offsets,
    pub layers: Layers,
    pub tenant: Tenant,
}

impl Headers {
    #[inline(always)]
    pub fn at(outermost: &[u8], (offsets, tenant): (Offsets, Tenant)) -> Result<Self, Malformed> {
        let layers = Layers::at(outermost, &offsets)?;
        Ok(Self {
            offsets,
            layers,
            tenant,
        })
    }

    /// Its fragment, if it is one. `frame` is its own.
    #[inline]
    pub fn fragment<'p>(&self, frame: &'p [u8]) -> Option<Fragment<'p>> {
        Some(Fragment::new(frame, &self.layers)?.within(self.tenant))
    }

    /// The packets inside this one's tunnels, from the outside in, until one is malformed.
    #[inline(always)]
    pub fn descend<'a>(
        &self,
        outermost: &'a [u8],
        decoder: &'a Decoder,
    ) -> impl Iterator<Item = Self> + use<'a> {
        (decoder.descend(outermost, &self.offsets, self.tenant))
            .map_while(|inner| Self::at(outermost, inner).ok())
    }
}

/// A rough cost of inspecting a payload of this length.
#[inline]
pub(super) fn payload_cost(len: usize) -> Cycles {
    const AT_ALL: u64 = 300;
    match len {
        0 => Cycles::ZERO,
        _ => Cycles(AT_ALL + BYTE_COST * len as u64),
    }
}

/// The job of an empty frame.
impl Default for Job {
    #[inline]
    fn default() -> Self {
        Self {
            appraisal: Appraisal::default(),
            time: Timestamp::default(),
            headers: Err((Malformed::Link, Link::Ethernet)),
            locator: None,
            paused: None,
            is_summed: false,
            scope: Scope::default(),
        }
    }
}

impl Job {
    /// A job that has been decoded and not appraised.
    #[inline(always)]
    pub(super) fn new(
        frame: &[u8],
        link: Link,
        time: Timestamp,
        decoder: &Decoder,
        table: &Table<State>,
    ) -> Self {
        let mut job = Self::default();
        job.decode(frame, link, time, decoder, table);
        job
    }

    /// The same in the place of an earlier one. A job is large, and copying it when it has just been
    /// written field by field stalls the processor.
    #[inline(never)]
    pub(super) fn decode(
        &mut self,
        frame: &[u8],
        link: Link,
        time: Timestamp,
        decoder: &Decoder,
        table: &Table<State>,
    ) {
        *self = Self {
            time,
            ..Self::default()
        };
        Offsets::with(
            frame,
            link,
            #[inline(always)]
            |offsets| {
                let headers = match offsets {
                    Ok(offsets) => Headers::at(frame, (offsets, decoder.tenant(frame, &offsets))),
                    Err(reason) => Err(reason),
                };
                match headers {
                    Ok(headers) => {
                        if let Some(packet) = Packet::new(frame, &headers.layers) {
                            self.locator = Some(table.locate_in(&packet.tuple, headers.tenant));
                        }
                        self.headers = Ok(headers);
                    }
                    Err(reason) => self.headers = Err((reason, link)),
                }
            },
        );
    }

    /// Makes it the job of the next TCP segment that was cut from the same large frame, with no estimate
    /// yet. That has the same headers but for their lengths, and so the same connection.
    #[inline]
    pub fn move_to_segment(&mut self, segment: &[u8]) {
        (self.appraisal, self.paused) = (Appraisal::default(), None);
        if let Ok(Headers {
            offsets, tenant, ..
        }) = self.headers
        {
            self.headers = Offsets::with(segment, offsets.link, |it| {
                Headers::at(segment, (it?, tenant))
            })
            .map_err(|reason| (reason, offsets.link));
        }
    }

    /// Says that the transport checksum of its frame's outermost packet is right, and need not be summed.
    #[inline]
    pub fn note_right_checksum(&mut self) {
        self.is_summed = true;
    }

    /// Where its frame's headers are, unless they are malformed.
    #[inline]
    pub fn offsets(&self) -> Option<&Offsets> {
        self.headers.as_ref().ok().map(|headers| &headers.offsets)
    }

    /// Equal for all packets of a connection, and for all fragments of a datagram. Jobs of one flow
    /// queue must be run in order. A sender cannot predict it.
    pub fn flow_queue(&self) -> u64 {
        self.appraisal.flow_queue
    }

    /// That of its connection when it was appraised. Unless it is to inspect, the job is cheap, or
    /// else yields at once and is then one to inspect.
    #[inline]
    pub fn disposition(&self) -> Disposition {
        self.appraisal.disposition
    }

    /// Leaves out of a new job's estimate what an earlier job of its flow queue will see to, such as
    /// setting up a parser. Otherwise a queue that waits would seem costlier with every packet, and never
    /// be served.
    #[inline]
    pub fn follow_if(&mut self, queue_is_waiting: impl FnOnce(u64) -> bool) {
        if self.appraisal.once > Cycles::ZERO && queue_is_waiting(self.appraisal.flow_queue) {
            self.appraisal.estimate -= std::mem::take(&mut self.appraisal.once);
            self.appraisal.follows = true;
        }
    }

    /// Moves `other` into the place of this job. What stays behind is not to be run.
    #[inline]
    pub fn take_from(&mut self, other: &mut Self) {
        self.time = other.time;
        self.appraisal = other.appraisal;
        self.headers = other.headers;
        self.locator = other.locator;
        self.paused = other.paused.take();
        self.is_summed = other.is_summed;
        std::mem::swap(&mut self.scope, &mut other.scope);
    }

    /// Starts loading it, ahead of its turn.
    #[inline]
    pub fn prefetch(&self) {
        prefetch_t0(&self.appraisal);
        prefetch_t0(&self.time);
        prefetch_t0(&self.headers);
        prefetch_t0(&self.locator);
        prefetch_t0(&self.paused);
    }

    /// Frees what a job that has been shed in place still holds.
    #[inline]
    pub fn release(&mut self) {
        self.paused = None;
    }

    /// What each further packet like its own is expected to cost, if it has been appraised and not run.
    pub fn recurring_estimate(&self) -> Cycles {
        self.appraisal.estimate - self.appraisal.once
    }

    /// What the rest of it is expected to cost.
    pub fn estimate(&self) -> Cycles {
        self.appraisal.estimate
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
    /// The packet whose tunnel it is in, if events have details.
    pub carrier: Option<Carrier>,
    pub headers: Headers,
    pub stage: InspectionStage,
}

impl CurrentPacket {
    /// What its offsets count from.
    #[inline]
    pub fn outermost<'a>(&'a self, frame: &'a [u8]) -> &'a [u8] {
        self.joined.as_deref().unwrap_or(frame)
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
        /// Its sender's, while the connection has [`Generation::NONE`] in its place.
        generation: Option<Generation>,
    },
}

#[derive(Debug)]
pub(super) struct Paused {
    pub current: CurrentPacket,
    pub tasks: Tasks,
    pub correction: CostCorrection,
    pub verdict: Verdict,
    pub datagrams: Vec<u64>,
    pub is_in_damaged_tunnel: bool,
    /// What it may yet cost without its connection being charged.
    pub fair_cost: Cycles,
}
