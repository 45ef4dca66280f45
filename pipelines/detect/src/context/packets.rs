//! Rules on a single packet.

use weir_protocols::Recognition;
use weir_rules::{Form, Subject};

use super::checks::CheckResult;
use super::post_match::ActionScope;
use super::{DetectionContext, Planner};
use crate::engine::{Forms, RuleId, RuleType, Unseen};
use crate::matching::{MatchResult, Matcher};
use crate::pending::{DeferredPrefilter, Target};

impl DetectionContext<'_> {
    /// Lists the rules that read no payload.
    #[inline]
    pub(super) fn plan_headers(&mut self) {
        let (side, groups) = (self.packet.side, &self.engine.groups);
        let (tuple, direction) = (&self.packet.tuple, self.packet.direction(side));
        let bare = &groups.for_packets(tuple.protocol, direction).bare;
        let opens = (self.flow.as_ref()).is_none_or(|flow| flow.traffic(direction).packets == 1);
        let is_recognised = self.state.session.protocol() != Recognition::Pending
            && !std::mem::replace(&mut self.state.recognised[side.index()], true);
        if !opens && !is_recognised && !bare.may_have(tuple) {
            return;
        }
        let planner = Planner::new(self.engine, self.worker, self.traffic(side));
        let mut consider = |id| planner.consider(id, Target::Packet, 0, &mut self.work.tasks);
        bare.find(tuple, &mut consider);
        if opens {
            groups.ip_only.find(tuple, &mut consider);
        }
        if is_recognised {
            groups.protocol_only.iter().copied().for_each(consider);
        }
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

    /// Lists the rules about fragments, for one that has yet to be joined.
    pub fn receive_fragment(&mut self) {
        let planner = Planner::new(self.engine, self.worker, self.traffic(self.packet.side));
        for &id in &self.engine.groups.fragments {
            planner.consider(id, Target::Packet, 0, &mut self.work.tasks);
        }
        self.work.tasks.arrange();
    }

    pub(super) fn try_on_packet(&mut self, id: RuleId, matcher: &mut Matcher) {
        let (compiled, side) = (&self.engine.rules[id.index()], self.packet.side);
        let (rule, Some(frame)) = (&compiled.rule, self.frame) else {
            return;
        };
        if self.answer(compiled, side, Target::Packet) != CheckResult::Yes {
            return;
        }
        let matches = rule.searches.iter().all(|search| {
            let bytes = match search.subject {
                Subject::Payload => Some(frame.payload()),
                Subject::Header(layer) => frame.header(layer),
                Subject::Buffer(_) => return true,
            };
            let bytes = bytes.map(|bytes| self.worker.transformer.apply(&search.transforms, bytes));
            bytes.is_some_and(|bytes| matcher.search(&search.steps, bytes) >= MatchResult::SoFar)
        });
        if matches && !matcher.time_limit.is_interrupted() {
            // A segment's bytes could come again in other cuts, so only the connection can be stopped.
            let lasts = match compiled.rule_type {
                Some(RuleType::IpOnly | RuleType::ProtocolOnly) => true,
                Some(RuleType::Payload)
                    if frame.tcp().is_some() && rule.scope.form != Form::Packet =>
                {
                    true
                }
                _ => !rule.scope.applications.is_empty(),
            };
            self.matched_raw(
                id,
                side,
                if lasts {
                    ActionScope::Connection
                } else {
                    ActionScope::Packet
                },
            );
        }
    }
}
