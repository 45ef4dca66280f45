//! Rules on the transactions of an application protocol.
//!
//! Each buffer passes the prefilter once, when it is whole. A rule that also reads a later buffer waits
//! with the transaction. A body is read in large steps, unless a rule could stop it on the way: then
//! each segment is inspected before it is forwarded, by the rules that could have a part in that.
//! Beyond its start, a body is seen through a window, by the searches that can match anywhere.

use weir_protocols::{Buffer, EveFormat, Progress, Recognition, Transaction, Window};
use weir_rules::{Check, Instances, Search, Step, Subject};
use weir_stream::{Direction, Side};

use super::actions::ActionScope;
use super::checks::CheckResult;
use super::{DetectionContext, Planner, WorkerState};
use crate::Mode;
use crate::engine::{Compiled, RuleId};
use crate::matching::{MatchResult, Matcher, Transformer};
use crate::pending::{Target, Tasks};
use crate::rule_map::RuleMap;
use crate::state::{DirectionState, MatchState};

/// How much a body must grow before it is looked at again, when nothing is in a hurry.
const BODY_STEP: usize = 32 << 10;

/// Lists the rules for one direction of one transaction.
struct TransactionPlanner<'a> {
    planner: Planner<'a>,
    scratch: Option<&'a hyperscan::Scratch>,
    transformer: &'a mut Transformer,
    tasks: &'a mut Tasks,
    transaction: &'a Transaction,
    target: Target,
    step: usize,
    /// The news is worth trying every rule for, and not only those that sway verdicts.
    at_milestone: bool,
}

impl TransactionPlanner<'_> {
    fn run(&mut self, detect_state: &mut DirectionState) {
        let (engine, direction) = (self.planner.engine, self.planner.traffic.direction);
        let seen = (
            self.transaction.progress(direction),
            self.transaction.events(direction),
        );
        let (mut changed, mut largest) = (seen != detect_state.seen, 0);
        if seen.1 != detect_state.seen.1 {
            for &id in &engine.groups.events {
                self.planner.consider(id, self.target, 0, self.tasks);
            }
        }
        if changed || seen.0 == Progress::Started {
            for &id in &engine.groups.progress {
                self.planner.consider(id, self.target, 0, self.tasks);
            }
        }
        (detect_state.seen, self.at_milestone) = (seen, changed);
        for buffer in self
            .transaction
            .present(direction)
            .intersection(engine.wanted)
            .iter()
        {
            if !detect_state.scanned.contains(buffer)
                && let Some(size) = self.advance(buffer, detect_state)
            {
                (changed, largest) = (true, largest.max(size));
            }
        }
        for window in self.transaction.windows(direction) {
            if let Some(size) = self.look_through(window, detect_state) {
                (changed, largest) = (true, largest.max(size));
            }
        }
        for (rule, state) in detect_state.rule_states.iter().filter(|_| changed) {
            if (state != MatchState::Matched
                || !detect_state.is_spent(rule, self.transaction.files_begun(direction)))
                && let Some(id) = engine.resolve(rule)
                && (self.at_milestone || engine.rules[id.index()].affects_verdicts())
            {
                self.tasks
                    .push(self.planner.task(id, self.target, true, largest));
            }
        }
    }

    /// Prefilters what is ready of `buffer`. If there was any, returns the size of the largest instance.
    fn advance(&mut self, buffer: Buffer, detect_state: &mut DirectionState) -> Option<usize> {
        let direction = self.planner.traffic.direction;
        let cursor = detect_state
            .cursors
            .iter()
            .position(|cursor| cursor.0 == buffer);
        let (mut next, mut offset) = cursor.map_or((0, 0), |at| {
            (detect_state.cursors[at].1, detect_state.cursors[at].2)
        });
        if buffer.is_multiple() {
            let others = self.transaction.instances(buffer, direction).skip(next + 1);
            if !self.planner.quota.admits_scans(others.count()) {
                return None;
            }
        }
        let mut largest = None;
        let (mut all_final, denied) = (true, self.planner.quota.denied());
        for instance in self.transaction.instances(buffer, direction).skip(next) {
            let size = instance.bytes.len();
            let resume = if all_final { offset } else { 0 };
            if instance.is_final || buffer.grows() && size >= resume + self.step {
                self.at_milestone |= instance.is_final || size / BODY_STEP > resume / BODY_STEP;
                self.scan(
                    buffer,
                    instance.bytes,
                    resume,
                    &mut detect_state.rule_states,
                );
                largest = largest.max(Some(size));
                offset = if all_final { size } else { offset };
            }
            all_final &= instance.is_final;
            if all_final {
                (next, offset) = (next + 1, 0);
            }
        }
        match cursor {
            // It will be scanned again.
            _ if self.planner.quota.denied() > denied => {}
            _ if all_final
                && (!buffer.is_multiple() || detect_state.seen.0 >= buffer.final_at()) =>
            {
                detect_state.scanned.insert(buffer)
            }
            Some(at) => detect_state.cursors[at] = (buffer, next, offset),
            None if largest.is_some() => detect_state.cursors.push((buffer, next, offset)),
            None => {}
        }
        largest
    }

    /// Prefilters a window if it is ready, and then returns its size.
    fn look_through(
        &mut self,
        window: &Window,
        detect_state: &mut DirectionState,
    ) -> Option<usize> {
        let seen = match window.is_due() {
            true => 0,
            false if self.step < BODY_STEP => window.seen(),
            false => return None,
        };
        self.at_milestone |= window.is_due();
        let wanted = window.buffers().intersection(self.planner.engine.wanted);
        for buffer in wanted.iter() {
            self.scan(buffer, window.bytes(), seen, &mut detect_state.rule_states);
        }
        Some(window.bytes().len())
    }

    /// The first `seen` bytes have been scanned before.
    fn scan(
        &mut self,
        buffer: Buffer,
        bytes: &[u8],
        seen: usize,
        rule_states: &mut RuleMap<MatchState>,
    ) {
        let engine = self.planner.engine;
        for group in self
            .planner
            .engine
            .groups
            .for_buffer(buffer, self.planner.traffic.direction)
        {
            let consider = |candidates: &[RuleId]| {
                for id in self.planner.within_quota(candidates) {
                    if self.at_milestone || engine.rules[id.index()].affects_verdicts() {
                        self.planner
                            .consider(id, self.target, bytes.len(), self.tasks);
                    } else if engine.prechecks[id.index()].admits(&self.planner.traffic) {
                        let rule = engine.reference(id);
                        rule_states
                            .set(rule, rule_states.get(rule).or(Some(MatchState::NeedsData)));
                    }
                }
            };
            group.scan(bytes, seen, self.transformer, self.scratch, consider);
        }
    }
}

impl DetectionContext<'_> {
    #[inline]
    pub(super) fn plan_transactions(&mut self) {
        if self.state.session.transactions().next().is_some() {
            self.prefilter_transactions();
            self.work.pending.backlog = self.state.session.backlog();
        }
    }

    fn prefilter_transactions(&mut self) {
        let traffic = Direction::BOTH.map(|direction| self.traffic(self.packet.sender(direction)));
        let WorkerState {
            profiles,
            quota,
            scratch,
            transformer,
            settings,
            ..
        } = &mut *self.worker;
        let step = if settings.mode == Mode::Ips && self.engine.blocks {
            1
        } else {
            BODY_STEP
        };
        let mut planned = 0;
        for ((transaction, detect_state), place) in
            self.state.session.transactions_mut().zip(0..=u16::MAX)
        {
            for (mut traffic, detect_state) in traffic.into_iter().zip(&mut detect_state.0) {
                if transaction.has_news(traffic.direction) && transaction.carries(traffic.direction)
                {
                    // A packet's estimate covers the end of one message and the start of the next.
                    planned += 1;
                    let buffers = transaction
                        .present(traffic.direction)
                        .intersection(self.engine.wanted);
                    if planned > 2 && !quota.admits_scans(buffers.iter().count()) {
                        continue;
                    }
                    traffic.recognition = Recognition::Known(transaction.protocol());
                    let mut planner = TransactionPlanner {
                        planner: Planner {
                            engine: self.engine,
                            profiles,
                            quota,
                            traffic,
                        },
                        scratch: scratch.as_ref(),
                        transformer,
                        tasks: &mut self.work.pending.tasks,
                        transaction,
                        target: Target::Transaction(place, traffic.direction.index() as u8),
                        step,
                        at_milestone: false,
                    };
                    planner.run(detect_state);
                }
            }
        }
    }

    pub(super) fn try_on_transaction(
        &mut self,
        id: RuleId,
        side: Side,
        place: u16,
        matcher: &mut Matcher,
    ) {
        let (compiled, rule) = (&self.engine.rules[id.index()], self.engine.reference(id));
        let direction = self.packet.direction(side);
        let target = Target::Transaction(place, direction.index() as u8);
        let mut answer = self.answer(compiled, side, target);
        if compiled.rule_type.is_some()
            && self
                .stream(side)
                .and_then(|stream| stream.stream_matches.get(rule))
                .is_none()
        {
            answer = answer.min(CheckResult::NotNow);
        }
        let Some((transaction, detect_state)) =
            self.state.session.transactions_mut().nth(place.into())
        else {
            return;
        };
        let detect_state = &mut detect_state.0[direction.index()];
        let files_begun = transaction.files_begun(direction);
        if !compiled.reads_transaction || detect_state.is_spent(rule, files_begun) {
            return;
        }
        let result = match answer {
            CheckResult::Yes => examine(
                compiled,
                transaction,
                direction,
                detect_state.files_matched.get(rule),
                matcher,
                &mut self.worker.transformer,
            ),
            CheckResult::NotNow => MatchResult::NotYet,
            CheckResult::No => MatchResult::Never,
        };
        let complete = transaction.progress(direction) == Progress::Complete;
        let urgent = self.worker.settings.mode == Mode::Ips && compiled.blocks();
        let state = match result {
            _ if matcher.time_limit.is_interrupted() => return,
            MatchResult::Never => None,
            MatchResult::NotYet => Some(MatchState::NeedsData),
            MatchResult::SoFar if !urgent && !complete => Some(MatchState::Provisional),
            MatchResult::SoFar | MatchResult::Certain => Some(MatchState::Matched),
        };
        detect_state.rule_states.set(
            rule,
            state.filter(|&state| !complete || state == MatchState::Matched),
        );
        if state == Some(MatchState::Matched) {
            if transaction.format() == EveFormat::V8 && compiled.matches_each_file() {
                detect_state.files_matched.set(rule, Some(files_begun));
            }
            self.matched(id, side, ActionScope::Connection, target, matcher);
        }
    }
}

/// The worst result among the rule's conditions on the transaction. It passes over the files that it has matched.
fn examine(
    compiled: &Compiled,
    transaction: &Transaction,
    direction: Direction,
    files_matched: Option<u8>,
    matcher: &mut Matcher,
    transformer: &mut Transformer,
) -> MatchResult {
    let events = transaction.events(direction);
    let is_awaited = |check: &Check| match *check {
        Check::Event(event) => !events.contains(event),
        Check::Progress(progress) => transaction.progress(direction) < progress,
        _ => false,
    };
    let is_past = |check: &Check| matches!(*check, Check::Before(it) if transaction.progress(direction) >= it);
    if compiled.rule.checks.iter().any(is_past) {
        return MatchResult::Never;
    }
    if compiled.rule.checks.iter().any(is_awaited) {
        return MatchResult::NotYet;
    }
    let mut worst = MatchResult::Certain;
    for search in &compiled.rule.searches {
        let Search {
            subject,
            transforms,
            steps,
        } = search;
        let Subject::Buffer(buffer) = *subject else {
            continue;
        };
        let direction = match search.reads_request() {
            true => Direction::ToServer,
            false => direction,
        };
        matcher.is_stub_big_endian = transaction.has_big_endian_stub(direction);
        let all_there = transaction.progress(direction) >= buffer.final_at();
        if search.if_absent().is_some()
            && (transaction.instances(buffer, direction))
                .all(|it| buffer.grows() && it.bytes.is_empty())
        {
            match all_there {
                true => continue,
                false => return MatchResult::NotYet,
            }
        }
        if let [Step::Integer { instances, .. }] | [Step::Half(_), Step::Integer { instances, .. }] =
            steps[..]
            && instances != Instances::Any
        {
            let results = (transaction.instances(buffer, direction))
                .map(|instance| matcher.search(steps, instance.bytes).settled());
            worst = worst.min(choose(instances, results.collect(), all_there));
            continue;
        }
        let mut best = None;
        let past =
            files_matched.map_or(0, |it| transaction.instances_within(buffer, direction, it));
        for instance in transaction.instances(buffer, direction).skip(past) {
            let result = matcher.search(steps, transformer.apply(transforms, instance.bytes));
            best = best.max(Some(match result {
                _ if instance.is_final => result.settled(),
                // What a transform makes of more bytes need not begin with what it made of these.
                MatchResult::Never if !transforms.is_empty() => MatchResult::NotYet,
                _ => result,
            }));
            if best == Some(MatchResult::Certain) {
                break;
            }
        }
        if buffer.grows() && best != Some(MatchResult::Certain) && files_matched.is_none() {
            best = best.max(search_windows(
                search,
                buffer,
                transaction,
                direction,
                matcher,
            ));
        }
        let more_may_come = !all_there && (buffer.is_multiple() || best.is_none());
        worst = worst.min(best.unwrap_or(MatchResult::Never).max(if more_may_come {
            MatchResult::NotYet
        } else {
            MatchResult::Never
        }));
        if worst <= MatchResult::NotYet {
            break;
        }
    }
    worst
}

/// The result beyond the start of a long body. A window's end is not the body's, so only a match that
/// no later byte could undo counts.
fn search_windows(
    search: &Search,
    buffer: Buffer,
    transaction: &Transaction,
    direction: Direction,
    matcher: &mut Matcher,
) -> Option<MatchResult> {
    let continues = transaction.continues(buffer, direction);
    let mut windows = (transaction.windows(direction))
        .filter(|window| window.buffers().contains(buffer))
        .peekable();
    if !continues && windows.peek().is_none() || !search.floats() {
        return None;
    }
    match windows.any(|it| matcher.search(&search.steps, it.bytes()) == MatchResult::Certain) {
        true => Some(MatchResult::Certain),
        false => continues.then_some(MatchResult::NotYet),
    }
}

/// The result for some of a buffer's instances, given the result for each so far.
fn choose(instances: Instances, results: Vec<MatchResult>, all_there: bool) -> MatchResult {
    let chosen = match instances {
        Instances::At(index @ 0..) => results.get(index as usize),
        _ if !all_there => None,
        Instances::At(index) => results.iter().nth_back(!index as usize),
        Instances::All => results.iter().min(),
        Instances::Any => results.iter().max(),
    };
    chosen.copied().unwrap_or(match all_there {
        true => MatchResult::Never,
        false => MatchResult::NotYet,
    })
}
