//! Rules on a TCP stream.
//!
//! New bytes are inspected at once, together with the [`LOOKBACK`] before them, or as many as a rule
//! needs for the distances that it names. The prefilter sees
//! only the new bytes, so a rule whose literal has been seen is kept for as long as more bytes could
//! complete it. A match that more bytes could undo waits for the end of its message.
//!
//! A stream has no start that `depth` or `^` could count from other than the starts of its messages.
//! Those are taken to be: the first byte, the first after a gap, the first after the other side has
//! sent, and the first of each segment.

use std::num::NonZeroU32;

use weir_measure::Cycles;
use weir_packet::header::ip_proto;
use weir_protocols::Recognition;
use weir_rules::{Form, Subject};
use weir_stream::{Chunk, Side};

use super::actions::ActionScope;
use super::checks::CheckResult;
use super::{DetectionContext, Planner};
use crate::Mode;
use crate::engine::{Anchoring, Compiled, Forms, LOOKBACK, RuleId, Unseen};
use crate::matching::{MatchResult, Matcher};
use crate::pending::{DeferredPrefilter, Target};
use crate::state::{MatchState, RawStream, StreamRuleState};

/// A window up to this long is kept whole, so that a dialogue of short messages need not ask the rules
/// at each turn how far they look back.
const SHORT_WINDOW: usize = LOOKBACK as usize + 256;

impl DetectionContext<'_> {
    pub(super) fn stream(&self, side: Side) -> Option<&RawStream> {
        Some(&self.state.detail.as_ref()?.streams[side.index()])
    }

    /// Adds a chunk to its side's window. Returns whether that ends a message of the other side.
    #[inline]
    pub(super) fn append(&mut self, chunk: &Chunk<'_>, is_segment: bool) -> bool {
        let detail = self.state.detail();
        let takes_turn = detail.last_sender.replace(chunk.side) != Some(chunk.side);
        let stream = &mut detail.streams[chunk.side.index()];
        // An urgent byte that was taken out has left no gap.
        let chunk = &match chunk.gap {
            0 if stream.end() > 0 => Chunk {
                offset: stream.end(),
                ..*chunk
            },
            _ => *chunk,
        };
        if chunk.offset != stream.end() {
            (stream.run_start, stream.turn_start) = (chunk.offset, chunk.offset);
        }
        if takes_turn {
            (stream.turn_start, stream.lookback) = (chunk.offset, None);
            stream.stream_matches.clear();
        }
        if is_segment {
            stream.segment = chunk.offset..chunk.offset + chunk.bytes.len() as u64;
        } else if stream.window.fresh_len() == 0 {
            stream.segment = 0..0;
        }
        stream.window.push(chunk);
        takes_turn
    }

    /// The first offset at which a match may begin, for a rule with this `lookback`.
    #[inline]
    fn horizon(recognition: Recognition, stream: &RawStream, lookback: u32) -> u64 {
        let inspected = stream.end() - stream.window.fresh_len() as u64;
        let first = (stream.window.offset()).max(inspected.saturating_sub(lookback.into()));
        match recognition {
            Recognition::Known(protocol) if protocol.has_independent_messages() => {
                first.max(stream.turn_start)
            }
            _ => first,
        }
    }

    /// Marks the bytes of `side` as inspected, and keeps as many as the rules about it look back over.
    #[inline]
    pub(super) fn slide_window(&mut self, side: Side) {
        let Some(stream) = self.stream(side) else {
            return;
        };
        let is_due = stream.lookback.is_none() && stream.window.bytes().len() > SHORT_WINDOW;
        let lookback = (stream.lookback).or_else(|| is_due.then(|| self.longest_lookback(side))?);
        let stream = &mut self.state.detail().streams[side.index()];
        stream.lookback = lookback;
        (stream.window).slide(lookback.map_or(SHORT_WINDOW, |it| it.get() as usize));
    }

    fn longest_lookback(&self, side: Side) -> Option<NonZeroU32> {
        let (traffic, target) = (self.traffic(side), Target::Stream(side.index() as u8));
        let longest = (self.engine.groups.long_lookback.iter())
            .filter(|id| self.engine.prechecks[id.index()].admits(&traffic))
            .map(|id| &self.engine.rules[id.index()])
            .find(|compiled| self.answer(compiled, side, target) == CheckResult::Yes);
        NonZeroU32::new(longest.map_or(LOOKBACK, |compiled| compiled.lookback))
    }

    /// Lists the rules for the new bytes of `side`, and for the packet if it is among them.
    #[inline]
    pub(super) fn plan_stream(&mut self, side: Side, has_segment: bool, ended: bool) {
        let planner = Planner::new(self.engine, self.worker, self.traffic(side));
        let Some(stream) = self.state.stream_mut(side) else {
            return;
        };
        let target = if ended {
            Target::Message
        } else {
            Target::Stream
        }(side.index() as u8);
        let horizon = |lookback| Self::horizon(planner.traffic.recognition, stream, lookback);
        let (furthest, horizon) = (horizon(u32::MAX), horizon(LOOKBACK));
        let bytes = &stream.window.bytes()[(furthest - stream.window.offset()) as usize..];
        let work = &mut *self.work;

        stream.rule_states.retain(|stored| stored.until > horizon);
        for (rule, _) in stream
            .rule_states
            .iter()
            .filter(|(_, stored)| stored.state != MatchState::Idle)
        {
            if let Some(id) = self.engine.resolve(rule) {
                work.pending
                    .tasks
                    .push(planner.task(id, target, true, bytes.len()));
            }
        }
        let group = self
            .engine
            .groups
            .for_packets(ip_proto::TCP, planner.traffic.direction);
        let unseen = Unseen::after(bytes.len().saturating_sub(stream.window.fresh_len()), bytes);
        group.scan(
            unseen,
            &planner.traffic,
            self.worker.scratch.as_ref(),
            |candidates| {
                for id in planner.within_quota(candidates) {
                    if self.engine.prechecks[id.index()].forms.meets(Forms::STREAM) {
                        planner.consider(id, target, bytes.len(), &mut work.pending.tasks);
                    } else if has_segment {
                        planner.consider(
                            id,
                            Target::Packet,
                            planner.traffic.payload_len,
                            &mut work.tasks,
                        );
                    }
                }
            },
        );
        if has_segment && planner.quota.denied() > Cycles::ZERO {
            work.tasks.deferred_prefilter =
                Some((DeferredPrefilter::Payload(Forms::SEGMENT), Cycles::ZERO));
        }
    }

    /// Lists the matches that were waiting to see whether `side` would send more.
    #[inline]
    pub(super) fn plan_end_of_message(&mut self, side: Side) {
        if self
            .stream(side)
            .is_none_or(|stream| stream.rule_states.iter().next().is_none())
        {
            return;
        }
        let planner = Planner::new(self.engine, self.worker, self.traffic(side));
        let stream = &mut self.state.detail().streams[side.index()];
        // A bit that the response sets must not reach back to the request.
        stream.rule_states.retain(|stored| {
            if stored.state == MatchState::AwaitsCondition {
                stored.state = MatchState::Idle;
            }
            true
        });
        let (target, bytes) = (
            Target::Message(side.index() as u8),
            stream.window.bytes().len(),
        );
        for (rule, _) in stream
            .rule_states
            .iter()
            .filter(|(_, stored)| stored.state == MatchState::Provisional)
        {
            if let Some(id) = self.engine.resolve(rule) {
                self.work
                    .pending
                    .tasks
                    .push(planner.task(id, target, true, bytes));
            }
        }
    }

    pub(super) fn try_on_stream(
        &mut self,
        id: RuleId,
        side: Side,
        revisit: bool,
        ended: bool,
        matcher: &mut Matcher,
    ) {
        let (compiled, rule) = (&self.engine.rules[id.index()], self.engine.reference(id));
        let target = Target::Stream(side.index() as u8);
        let answer = self.answer(compiled, side, target);
        let recognition = self.state.session.protocol();
        let Some(stream) = self.state.stream_mut(side) else {
            return;
        };
        let (end, old) = (stream.end(), stream.rule_states.get(rule));
        let until = end + u64::from(compiled.lookback - LOOKBACK);
        let mut stored = StreamRuleState {
            state: MatchState::Idle,
            floor: old.map_or(0, |old| old.floor),
            until: old.filter(|_| revisit).map_or(until, |old| old.until),
        };
        let mut matches = false;
        match answer {
            CheckResult::Yes => {
                let from = stored
                    .floor
                    .max(Self::horizon(recognition, stream, compiled.lookback));
                let urgent = self.worker.settings.mode == Mode::Ips && compiled.blocks()
                    || compiled.reads_transaction;
                match search(compiled, stream, from, matcher) {
                    _ if matcher.time_limit.is_interrupted() => return,
                    MatchResult::Never => {}
                    MatchResult::NotYet => stored.state = MatchState::NeedsData,
                    MatchResult::SoFar if !ended && !urgent => {
                        stored.state = MatchState::Provisional
                    }
                    MatchResult::SoFar | MatchResult::Certain => {
                        (matches, stored.floor, stored.until) = (true, end, until)
                    }
                }
            }
            CheckResult::NotNow if !ended => stored.state = MatchState::AwaitsCondition,
            CheckResult::NotNow | CheckResult::No => {}
        }
        stream.rule_states.set(
            rule,
            Some(stored).filter(|stored| stored.state != MatchState::Idle || stored.floor > 0),
        );
        if matches {
            self.matched_raw(id, side, ActionScope::Connection, target, matcher);
        }
    }
}

/// The best result from any start at or after `from`.
fn search(
    compiled: &Compiled,
    stream: &RawStream,
    from: u64,
    matcher: &mut Matcher,
) -> MatchResult {
    let (base, end) = (stream.window.offset(), stream.end());
    let mut search_between = |start: u64, end: u64| {
        let bytes = &stream.window.bytes()[(start - base) as usize..(end - base) as usize];
        let searches = compiled
            .rule
            .searches
            .iter()
            .filter(|search| search.subject == Subject::Payload);
        match searches
            .map(|search| matcher.search(&search.steps, bytes))
            .min()
        {
            _ if bytes.is_empty() => MatchResult::Never,
            // The window is about to move past this start.
            Some(MatchResult::SoFar) if bytes.len() >= compiled.lookback as usize => {
                MatchResult::Certain
            }
            result => result.unwrap_or(MatchResult::Never),
        }
    };
    if compiled.anchoring == Anchoring::Floating {
        return search_between(from.min(end), end);
    }
    let mut best = MatchResult::Never;
    if stream.turn_start >= from {
        best = search_between(stream.turn_start, end);
    } else if compiled.anchoring != Anchoring::Strict {
        best = search_between(from.min(end), end);
    }
    if stream.run_start >= from
        && stream.run_start != stream.turn_start
        && best != MatchResult::Certain
    {
        best = best.max(search_between(stream.run_start, end));
    }
    let segment = &stream.segment;
    let by_segment = compiled.anchoring == Anchoring::Strict
        && compiled.rule.scope.form == Form::Either
        || compiled.anchoring >= Anchoring::Loose && segment.start != stream.turn_start;
    if by_segment && segment.start >= from && !segment.is_empty() {
        best = match *segment == (stream.turn_start..end) {
            true if best >= MatchResult::SoFar => MatchResult::Certain,
            true => best,
            false => best.max(search_between(segment.start, segment.end).settled()),
        };
    }
    best
}
