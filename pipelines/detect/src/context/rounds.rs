//! Opens and closes rounds: hands new bytes to the parsers and the windows, and later marks them as
//! inspected.

use weir_measure::Cycles;
use weir_packet::header::ip_proto;
use weir_protocols::{Log, Origin, Transaction};
use weir_stream::{Chunk, Chunks, Direction, Placement, Side};

use super::DetectionContext;
use super::urgent::around_urgent_byte;
use crate::engine::Forms;
use crate::event::Body;
use crate::limit::Limit;
use crate::pending::{DeferredPrefilter, Round};
use crate::reload::Generation;
use crate::verdict::Disposition;
use crate::{DropReason, Mode};

const SIDES: [Side; 2] = [Side::Low, Side::High];

impl DetectionContext<'_> {
    /// Takes in a packet that has been applied to its connection, and lists the work that it brings.
    /// `missed` is as in [`Self::plan_headers`].
    #[inline]
    pub fn receive(
        &mut self,
        placement: Placement,
        chunks: &mut Chunks<'_, '_>,
        missed: Option<Generation>,
    ) {
        if self.state.tagged || self.engine.tags_hosts {
            self.log_if_tagged();
        }
        if self.worker.options.gathered.details {
            self.note_packet();
        }
        if self.engine.sets_variables {
            self.forget_packet_variables();
        }
        if let Some(rate) = self.engine.elephant_rate {
            self.track_rate(rate);
        }
        let opaque = self.state.is_opaque();
        let is_inline = self.worker.settings.mode == Mode::Ips;
        if is_inline && self.is_passed() {
            self.guard_pass(placement, chunks, opaque);
        } else if opaque {
            SIDES.into_iter().for_each(|side| chunks.stop(side));
        }
        let is_decided = self.state.disposition() != Disposition::Inspect;
        let was_encrypted = self.state.session.is_encrypted();
        if is_decided && opaque {
            return;
        }
        let payload = self.frame.map_or(&[][..], |frame| frame.payload());
        if is_inline && !is_decided {
            match placement {
                Placement::Conflict => self.work.verdict.drop_for(DropReason::Overlap),
                Placement::Invalid => self.work.verdict.drop_for(DropReason::InvalidSegment),
                Placement::Refused => self.work.verdict.drop_for(DropReason::Memory),
                _ => {}
            }
        }

        let (mut round, urgent) = (Round::default(), self.urgent_pointer());
        let mut has_gap = false;
        if self.packet.tuple.protocol == ip_proto::TCP {
            while let Some(chunk) = chunks.pull() {
                has_gap |= chunk.gap > 0;
                match urgent.and_then(|pointer| around_urgent_byte(&chunk, payload, pointer)) {
                    None => self.take_in(&chunk, payload, &mut round),
                    Some(parts) => self.take_in_parts(&parts, &mut round),
                }
            }
        } else if !payload.is_empty() {
            self.ingest_datagram(payload);
        }
        if !is_decided {
            self.plan_headers(missed);
            self.plan_anomalies(Some((placement, has_gap)));
        }
        if urgent.is_some() && !opaque && !is_decided {
            self.reach(Limit::Urgent, self.packet.side);
        }
        match placement {
            _ if opaque || was_encrypted || is_decided || round.has_segment => {}
            Placement::InOrder if urgent.is_some() => self.plan_payload(Forms::DATAGRAM),
            Placement::None | Placement::Unassembled => self.plan_payload(Forms::DATAGRAM),
            _ => self.plan_payload(Forms::STRAY_SEGMENT),
        }
        self.plan(&round);
    }

    /// The bytes that earned a pass may not have arrived, and their sender must not put others in their place.
    #[inline]
    fn guard_pass(&mut self, placement: Placement, chunks: &mut Chunks<'_, '_>, opaque: bool) {
        if opaque {
            chunks.stop_delivery();
        }
        if placement == Placement::Conflict && !self.is_decided_by_endpoints() {
            self.work.verdict.drop_for(DropReason::Overlap);
        }
    }

    /// Lists the work for a packet that is kept out of its connection, or has none.
    pub fn receive_alone(&mut self) {
        self.plan_headers(None);
        self.plan_anomalies(None);
        self.plan_payload(Forms::DATAGRAM);
        self.work.tasks.arrange();
    }

    #[inline(always)]
    fn take_in(&mut self, chunk: &Chunk<'_>, payload: &[u8], round: &mut Round) {
        if !self.work.pending.chunks.is_empty() || !self.ingest(chunk, payload, round) {
            self.work.pending.postpone(chunk);
        }
    }

    #[cold]
    fn take_in_parts(&mut self, parts: &[Chunk<'_>], round: &mut Round) {
        for part in parts.iter().filter(|part| !part.bytes.is_empty()) {
            self.take_in(part, &[], round);
        }
    }

    /// Returns false if the chunk has to wait for the next round.
    #[inline]
    fn ingest(&mut self, chunk: &Chunk<'_>, payload: &[u8], round: &mut Round) -> bool {
        let side = chunk.side;
        if !chunk.fin {
            let interrupts = chunk.gap > 0
                && self
                    .stream(side)
                    .is_some_and(|stream| stream.has_provisional_match());
            if interrupts
                || round
                    .sender
                    .is_some_and(|sender| chunk.gap > 0 || sender != side)
            {
                round.ended[side.index()] |= chunk.gap > 0;
                return false;
            }
            if chunk.gap > 0 {
                self.note_gap(chunk);
            }
            // The very bytes of the packet, and not a copy that was held or a part that is new.
            let is_segment = std::ptr::eq(chunk.bytes, payload);
            let is_kept = self.engine.reads_streams || self.worker.options.gathered.payload > 0;
            if is_kept && !self.state.session.is_encrypted() && !self.is_passed() {
                round.ended[side.peer().index()] |= self.append(chunk, is_segment);
                round.has_segment |= is_segment;
                round.sender = Some(side);
            }
        }
        round.ended[side.index()] |= chunk.fin;
        if let Some(flow) = self.flow.as_deref_mut() {
            let origin = Origin {
                tuple: &self.packet.tuple,
                side: self.packet.side,
                flow,
            };
            self.state
                .session
                .stream(&mut self.worker.parsers, origin, chunk);
        }
        self.open_round();
        let detection = self.state.session.take_detection();
        if !detection.is_empty() {
            self.receive_detection(detection, side);
        }
        true
    }

    fn ingest_datagram(&mut self, payload: &[u8]) {
        let side = self.packet.side;
        if let Some(detail) = &mut self.state.detail {
            detail.streams[side.index()].stream_matches.clear();
        }
        if let Some(flow) = self
            .flow
            .as_deref_mut()
            .filter(|_| self.packet.tuple.protocol == ip_proto::UDP)
        {
            let origin = Origin {
                tuple: &self.packet.tuple,
                side,
                flow,
            };
            self.state
                .session
                .datagram(&mut self.worker.parsers, origin, payload);
            self.open_round();
        }
    }

    /// A parser may have found that client and server were guessed wrong.
    #[inline]
    fn open_round(&mut self) {
        self.work.pending.open = true;
        if let Some(flow) = &self.flow {
            self.packet.client = flow.sender(Direction::ToServer);
        }
    }

    #[inline]
    fn is_passed(&self) -> bool {
        self.state.disposition() == Disposition::Bypass
    }

    #[inline]
    fn plan(&mut self, round: &Round) {
        self.work.pending.open |= round.ended.contains(&true);
        if self.is_passed() {
            self.work.pending.backlog = self.state.session.backlog();
        } else if self.work.pending.open {
            // Nothing readable follows the bytes that start encryption.
            let encrypted = self.state.session.is_encrypted();
            for side in SIDES {
                let ended = round.ended[side.index()] || encrypted;
                if round.sender == Some(side) {
                    self.plan_stream(side, round.has_segment, ended);
                } else if ended {
                    self.plan_end_of_message(side);
                }
            }
            self.plan_frames();
            self.plan_transactions();
            // Whoever lists them again may have another packet.
            let again = DeferredPrefilter::Round(Round {
                has_segment: false,
                ..*round
            });
            self.work.pending.tasks.deferred_prefilter =
                self.worker.quota.take_denied().map(|cost| (again, cost));
            self.work.pending.tasks.arrange();
        }
        self.work.tasks.arrange();
    }

    /// Does the next piece of work that is not a task.
    pub(super) fn list_more(&mut self) {
        let Some((deferred_prefilter, _)) = self
            .work
            .tasks
            .deferred_prefilter
            .take()
            .or_else(|| self.work.pending.tasks.deferred_prefilter.take())
        else {
            return self.next_round();
        };
        let left = self.worker.quota.grant(Cycles::UNLIMITED);
        match deferred_prefilter {
            DeferredPrefilter::Payload(form) => self.plan_payload(form),
            DeferredPrefilter::Round(round) => self.plan(&round),
        }
        self.work.tasks.arrange();
        self.worker.quota.grant(left);
    }

    fn next_round(&mut self) {
        let mut round = Round::default();
        if std::mem::take(&mut self.work.pending.backlog) > Cycles::ZERO {
            self.state.session.catch_up();
        } else if self.work.pending.chunks.is_empty() {
            self.state.session.finish(&mut self.worker.parsers);
            (self.work.pending.ending, round.ended) = (false, [true; 2]);
        } else {
            while let Some(pending_chunk) = self.work.pending.chunks.pop_front() {
                if !self.ingest(&pending_chunk.chunk(), &[], &mut round) {
                    self.work.pending.chunks.push_front(pending_chunk);
                    break;
                }
            }
        }
        self.plan(&round);
    }

    /// Gives up the rules that were still to be tried. The bytes reach the parsers all the same, so
    /// that those keep their place.
    pub fn abandon(&mut self) {
        while !self.work.pending.is_empty() {
            self.work.pending.tasks.clear();
            self.work.pending.backlog = Cycles::ZERO;
            self.close_round();
            if !self.work.pending.is_empty() {
                self.next_round();
            }
        }
    }

    #[inline]
    pub(super) fn close_round(&mut self) {
        self.work.pending.open = false;
        self.release_alerts();
        self.report_parser_limits();
        let is_blocked = self.state.disposition() == Disposition::Drop;
        let is_over = is_blocked && self.work.pending.is_empty();
        if is_over && !self.worker.settings.logs.is_empty() {
            self.state.session.finish(&mut self.worker.parsers);
        }
        self.flush_files();
        if !self.worker.settings.logs.is_empty() {
            self.log_anomalies();
            self.log_transactions();
            self.log_files();
            self.log_frames();
        }
        self.forget_ended_frames();
        self.forget_unlogged();
        self.state.session.release(&mut self.worker.parsers);
        if is_over {
            self.state.session.clear();
        }
        if self.state.is_opaque() || self.is_passed() {
            self.state.free_streams();
        } else {
            SIDES.into_iter().for_each(|side| self.slide_window(side));
        }
        self.state.update_memuse();
    }

    fn log_transactions(&mut self) {
        let wanted = |transaction: &&Transaction| {
            let is_asked_for = |log| self.worker.logs.contains(log);
            transaction.is_complete()
                && transaction.protocol().log().is_some_and(is_asked_for)
                && self.state.is_logged(transaction)
        };
        let records: Vec<_> = (self.state.session.transactions().filter(wanted))
            .flat_map(|transaction| {
                let id = transaction.id();
                transaction
                    .log_records()
                    .into_iter()
                    .map(move |context| (id, context))
            })
            .collect();
        for (id, context) in records {
            let sender = self.packet.sender(context.sender());
            self.emit(sender, Body::Transaction { id, context });
        }
    }

    fn log_anomalies(&mut self) {
        if !self.worker.logs.contains(Log::Anomaly) {
            return;
        }
        let mut raised = Vec::new();
        for transaction in self.state.session.transactions() {
            for direction in Direction::BOTH {
                let events = transaction.new_events(direction).iter();
                raised.extend(events.map(|event| (direction, event, transaction.id())));
            }
        }
        for (direction, event, id) in raised {
            let name = event.name();
            let anomaly = Body::Anomaly {
                kind: "applayer",
                event: name.split_once('.').map_or(name, |(_, own)| own),
                transaction: Some((event.protocol(), id)),
            };
            self.emit(self.source_of_anomaly(direction), anomaly);
        }
    }
}
