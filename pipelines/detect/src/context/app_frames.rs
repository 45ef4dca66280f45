//! Rules on the frames of an application protocol.
//!
//! A rule matches a frame at most once. A frame is inspected when it ends, and in steps while it grows;
//! if a rule could stop it on the way, at each segment. Beyond its start, a long one is seen only by the
//! searches that can match anywhere.

use weir_packet::header::ip_proto;
use weir_protocols::json::Object;
use weir_protocols::{AppFrame, Log, Recognition};
use weir_rules::Subject;
use weir_stream::{Direction, Side};

use super::actions::ActionScope;
use super::checks::CheckResult;
use super::{DetectionContext, Planner};
use crate::Mode;
use crate::engine::{Compiled, RuleId};
use crate::event::{Body, frame_fields};
use crate::matching::{MatchResult, Matcher, Transformer};
use crate::pending::Target;
use crate::state::MatchState;

impl DetectionContext<'_> {
    #[inline]
    pub(super) fn plan_frames(&mut self) {
        if self.state.session.marks_frames() {
            self.prefilter_frames();
        }
    }

    fn prefilter_frames(&mut self) {
        let senders = Direction::BOTH.map(|direction| self.packet.sender(direction));
        let traffic = senders.map(|sender| self.traffic(sender));
        let (engine, worker, tasks) =
            (self.engine, &mut *self.worker, &mut self.work.pending.tasks);
        let is_urgent = worker.settings.mode == Mode::Ips && engine.blocks;
        for (frame, place) in self.state.session.frames().zip(0..=u16::MAX) {
            let (way, bytes) = (frame.direction.index(), frame.bytes());
            let groups = engine.groups.for_frame(frame.kind, frame.direction);
            let Some(seen) = frame.due(is_urgent) else {
                continue;
            };
            if groups.is_empty() || !worker.quota.admits_scans(groups.len()) {
                continue;
            }
            let mut planner = Planner {
                engine,
                profiles: &worker.profiles,
                quota: &worker.quota,
                traffic: traffic[way],
            };
            planner.traffic.recognition = Recognition::Known(frame.protocol);
            let target = Target::Frame(place, way as u8);
            for group in groups {
                let consider = |candidates: &[RuleId]| {
                    for id in planner.within_quota(candidates) {
                        planner.consider(id, target, bytes.len(), tasks);
                    }
                };
                group.scan(
                    bytes,
                    seen,
                    &mut worker.transformer,
                    worker.scratch.as_ref(),
                    consider,
                );
            }
            let stream = (self.state.detail.as_ref()).map(|it| &it.streams[senders[way].index()]);
            let remembered = stream.and_then(|stream| stream.frame_rules.get(&frame.id));
            for (rule, state) in remembered.into_iter().flat_map(|rules| rules.iter()) {
                if let Some(id) = engine
                    .resolve(rule)
                    .filter(|_| state != MatchState::Matched)
                {
                    tasks.push(planner.task(id, target, true, bytes.len()));
                }
            }
        }
    }

    /// The frame that `target` is, if it is one.
    pub(super) fn app_frame(&self, target: Target) -> Option<&AppFrame> {
        match target {
            Target::Frame(place, _) => self.state.session.frames().nth(place.into()),
            _ => None,
        }
    }

    pub(super) fn try_on_frame(
        &mut self,
        id: RuleId,
        side: Side,
        place: u16,
        matcher: &mut Matcher,
    ) {
        let (compiled, rule) = (&self.engine.rules[id.index()], self.engine.reference(id));
        let target = Target::Frame(place, self.packet.direction(side).index() as u8);
        let Some(frame) = self.state.session.frames().nth(place.into()) else {
            return;
        };
        let remembered =
            (self.stream(side)).and_then(|it| it.frame_rules.get(&frame.id)?.get(rule));
        if compiled.frame != Some(frame.kind) || remembered == Some(MatchState::Matched) {
            return;
        }
        let result = match self.answer(compiled, side, target) {
            CheckResult::Yes => examine(compiled, frame, matcher, &mut self.worker.transformer),
            CheckResult::NotNow if !frame.has_ended() => MatchResult::NotYet,
            CheckResult::NotNow | CheckResult::No => MatchResult::Never,
        };
        let is_urgent = self.worker.settings.mode == Mode::Ips && compiled.blocks();
        let state = match result {
            _ if matcher.time_limit.is_interrupted() => return,
            MatchResult::Never if remembered.is_none() => return,
            MatchResult::Never => None,
            MatchResult::NotYet => Some(MatchState::NeedsData),
            MatchResult::SoFar if !is_urgent => Some(MatchState::Provisional),
            MatchResult::SoFar | MatchResult::Certain => Some(MatchState::Matched),
        };
        let frame_id = frame.id;
        let rules = &mut self.state.detail().streams[side.index()].frame_rules;
        rules.entry(frame_id).or_default().set(rule, state);
        if state == Some(MatchState::Matched) {
            self.matched(id, side, ActionScope::Connection, target, matcher);
        }
    }

    /// Call it before they are released.
    #[inline]
    pub(super) fn forget_ended_frames(&mut self) {
        let state = &mut *self.state;
        if let Some(detail) = state
            .detail
            .as_mut()
            .filter(|_| state.session.marks_frames())
        {
            for frame in state.session.frames().filter(|frame| frame.has_ended()) {
                let sender = self.packet.sender(frame.direction);
                detail.streams[sender.index()].frame_rules.remove(&frame.id);
            }
        }
    }

    pub(super) fn log_frames(&mut self) {
        if !self.state.session.marks_frames() || !self.worker.logs.contains(Log::Frame) {
            return;
        }
        let is_tcp = self.packet.tuple.protocol == ip_proto::TCP;
        let record = |frame: &AppFrame| {
            let fields = Object::default().with("app_proto", frame.protocol.name());
            (
                frame.direction,
                fields.with("frame", frame_fields(frame, is_tcp)),
            )
        };
        let ended = self.state.session.frames().filter(|it| it.has_ended());
        for (direction, fields) in Vec::from_iter(ended.map(record)) {
            let log = Log::Frame;
            self.emit(self.packet.sender(direction), Body::Record { log, fields });
        }
    }
}

/// The worst result among the rule's searches of the frame.
fn examine(
    compiled: &Compiled,
    frame: &AppFrame,
    matcher: &mut Matcher,
    transformer: &mut Transformer,
) -> MatchResult {
    let mut worst = MatchResult::Certain;
    for search in &compiled.rule.searches {
        if !matches!(search.subject, Subject::Frame(_)) {
            continue;
        }
        if !frame.has_start() && !search.floats() {
            return MatchResult::Never;
        }
        let bytes = transformer.apply(&search.transforms, frame.bytes());
        worst = worst.min(match matcher.search(&search.steps, bytes) {
            result if frame.has_ended() => result.settled(),
            // What a transform makes of more bytes need not begin with what it made of these.
            MatchResult::Never if !search.transforms.is_empty() => MatchResult::NotYet,
            result => result,
        });
        if worst <= MatchResult::NotYet {
            break;
        }
    }
    worst
}
