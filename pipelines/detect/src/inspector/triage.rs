//! Estimates what a frame will cost, from its headers and its connection's state alone.

use weir_measure::{Cycles, Timestamp};
use weir_packet::Link;
use weir_packet::header::{ip_proto, tcp_flag};
use weir_stream::{Locator, Packet};

use super::job::{Appraisal, Headers, payload_cost};
use super::{Inspector, Job};
use crate::Checksums;
use crate::pending::Parked;
use crate::state::State;
use crate::verdict::Disposition;

/// A rough cost of any packet.
const PACKET_COST: u64 = 150;
/// The first bytes of a stream set up its parser and meet the prefilter of every buffer, all before
/// the job can yield, and a new connection has no debt by which to judge them.
const OPENING_COST: u64 = 10_000;
/// The same for a connection's first datagram, which may be a whole message.
const FIRST_DATAGRAM_COST: u64 = 2000;

impl Inspector {
    /// Decodes a frame and estimates its cost. Nothing changes.
    #[inline]
    pub fn triage(&self, frame: &[u8], link: Link, time: Timestamp) -> Job {
        let mut job = self.decode(frame, link, time);
        self.appraise(&mut job, frame);
        job
    }

    /// Gives a job from [`Inspector::decode`], whose frame is passed again, its flow queue, its
    /// disposition and its estimate.
    #[inline]
    pub fn appraise(&self, job: &mut Job, frame: &[u8]) {
        let (Ok(outermost), appraisal) = (&job.headers, &mut job.appraisal) else {
            return;
        };
        if self.worker.settings.checksums != Checksums::Ignore {
            appraisal.fair_cost += Cycles(frame.len() as u64 / 8);
        }
        appraisal.disposition =
            self.appraise_layers(frame, outermost, job.locator.as_ref(), appraisal);
        for headers in outermost.descend(frame, &self.decoder) {
            let bytes = headers.offsets.frame.of(frame);
            let locator = self.locate(frame, &headers, job.time);
            let inner = self.appraise_layers(bytes, &headers, locator.as_ref(), appraisal);
            appraisal.disposition = appraisal.disposition.and(inner);
        }
        appraisal.estimate += appraisal.fair_cost + appraisal.once;
    }

    /// Adds one of a frame's packets to its appraisal. The innermost decides the flow queue.
    #[inline]
    fn appraise_layers(
        &self,
        bytes: &[u8],
        headers: &Headers,
        locator: Option<&Locator>,
        appraisal: &mut Appraisal,
    ) -> Disposition {
        appraisal.fair_cost += Cycles(PACKET_COST);
        if let Some((packet, locator)) = Packet::new(bytes, &headers.layers).zip(locator) {
            if let Some(locator) = self.connection_for(bytes, &headers.layers, locator) {
                return self.appraise_packet(&packet, &locator, appraisal);
            }
            appraisal.flow_queue = locator.hash();
            appraisal.fair_cost += payload_cost(packet.payload.len());
        }
        if let Some(fragment) = headers.fragment(bytes) {
            appraisal.flow_queue = self.defragmenter.datagram_of(&fragment);
            appraisal.estimate += self.defragmenter.estimate(&fragment);
        }
        Disposition::Inspect
    }

    #[inline]
    fn appraise_packet(
        &self,
        packet: &Packet<'_>,
        locator: &Locator,
        appraisal: &mut Appraisal,
    ) -> Disposition {
        let (forecast, side, state) = self.table.forecast(packet, locator);
        let len = packet.payload.len();
        appraisal.flow_queue = locator.hash();
        appraisal.estimate += forecast.own;
        let parked = state.and_then(State::parked);
        appraisal.once += parked.map_or(Cycles::ZERO, Parked::estimate);
        // A SYN may begin a new connection between the same ends, and a reload may lift a decision.
        let is_syn = packet.tcp.is_some_and(|tcp| tcp.flags & tcp_flag::SYN != 0);
        let may_change = |state: &State| match state.disposition() {
            Disposition::Inspect => is_syn && len > 0,
            _ => {
                is_syn
                    || self
                        .worker
                        .reloads
                        .pending_for(state.generations, side)
                        .is_some()
            }
        };
        if let Some(state) = state.filter(|state| state.is_opaque() && !may_change(state)) {
            return match state.disposition() {
                _ if parked.is_some() => Disposition::Inspect,
                Disposition::Drop => Disposition::Drop,
                _ => Disposition::Bypass,
            };
        }
        appraisal.fair_cost += payload_cost(len);
        let Some(release) = forecast.release else {
            return Disposition::Inspect;
        };
        let is_undecided = state.is_none_or(|state| state.session.is_undecided(side));
        appraisal.once += release;
        appraisal.once += Cycles(match packet.tuple.protocol {
            ip_proto::TCP if is_undecided => OPENING_COST,
            ip_proto::UDP if is_undecided => FIRST_DATAGRAM_COST,
            _ => 0,
        });
        if is_undecided && packet.tuple.protocol == ip_proto::UDP {
            appraisal.estimate += self.worker.parsers.first_datagram_surcharge(packet.payload);
        }
        let blank = State::default();
        let state = state.unwrap_or(&blank);
        appraisal.estimate += state.surcharge() + state.session.estimate(packet.payload);
        appraisal.surcharged |= state.surcharge() > Cycles::ZERO;
        Disposition::Inspect
    }
}
