//! What is known to be blocked before a frame is inspected, for one that is not going to be.

use std::iter;

use weir_measure::Timestamp;
use weir_packet::FlowKey;
use weir_stream::{Locator, Side, Tuple};

use super::frame::endpoints;
use super::job::Headers;
use super::{Inspector, Job};
use crate::event::{Body, Event, Subject};
use crate::state::State;
use crate::{Disposition, DropReason, EventSink, Mode, Verdict};

impl Inspector {
    /// Why a job's frame must be dropped even if the job is given up: a rule has matched it already,
    /// has blocked its connection or its datagram, or blocks its endpoints. Nothing changes.
    pub fn drop_reason(&self, job: &Job, frame: &[u8]) -> Option<DropReason> {
        match job.paused.as_deref().map(|paused| &paused.verdict) {
            Some(&Verdict::Drop(reason)) => return Some(reason),
            Some(Verdict::Reject(_)) => return Some(DropReason::Rule),
            _ => {}
        }
        // The fragment that completed a datagram has passed, though that counts as stopped for now.
        let joined = (job.paused.as_deref())
            .and_then(|paused| Some((paused.current.joined.as_deref()?, paused.current.headers)));
        let (frame, first) = match joined {
            Some((datagram, headers)) => (
                datagram,
                (headers, self.locate(datagram, &headers, job.time)),
            ),
            None => (frame, (job.headers.ok()?, job.locator)),
        };
        let is_blocked = |(headers, locator): (Headers, Option<Locator>)| {
            let Some(tuple) = endpoints(headers.offsets.frame.of(frame), &headers.layers) else {
                return false;
            };
            let disposition = match &locator {
                Some(locator) => self.standing_disposition(&tuple, locator, job.time),
                None if self.is_fragment_blocked(frame, &headers, job.time) => Disposition::Drop,
                None => Disposition::Inspect,
            };
            let tuple = locator.and_then(|it| it.translation()).unwrap_or(tuple);
            let mode = self.mode_of(job);
            let by_endpoints = || {
                self.engine
                    .decide_by_endpoints(&tuple, locator.is_none(), mode)
            };
            match disposition {
                Disposition::Inspect => matches!(by_endpoints(), Some((_, Disposition::Drop))),
                decided => decided == Disposition::Drop,
            }
        };
        let mut packets = iter::once(first).chain(self.packets_inside(&first.0, frame, job.time));
        (packets.any(is_blocked)).then_some(DropReason::Rule)
    }

    /// False if no connection is blocked.
    #[inline]
    pub fn may_have_blocks(&self, now: Timestamp) -> bool {
        now < self.worker.blocks_matter_until
            || self.table.has_pinned()
            || (self.saved.as_ref()).is_some_and(|saved| saved.may_have_blocks(now))
    }

    /// Whether a job's frame is of a connection that is blocked, or was until a reload. Nothing changes.
    pub fn is_of_blocked_connection(&self, job: &Job, frame: &[u8]) -> bool {
        (self.packets(job, frame)).any(|(headers, locator)| match locator {
            Some(locator) => {
                self.read_state(&locator, job.time, State::disposition) == Some(Disposition::Drop)
            }
            None => self.is_fragment_blocked(frame, &headers, job.time),
        })
    }

    /// A frame's packets from the outside in, each with its connection.
    fn packets<'a>(
        &'a self,
        job: &'a Job,
        frame: &'a [u8],
    ) -> impl Iterator<Item = (Headers, Option<Locator>)> {
        job.headers.iter().flat_map(|headers| {
            iter::once((*headers, job.locator)).chain(self.packets_inside(headers, frame, job.time))
        })
    }

    /// The same for those in the tunnels of one packet.
    fn packets_inside<'a>(
        &'a self,
        outer: &Headers,
        frame: &'a [u8],
        time: Timestamp,
    ) -> impl Iterator<Item = (Headers, Option<Locator>)> + use<'a> {
        (outer.descend(frame, &self.decoder))
            .map(move |headers| (headers, self.locate(frame, &headers, time)))
    }

    /// That of the connection in which `tuple` is sent, under the rules that are loaded now, if it is inline.
    pub(super) fn standing_disposition(
        &self,
        tuple: &Tuple,
        locator: &Locator,
        now: Timestamp,
    ) -> Disposition {
        let (reloads, mode) = (&self.worker.reloads, Mode::Ips);
        let tuple = locator.translation().unwrap_or(*tuple);
        let stands = |state: &State| {
            let holds = |seen| reloads.upholds(&state.decision, &tuple, seen, &self.engine, mode);
            state.disposition() != Disposition::Inspect
                && ([Side::Low, Side::High].into_iter()).any(|side| {
                    reloads
                        .pending_for(state.generations, side)
                        .is_none_or(holds)
                })
        };
        let standing = self.read_state(locator, now, |it| stands(it).then(|| it.disposition()));
        standing.flatten().unwrap_or(Disposition::Inspect)
    }

    /// Leaves a record of a frame that is dropped with no rule's part in it.
    #[cold]
    pub(super) fn log_drop(
        &mut self,
        reason: DropReason,
        job: &Job,
        frame: &[u8],
        events: &mut dyn EventSink,
    ) {
        if self.worker.counts.faults.admits(job.time) {
            let ends = |(it, _): (Headers, _)| endpoints(it.offsets.frame.of(frame), &it.layers);
            let subject = match job.headers {
                Ok(_) => (self.packets(job, frame).filter_map(ends).last()).map(Subject::between),
                Err((_, link)) => FlowKey::of(frame, link).map(|flow| Subject::of_flow(&flow)),
            };
            let body = Body::Drop {
                reason,
                headers: Default::default(),
                signature: None,
                has_alert: false,
            };
            events.emit(Event::new(job.time, subject, body).at_port(self.iface_id_of(job)));
        }
    }
}
