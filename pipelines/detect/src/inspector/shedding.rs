//! Gives jobs up, and tells the operator what went uninspected, at a bounded rate.
//!
//! A connection's losses are added up for a second and then make one event. There are few tallies, so
//! a flood of connections cannot flood the log: those that find theirs taken share one without a name.

use std::sync::Arc;
use std::time::Duration;

use weir_measure::{Cycles, Timestamp};
use weir_stream::{Packet, Tuple};

use super::call::Call;
use super::frame::endpoints;
use super::job::{Headers, InspectionStage};
use super::{Inspector, Job};
use crate::costs::Meter;
use crate::event::{Body, Event, Subject};
use crate::{EventSink, Verdict};

const MAX_CONNECTIONS: usize = 64;
const PERIOD: Duration = Duration::from_secs(1);

#[derive(Clone, Debug)]
struct ShedCounts {
    flow_queue: u64,
    tuple: Option<Tuple>,
    iface_id: Option<Arc<str>>,
    since: Timestamp,
    packets: u64,
    bytes: u64,
    forwarded: bool,
}

#[derive(Debug)]
pub(super) struct Shedding {
    /// The last is for all connections that have none of their own.
    by_connection: Vec<Option<ShedCounts>>,
    /// When the oldest was begun.
    oldest: Option<Timestamp>,
}

impl Inspector {
    /// Gives up a job, new or paused. `forwarded` says whether its frame is sent on all the same.
    ///
    /// If it is, the stream goes on after it. If not, its retransmission is inspected in its place.
    pub fn shed(&mut self, job: Job, frame: &[u8], forwarded: bool, events: &mut impl EventSink) {
        self.shed_in_place(&job, frame, forwarded, events);
    }

    /// The same for a job that stays in the caller's storage, and is not to be run again.
    pub fn shed_in_place(
        &mut self,
        job: &Job,
        frame: &[u8],
        forwarded: bool,
        events: &mut impl EventSink,
    ) {
        let (mut outermost, mut headers) = (frame, job.headers.as_ref().ok());
        if let Some(paused) = job.paused.as_deref() {
            let current = &paused.current;
            (outermost, headers) = (current.outermost(frame), Some(&current.headers));
            if forwarded {
                self.set_mode(self.mode_of(job));
                self.abandon_parked(current.stage, job.time, events);
                (paused.datagrams.iter()).for_each(|&it| self.set_stopped(it, false, job.time));
            }
        }
        let (mut tuple, mut next) = (None, headers.copied());
        while let Some(headers) = next {
            tuple = self
                .shed_packet(job, outermost, &headers, forwarded)
                .or(tuple);
            next = headers.descend(outermost, &self.decoder).next();
        }
        let iface_id = self.iface_id_of(job);
        self.shedding.note(
            job.appraisal.flow_queue,
            (tuple, iface_id),
            (1, frame.len() as u64),
            forwarded,
            job.time,
            events,
        );
    }

    /// Gives up one of a job's packets, and tells whose it is.
    fn shed_packet(
        &mut self,
        job: &Job,
        outermost: &[u8],
        headers: &Headers,
        forwarded: bool,
    ) -> Option<Tuple> {
        let bytes = headers.offsets.frame.of(outermost);
        let Some(packet) = Packet::new(bytes, &headers.layers) else {
            return endpoints(bytes, &headers.layers);
        };
        let known = job.locator.filter(|_| headers.offsets.depth == 0);
        let locator = known.or_else(|| self.locate(outermost, headers, job.time))?;
        if job.appraisal.surcharged
            && let Some(state) = self.table.state_of(&locator)
        {
            state.charge(Cycles::ZERO);
        }
        if forwarded {
            self.table.skip_at(&packet, &locator);
        }
        Some(locator.translation().unwrap_or(packet.tuple))
    }

    fn abandon_parked(
        &mut self,
        stage: InspectionStage,
        time: Timestamp,
        events: &mut dyn EventSink,
    ) {
        if let InspectionStage::Examining {
            packet,
            connection,
            parked: true,
            ..
        } = stage
        {
            self.worker.quota.grant(Cycles::ZERO);
            let mut call = Call::new(
                time,
                Meter::start(self.counter, Cycles::UNLIMITED, true),
                events,
            );
            self.work.is_too_late = true;
            self.examine(None, packet, connection, &mut call, |context| {
                context.abandon()
            });
            (self.work.verdict, self.work.is_too_late) = (Verdict::Forward, false);
        }
    }
}

impl Shedding {
    pub fn new() -> Self {
        Self {
            by_connection: vec![None; MAX_CONNECTIONS + 1],
            oldest: None,
        }
    }

    pub fn note(
        &mut self,
        flow_queue: u64,
        (tuple, iface_id): (Option<Tuple>, Option<Arc<str>>),
        (packets, bytes): (u64, u64),
        forwarded: bool,
        now: Timestamp,
        events: &mut dyn EventSink,
    ) {
        self.flush_if_due(now, events);
        self.oldest.get_or_insert(now);
        let own = flow_queue as usize % MAX_CONNECTIONS;
        let named = tuple.is_some()
            && (self.by_connection[own].as_ref())
                .is_none_or(|counts| counts.flow_queue == flow_queue);
        let counts = self.by_connection[if named { own } else { MAX_CONNECTIONS }].get_or_insert(
            ShedCounts {
                flow_queue,
                tuple: tuple.filter(|_| named),
                iface_id: iface_id.filter(|_| named),
                since: now,
                packets: 0,
                bytes: 0,
                forwarded,
            },
        );
        counts.packets += packets;
        counts.bytes += bytes;
        counts.forwarded |= forwarded;
    }

    #[inline]
    pub fn flush_if_due(&mut self, now: Timestamp, events: &mut dyn EventSink) {
        if self
            .oldest
            .is_some_and(|oldest| now.since(oldest) >= PERIOD)
        {
            self.flush(events);
        }
    }

    pub fn flush(&mut self, events: &mut dyn EventSink) {
        self.oldest = None;
        for ShedCounts {
            tuple,
            iface_id,
            since,
            packets,
            bytes,
            forwarded,
            ..
        } in self.by_connection.iter_mut().filter_map(Option::take)
        {
            let body = Body::Shed {
                packets,
                bytes,
                forwarded,
            };
            events.emit(Event::new(since, tuple.map(Subject::between), body).at_port(iface_id));
        }
    }
}
