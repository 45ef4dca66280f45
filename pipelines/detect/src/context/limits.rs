//! Says when a limit keeps rules from seeing all of a connection, and blocks it if the operator asks.

use weir_packet::header::{ip_proto, tcp_flag};
use weir_protocols::Recognition;
use weir_stream::{Direction, Side};

use super::DetectionContext;
use crate::engine::RuleId;
use crate::event::Body;
use crate::limit::Limit;
use crate::matching::Matcher;
use crate::{Disposition, DropReason};

impl DetectionContext<'_> {
    /// Call it once the rules have been tried on a round's bytes, since one may pass the connection.
    #[inline]
    pub(super) fn report_parser_limits(&mut self) {
        let mut reached = self
            .state
            .session
            .take_failure()
            .then_some((Limit::Parser, None));
        if reached.is_some() && self.worker.options.gathered.details {
            self.state.history().has_parser_failed = true;
        }
        for transaction in self.state.session.transactions() {
            for direction in Direction::BOTH {
                if let Some(limit) = transaction.limit(direction) {
                    reached = Some((limit.into(), Some(direction)));
                }
            }
        }
        if let Some(direction) = self.state.session.frames_overflowed()
            && self.state.disposition() == Disposition::Inspect
            && (self.known_protocol()).is_some_and(|it| self.engine.frames.has_any(it))
        {
            self.reach(
                weir_protocols::Limit::Parts.into(),
                self.packet.sender(direction),
            );
        }
        if let Some((limit, direction)) = reached
            && self.state.disposition() == Disposition::Inspect
            && matches!(self.state.session.protocol(), Recognition::Known(it) if self.engine.parsed.contains(it) || self.engine.frames.has_any(it))
        {
            let sender = direction.map_or(self.packet.side, |way| self.packet.sender(way));
            self.reach(limit, sender);
        }
    }

    #[cold]
    pub(super) fn reach(&mut self, limit: Limit, sender: Side) {
        let blocked = self.block_over_limit();
        if self.worker.counts.reach_limit(limit, 1, self.packet.time) {
            self.emit(sender, Body::Uninspected { limit, blocked });
        }
    }

    /// Says so if a rule was given up at a limit: in the count always, in an event once a second.
    #[inline]
    pub(super) fn report_rule_limits(&mut self, id: RuleId, sender: Side, matcher: &Matcher) {
        if matcher.gave_up {
            self.worker.counts.limits += 1;
            let (compiled, second) = (&self.engine.rules[id.index()], self.packet.time.as_secs());
            let blocked = compiled.blocks() && self.block_over_limit();
            let last_warned = &mut self.worker.profiles[id.index()].last_warned;
            if std::mem::replace(last_warned, second as u32) != second as u32 {
                let signature = compiled.rule.signature.clone();
                self.emit(sender, Body::Limit { signature, blocked });
            }
        }
    }

    /// An evicted connection comes back as one without a handshake, and cannot be told from any other.
    /// Call it on the first packet of a side.
    #[inline]
    pub(super) fn block_if_evicted(&mut self) {
        if self.packet.time >= self.worker.evictions_matter_until {
            return;
        }
        // A forged SYN does not help, since the other end answers it without one.
        let direction = self.packet.direction(self.packet.side);
        let is_midstream =
            (self.flow.as_ref()).is_some_and(|flow| flow.tcp_flags(direction) & tcp_flag::SYN == 0);
        let is_tcp = self.packet.tuple.protocol == ip_proto::TCP;
        if is_tcp && is_midstream && !self.is_decided_by_endpoints() {
            self.block_over_limit();
        }
    }

    /// Returns whether it has.
    fn block_over_limit(&mut self) -> bool {
        let blocks = self.worker.drops_over_limit() && self.can_block();
        if blocks {
            self.block_connection(None);
            self.work.verdict.drop_for(DropReason::Limit);
        }
        blocks
    }
}
