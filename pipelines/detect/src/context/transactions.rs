//! Rules on the transactions of an application protocol.
//!
//! Each buffer passes the prefilter once, when it is whole. A rule that also reads a later buffer waits
//! with the transaction. A body is read in large steps, unless a rule could stop it on the way: then
//! each segment is inspected before it is forwarded, by the rules that could have a part in that.

use weir_protocols::{Buffer, Progress, Recognition, Transaction};
use weir_rules::{Check, Search, Subject};
use weir_stream::{Direction, Side};

use super::checks::Answer;
use super::consequences::Reach;
use super::{DetectionContext, Planner, WorkerState};
use crate::Mode;
use crate::engine::{Compiled, RuleId, Unseen};
use crate::matching::{Finding, Matcher, Transformer};
use crate::pending::{Target, Tasks};
use crate::state::{HalfNotes, Standing, Watches};

/// How much a body must grow before it is looked at again, when nothing is in a hurry.
const BODY_STEP: usize = 32 << 10;

/// Lists the rules for one direction of one transaction.
struct Survey<'a> {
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

impl Survey<'_> {
    fn run(&mut self, notes: &mut HalfNotes) {
        let (engine, direction) = (self.planner.engine, self.planner.traffic.direction);
        let seen = (
            self.transaction.progress(direction),
            self.transaction.events(direction),
        );
        let (mut changed, mut largest) = (seen != notes.seen, 0);
        if seen.1 != notes.seen.1 {
            for &id in &engine.groups.events {
                self.planner.consider(id, self.target, 0, self.tasks);
            }
        }
        (notes.seen, self.at_milestone) = (seen, changed);
        for buffer in self
            .transaction
            .present(direction)
            .intersection(engine.wanted)
            .iter()
        {
            if !notes.scanned.contains(buffer)
                && let Some(size) = self.advance(buffer, notes)
            {
                (changed, largest) = (true, largest.max(size));
            }
        }
        for (rule, standing) in notes.watches.iter().filter(|_| changed) {
            if standing != Standing::Matched
                && let Some(id) = engine.resolve(rule)
                && (self.at_milestone || engine.rules[id.index()].sways_verdicts())
            {
                self.tasks
                    .push(self.planner.task(id, self.target, true, largest));
            }
        }
    }

    /// Prefilters what is ready of `buffer`. If there was any, returns the size of the largest instance.
    fn advance(&mut self, buffer: Buffer, notes: &mut HalfNotes) -> Option<usize> {
        let direction = self.planner.traffic.direction;
        let cursor = notes.cursors.iter().position(|cursor| cursor.0 == buffer);
        let (mut next, mut offset) =
            cursor.map_or((0, 0), |at| (notes.cursors[at].1, notes.cursors[at].2));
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
                self.scan(buffer, instance.bytes, resume, &mut notes.watches);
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
            _ if all_final && (!buffer.is_multiple() || notes.seen.0 >= buffer.final_at()) => {
                notes.scanned.insert(buffer)
            }
            Some(at) => notes.cursors[at] = (buffer, next, offset),
            None if largest.is_some() => notes.cursors.push((buffer, next, offset)),
            None => {}
        }
        largest
    }

    /// The first `seen` bytes have been scanned before.
    fn scan(&mut self, buffer: Buffer, bytes: &[u8], seen: usize, watches: &mut Watches<Standing>) {
        let engine = self.planner.engine;
        for group in self
            .planner
            .engine
            .groups
            .for_buffer(buffer, self.planner.traffic.direction)
        {
            let mut consider = |candidates: &[RuleId]| {
                for id in self.planner.within_quota(candidates) {
                    if self.at_milestone || engine.rules[id.index()].sways_verdicts() {
                        self.planner
                            .consider(id, self.target, bytes.len(), self.tasks);
                    } else if engine.gates[id.index()].admits(&self.planner.traffic) {
                        let rule = engine.reference(id);
                        watches.set(rule, watches.get(rule).or(Some(Standing::Starved)));
                    }
                }
            };
            consider(&group.unfiltered);
            let unseen = match &group.transforms[..] {
                [] => Unseen::after(seen, bytes),
                transforms => Unseen::all(self.transformer.apply(transforms, bytes)),
            };
            group.prefilter.scan(unseen, self.scratch, consider);
        }
    }
}

impl DetectionContext<'_> {
    #[inline]
    pub(super) fn plan_transactions(&mut self) {
        if self.state.session.transactions().next().is_some() {
            self.survey_transactions();
            self.work.pending.backlog = self.state.session.backlog();
        }
    }

    fn survey_transactions(&mut self) {
        let traffic = Direction::BOTH.map(|direction| self.traffic(self.packet.sender(direction)));
        let WorkerState {
            accounts,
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
        let mut surveys = 0;
        for ((transaction, notes), place) in self.state.session.transactions_mut().zip(0..=u16::MAX)
        {
            for (mut traffic, notes) in traffic.into_iter().zip(&mut notes.0) {
                if transaction.has_news(traffic.direction) && transaction.carries(traffic.direction)
                {
                    // A packet's estimate covers the end of one message and the start of the next.
                    surveys += 1;
                    let buffers = transaction
                        .present(traffic.direction)
                        .intersection(self.engine.wanted);
                    if surveys > 2 && !quota.admits_scans(buffers.iter().count()) {
                        continue;
                    }
                    traffic.recognition = Recognition::Known(transaction.protocol());
                    let mut survey = Survey {
                        planner: Planner {
                            engine: self.engine,
                            accounts,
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
                    survey.run(notes);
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
        let mut answer = self.answer(
            compiled,
            side,
            Target::Transaction(place, direction.index() as u8),
        );
        if compiled.occasion.is_some()
            && self
                .text(side)
                .and_then(|text| text.halves.get(rule))
                .is_none()
        {
            answer = answer.min(Answer::NotNow);
        }
        let Some((transaction, notes)) = self.state.session.transactions_mut().nth(place.into())
        else {
            return;
        };
        let watches = &mut notes.0[direction.index()].watches;
        if !compiled.reads_transaction || watches.get(rule) == Some(Standing::Matched) {
            return;
        }
        let finding = match answer {
            Answer::Yes => examine(
                compiled,
                transaction,
                direction,
                matcher,
                &mut self.worker.transformer,
            ),
            Answer::NotNow => Finding::NotYet,
            Answer::No => Finding::Never,
        };
        let complete = transaction.progress(direction) == Progress::Complete;
        let urgent = self.worker.settings.mode == Mode::Ips && compiled.blocks();
        let standing = match finding {
            _ if matcher.pace.is_interrupted() => return,
            Finding::Never => None,
            Finding::NotYet => Some(Standing::Starved),
            Finding::SoFar if !urgent && !complete => Some(Standing::Provisional),
            Finding::SoFar | Finding::Certain => Some(Standing::Matched),
        };
        watches.set(
            rule,
            standing.filter(|&standing| !complete || standing == Standing::Matched),
        );
        if standing == Some(Standing::Matched) {
            self.matched(id, side, Reach::Connection, Some(place.into()));
        }
    }
}

/// The worst finding among the rule's conditions on the transaction.
fn examine(
    compiled: &Compiled,
    transaction: &Transaction,
    direction: Direction,
    matcher: &mut Matcher,
    transformer: &mut Transformer,
) -> Finding {
    let events = transaction.events(direction);
    if compiled
        .rule
        .checks
        .iter()
        .any(|check| matches!(*check, Check::Event(event) if !events.contains(event)))
    {
        return Finding::NotYet;
    }
    let mut worst = Finding::Certain;
    for Search {
        subject,
        transforms,
        steps,
    } in &compiled.rule.searches
    {
        let Subject::Buffer(buffer) = *subject else {
            continue;
        };
        let all_there = transaction.progress(direction) >= buffer.final_at();
        let mut best = None;
        for instance in transaction.instances(buffer, direction) {
            let finding = matcher.search(steps, transformer.apply(transforms, instance.bytes));
            best = best.max(Some(match finding {
                _ if instance.is_final => finding.settled(),
                // What a transform makes of more bytes need not begin with what it made of these.
                Finding::Never if !transforms.is_empty() => Finding::NotYet,
                _ => finding,
            }));
            if best == Some(Finding::Certain) {
                break;
            }
        }
        let more_may_come = !all_there && (buffer.is_multiple() || best.is_none());
        worst = worst.min(best.unwrap_or(Finding::Never).max(if more_may_come {
            Finding::NotYet
        } else {
            Finding::Never
        }));
        if worst <= Finding::NotYet {
            break;
        }
    }
    worst
}
