//! Rules on a single packet.

use weir_packet::header::{ip_proto, tcp_flag};
use weir_protocols::{EveFormat, Recognition};
use weir_rules::{Check, End, Form, Subject, address_number};
use weir_stream::{Flow, Side};

use super::actions::ActionScope;
use super::checks::CheckResult;
use super::{DetectionContext, Planner};
use crate::engine::{Compiled, Forms, RuleId, RuleType, Unseen, names_ports};
use crate::matching::{MatchResult, Matcher};
use crate::pending::{DeferredPrefilter, Target};
use crate::reload::Generation;
use crate::{Disposition, Mode};

impl DetectionContext<'_> {
    /// Lists the rules that read no payload. `missed` is the generation of the rules that the sender's
    /// last packet met, if they have been reloaded since.
    #[inline]
    pub(super) fn plan_headers(&mut self, missed: Option<Generation>) {
        let (side, groups) = (self.packet.side, &self.engine.groups);
        let (tuple, direction) = (self.packet.tuple, self.packet.direction(side));
        let bare = &groups.for_packets(tuple.protocol, direction).bare;
        let opens = (self.flow.as_ref()).is_none_or(|flow| flow.traffic(direction).packets == 1);
        let protocol = self.protocol_of(side);
        let is_known = protocol != Recognition::Pending;
        let is_recognised =
            std::mem::replace(&mut self.state.recognised[side.index()], protocol) != protocol;
        if !opens && !is_recognised && missed.is_none() && !bare.may_have(&tuple) {
            return;
        }
        if opens {
            self.block_if_evicted();
        }
        let planner = Planner::new(self.engine, self.worker, self.traffic(side));
        let mut consider = |id| planner.consider(id, Target::Packet, 0, &mut self.work.tasks);
        // An old rule may have been outranked by a pass or a block that the reload has lifted. One that
        // counts its matches has counted this connection already.
        let is_due = |id: RuleId| {
            let compiled = &self.engine.rules[id.index()];
            let decides = compiled.disposition(self.worker.settings.mode) != Disposition::Inspect
                && !compiled.waits_for_rate();
            missed.is_some_and(|seen| decides || self.worker.reloads.is_new(id, seen))
        };
        bare.find(&tuple, &mut consider);
        if opens || missed.is_some() {
            groups.ip_only.find(&tuple, |id| {
                if opens || is_due(id) {
                    consider(id);
                }
            });
        }
        if is_known && (is_recognised || missed.is_some()) {
            let ids = groups.protocol_only.iter().copied();
            ids.filter(|&id| is_recognised || is_due(id))
                .for_each(consider);
        }
    }

    /// A job that yields may be shed. If a rule that is tried only once could yet pass or block its
    /// connection, this leaves such rules to the sender's next packet, and gives what undoes that.
    pub fn defer_rules_tried_once(&mut self) -> Option<Generation> {
        let decides = |id: RuleId| {
            let compiled = &self.engine.rules[id.index()];
            compiled.is_tried_once()
                && compiled.disposition(self.worker.settings.mode) != Disposition::Inspect
        };
        let mut left = (self.work.tasks.iter()).filter_map(|task| self.engine.resolve(task.rule));
        let generation = &mut self.state.generations[self.packet.side.index()];
        (left.any(decides)).then(|| std::mem::replace(generation, Generation::NONE))
    }

    /// Lists the rules that read a payload in this form.
    #[inline]
    pub(super) fn plan_payload(&mut self, form: Forms) {
        let Some(payload) = self
            .frame
            .map(|frame| frame.payload())
            .filter(|payload| !payload.is_empty())
        else {
            return;
        };
        let planner = Planner::new(self.engine, self.worker, self.traffic(self.packet.side));
        let group = self
            .engine
            .groups
            .for_packets(planner.traffic.tuple.protocol, planner.traffic.direction);
        group.scan(
            Unseen::all(payload),
            &planner.traffic,
            self.worker.scratch.as_ref(),
            |candidates| {
                for id in planner.within_quota(candidates) {
                    if self.engine.prechecks[id.index()].forms.meets(form) {
                        planner.consider(id, Target::Packet, payload.len(), &mut self.work.tasks);
                    }
                }
            },
        );
        self.work.tasks.deferred_prefilter = planner
            .quota
            .take_denied()
            .map(|cost| (DeferredPrefilter::Payload(form), cost));
    }

    /// Lists the rules about fragments, for one that has yet to be joined. A rule on addresses that
    /// passes or blocks it does not wait for the rest.
    pub fn receive_fragment(&mut self) {
        self.plan_anomalies(None);
        let planner = Planner::new(self.engine, self.worker, self.traffic(self.packet.side));
        let (engine, mode) = (self.engine, self.worker.settings.mode);
        let decisive = engine.decide_by_endpoints(&self.packet.tuple, true, mode);
        for id in (engine.groups.fragments.iter().copied()).chain(decisive.map(|(id, _)| id)) {
            if !names_ports(&engine.rules[id.index()].rule.header) {
                planner.consider(id, Target::Packet, 0, &mut self.work.tasks);
            }
        }
        self.work.tasks.arrange();
    }

    /// Whether the rule's searches of `ip.src` and `ip.dst` pass, which every kind of traffic can answer.
    pub(super) fn addresses_match(
        &mut self,
        id: RuleId,
        sender: Side,
        matcher: &mut Matcher,
    ) -> bool {
        let tuple = self.packet.tuple_from(sender);
        let searches = &self.engine.rules[id.index()].rule.searches;
        searches.iter().all(|search| {
            let address = match search.subject {
                Subject::Address(End::Source) => tuple.src,
                Subject::Address(End::Destination) => tuple.dst,
                _ => return true,
            };
            let bytes = address_number(address).to_be_bytes();
            let bytes = &bytes[if address.is_ipv4() { 12 } else { 0 }..];
            let bytes = self.worker.transformer.apply(&search.transforms, bytes);
            matcher.search(&search.steps, bytes) >= MatchResult::SoFar
        })
    }

    /// In IDS mode, Suricata 8 knows a stream's protocol only once the other end has answered its first
    /// bytes. A rule that would alert on every packet of that protocol starts there, so that counts agree.
    #[inline]
    fn awaits_acknowledgement(&self, compiled: &Compiled) -> bool {
        let rule = &compiled.rule;
        let only_alerts_on_each_packet = !rule.scope.applications.is_empty()
            && compiled.rule_type == Some(RuleType::Packet)
            && !compiled.reads_transaction
            && !compiled.affects_verdicts()
            && !rule.checks.iter().any(Check::needs_packet);
        let is_unanswered = |flow: &Flow| {
            let peer = self.packet.side.peer();
            let direction = flow.direction(peer);
            match flow.traffic(direction).packets {
                0 => false,
                1 if flow.tcp_flags(direction) & tcp_flag::SYN != 0 => true,
                _ => self.state.recognised[peer.index()] == Recognition::Pending,
            }
        };
        only_alerts_on_each_packet
            && self.worker.options.parsing.format == EveFormat::V8
            && self.worker.settings.mode == Mode::Ids
            && self.packet.tuple.protocol == ip_proto::TCP
            && self.flow.as_deref().is_some_and(is_unanswered)
    }

    pub(super) fn try_on_packet(&mut self, id: RuleId, matcher: &mut Matcher) {
        let (compiled, side) = (&self.engine.rules[id.index()], self.packet.side);
        let (rule, Some(frame)) = (&compiled.rule, self.frame) else {
            return;
        };
        if self.answer(compiled, side, Target::Packet) != CheckResult::Yes {
            return;
        }
        if self.awaits_acknowledgement(compiled) {
            return;
        }
        let matches = rule.searches.iter().all(|search| {
            let bytes = match search.subject {
                Subject::Payload => Some(frame.payload()),
                Subject::Header(layer) => frame.header(layer),
                Subject::Buffer(_) | Subject::Address(_) | Subject::Frame(_) => return true,
            };
            let bytes = bytes.map(|bytes| self.worker.transformer.apply(&search.transforms, bytes));
            bytes.is_some_and(|bytes| matcher.search(&search.steps, bytes) >= MatchResult::SoFar)
        });
        if matches && !matcher.time_limit.is_interrupted() {
            let is_in_stream = frame.tcp().is_some() && rule.scope.form != Form::Packet;
            let reads_stream = self.engine.prechecks[id.index()].forms.meets(Forms::STREAM);
            let scope = match compiled.rule_type {
                _ if compiled.is_about_connection() => ActionScope::Connection,
                // The stream will match it too, unless its receiver would discard the segment.
                Some(RuleType::Payload) if self.engine.passes(id) && reads_stream => {
                    ActionScope::Packet
                }
                // A segment's bytes could come again in other cuts, so only the connection can be stopped.
                Some(RuleType::Payload) if is_in_stream => ActionScope::Connection,
                _ => ActionScope::Packet,
            };
            self.matched_raw(id, side, scope, Target::Packet, matcher);
        }
    }
}
