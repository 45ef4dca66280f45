//! Rules on a TCP stream.
//!
//! New bytes are inspected at once, together with the [`LOOKBACK`] before them. The prefilter sees
//! only the new bytes, so a rule whose literal has been seen is watched for as long as more bytes could
//! complete it. A match that more bytes could undo waits for the end of its message.
//!
//! A stream has no start that `depth` or `^` could count from other than the starts of its messages.
//! Those are taken to be: the first byte, the first after a gap, the first after the other side has
//! spoken, and the first of each segment.

use weir_measure::Cycles;
use weir_packet::header::ip_proto;
use weir_protocols::Recognition;
use weir_rules::{Form, Subject};
use weir_stream::{Chunk, Side};

use super::checks::Answer;
use super::consequences::Reach;
use super::{DetectionContext, Planner};
use crate::Mode;
use crate::engine::{Anchoring, Compiled, Forms, RuleId, Unseen};
use crate::matching::{Finding, Matcher};
use crate::pending::{Relisting, Target};
use crate::state::{Standing, StreamWatch, Text};

/// How far before a segment a match may begin. Suricata inspects streams in chunks of this size.
pub(super) const LOOKBACK: usize = 2560;

impl DetectionContext<'_> {
    pub(super) fn text(&self, side: Side) -> Option<&Text> {
        Some(&self.state.detail.as_ref()?.texts[side.index()])
    }

    /// Adds a chunk to its side's window. Returns whether that ends a message of the other side.
    #[inline]
    pub(super) fn append(&mut self, chunk: &Chunk<'_>, is_segment: bool) -> bool {
        let detail = self.state.detail();
        let takes_turn = detail.speaker.replace(chunk.side) != Some(chunk.side);
        let text = &mut detail.texts[chunk.side.index()];
        if chunk.offset != text.end() {
            (text.run_start, text.turn_start) = (chunk.offset, chunk.offset);
        }
        if takes_turn {
            text.turn_start = chunk.offset;
            text.halves.clear();
        }
        if is_segment {
            text.segment = chunk.offset..chunk.offset + chunk.bytes.len() as u64;
        } else if text.window.fresh_len() == 0 {
            text.segment = 0..0;
        }
        text.window.push(chunk);
        takes_turn
    }

    /// The first offset at which a match may begin.
    fn horizon(recognition: Recognition, text: &Text) -> u64 {
        match recognition {
            Recognition::Known(protocol) if protocol.has_independent_messages() => {
                text.window.offset().max(text.turn_start)
            }
            _ => text.window.offset(),
        }
    }

    /// Lists the rules for the new bytes of `side`, and for the packet if it is among them.
    #[inline]
    pub(super) fn plan_stream(&mut self, side: Side, has_segment: bool, ended: bool) {
        let planner = Planner::new(self.engine, self.worker, self.traffic(side));
        let Some(text) = self
            .state
            .detail
            .as_mut()
            .map(|detail| &mut detail.texts[side.index()])
        else {
            return;
        };
        let target = if ended {
            Target::Message
        } else {
            Target::Stream
        }(side.index() as u8);
        let horizon = Self::horizon(planner.traffic.recognition, text);
        let bytes = &text.window.bytes()[(horizon - text.window.offset()) as usize..];
        let work = &mut *self.work;

        text.watches.retain(|watch| watch.until > horizon);
        for (rule, _) in text
            .watches
            .iter()
            .filter(|(_, watch)| watch.standing != Standing::Idle)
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
        let unseen = Unseen::after(bytes.len().saturating_sub(text.window.fresh_len()), bytes);
        group.scan(
            unseen,
            &planner.traffic,
            self.worker.scratch.as_ref(),
            |candidates| {
                for id in planner.within_quota(candidates) {
                    if self.engine.gates[id.index()].forms.meets(Forms::STREAM) {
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
            work.tasks.relisting = Some((Relisting::Payload(Forms::SEGMENT), Cycles::ZERO));
        }
    }

    /// Lists the matches that were waiting to see whether `side` would say more.
    #[inline]
    pub(super) fn plan_end_of_message(&mut self, side: Side) {
        if self
            .text(side)
            .is_none_or(|text| text.watches.iter().next().is_none())
        {
            return;
        }
        let planner = Planner::new(self.engine, self.worker, self.traffic(side));
        let text = &mut self.state.detail().texts[side.index()];
        // A bit that the answer sets must not reach back to the question.
        text.watches.retain(|watch| {
            if watch.standing == Standing::Barred {
                watch.standing = Standing::Idle;
            }
            true
        });
        let (target, bytes) = (
            Target::Message(side.index() as u8),
            text.window.bytes().len(),
        );
        for (rule, _) in text
            .watches
            .iter()
            .filter(|(_, watch)| watch.standing == Standing::Provisional)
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
        let answer = self.answer(compiled, side, Target::Stream(side.index() as u8));
        let Some(text) = self
            .state
            .detail
            .as_mut()
            .map(|detail| &mut detail.texts[side.index()])
        else {
            return;
        };
        let (end, old) = (text.end(), text.watches.get(rule));
        let mut watch = StreamWatch {
            standing: Standing::Idle,
            floor: old.map_or(0, |old| old.floor),
            until: old.filter(|_| revisit).map_or(end, |old| old.until),
        };
        let mut matches = false;
        match answer {
            Answer::Yes => {
                let from = watch
                    .floor
                    .max(Self::horizon(self.state.session.protocol(), text));
                let urgent = self.worker.settings.mode == Mode::Ips && compiled.blocks()
                    || compiled.reads_transaction;
                match search(compiled, text, from, matcher) {
                    _ if matcher.pace.is_interrupted() => return,
                    Finding::Never => {}
                    Finding::NotYet => watch.standing = Standing::Starved,
                    Finding::SoFar if !ended && !urgent => watch.standing = Standing::Provisional,
                    Finding::SoFar | Finding::Certain => {
                        (matches, watch.floor, watch.until) = (true, end, end)
                    }
                }
            }
            Answer::NotNow if !ended => watch.standing = Standing::Barred,
            Answer::NotNow | Answer::No => {}
        }
        text.watches.set(
            rule,
            Some(watch).filter(|watch| watch.standing != Standing::Idle || watch.floor > 0),
        );
        if matches {
            self.matched_raw(id, side, Reach::Connection);
        }
    }
}

/// The best finding from any start at or after `from`.
fn search(compiled: &Compiled, text: &Text, from: u64, matcher: &mut Matcher) -> Finding {
    let (base, end) = (text.window.offset(), text.end());
    let mut search_between = |start: u64, end: u64| {
        let bytes = &text.window.bytes()[(start - base) as usize..(end - base) as usize];
        let searches = compiled
            .rule
            .searches
            .iter()
            .filter(|search| search.subject == Subject::Payload);
        match searches
            .map(|search| matcher.search(&search.steps, bytes))
            .min()
        {
            _ if bytes.is_empty() => Finding::Never,
            // The window is about to move past this start.
            Some(Finding::SoFar) if bytes.len() >= LOOKBACK => Finding::Certain,
            finding => finding.unwrap_or(Finding::Never),
        }
    };
    if compiled.anchoring == Anchoring::Floating {
        return search_between(from.min(end), end);
    }
    let mut best = Finding::Never;
    if text.turn_start >= from {
        best = search_between(text.turn_start, end);
    } else if compiled.anchoring != Anchoring::Strict {
        best = search_between(from.min(end), end);
    }
    if text.run_start >= from && text.run_start != text.turn_start && best != Finding::Certain {
        best = best.max(search_between(text.run_start, end));
    }
    let segment = &text.segment;
    let by_segment = compiled.anchoring == Anchoring::Strict
        && compiled.rule.scope.form == Form::Either
        || compiled.anchoring >= Anchoring::Loose && segment.start != text.turn_start;
    if by_segment && segment.start >= from && !segment.is_empty() {
        best = match *segment == (text.turn_start..end) {
            true if best >= Finding::SoFar => Finding::Certain,
            true => best,
            false => best.max(search_between(segment.start, segment.end).settled()),
        };
    }
    best
}
