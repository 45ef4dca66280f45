//! The state that a worker's inspections share.

use hyperscan::Scratch;
use weir_measure::Timestamp;
use weir_protocols::{AppProto, Buffer, EveFormat, FrameSet, Log, LogSet, Parsers};
use weir_stream::{Direction, Tuple};

use super::quota::Quota;
use crate::costs::RuleProfile;
use crate::counts::Counts;
use crate::event::Event;
use crate::matching::Transformer;
use crate::reload::{Generation, Reloads};
use crate::state::State;
use crate::{Disposition, Engine, Mode, Options, OverLimit, Settings};

/// What a worker keeps for all of its connections.
pub(crate) struct WorkerState {
    pub settings: Settings,
    /// Those of the settings.
    pub logs: LogSet,
    pub options: Options,
    pub over_limit: OverLimit,
    /// Until then, a connection that is picked up midstream may be one that had to be forgotten.
    pub evictions_matter_until: Timestamp,
    /// Until then, the table may hold a connection that is blocked and not pinned.
    pub blocks_matter_until: Timestamp,
    pub reloads: Reloads,
    pub scratch: Option<Scratch>,
    pub parsers: Parsers,
    pub transformer: Transformer,
    /// By rule.
    pub profiles: Vec<RuleProfile>,
    pub quota: Quota,
    pub counts: Counts,
    /// Empty between calls. See [`variables`](super::variables).
    pub held_alerts: Vec<Event>,
}

impl WorkerState {
    /// Lifts a connection's block or pass, unless it holds under the rules that have come since `seen`.
    /// `tuple` is sent in `direction`. Returns whether its streams have to start anew.
    #[cold]
    pub fn review(
        &mut self,
        state: &mut State,
        tuple: &Tuple,
        direction: Direction,
        seen: Generation,
        engine: &Engine,
    ) -> bool {
        let tuple = match direction {
            Direction::ToServer => *tuple,
            Direction::ToClient => tuple.reversed(),
        };
        let lifts = state.disposition() != Disposition::Inspect
            && !(self.reloads).upholds(&state.decision, &tuple, seen, engine, self.settings.mode);
        self.counts.lifted += u64::from(lifts);
        lifts && state.lift()
    }

    /// Has the parsers fill what rules read, and what the records and alerts are made from.
    pub fn instruct_parsers(&mut self, engine: &Engine) {
        let in_alerts = (AppProto::ALL.iter().copied())
            .filter(|_| self.options.parsing.format == EveFormat::V8)
            .filter(|&protocol| engine.parsed.contains(protocol) || engine.named.contains(protocol))
            .filter_map(AppProto::log);
        let recorded = Vec::from_iter(self.settings.logs.iter().copied().chain(in_alerts));
        let reads_files = [
            Buffer::FileData,
            Buffer::FileName,
            Buffer::FileSize,
            Buffer::FileStore,
        ]
        .into_iter()
        .any(|buffer| engine.wanted.contains(buffer));
        let describes_files = recorded.contains(&Log::Files)
            || reads_files && self.options.parsing.format == EveFormat::V8;
        let needed = (recorded
            .iter()
            .chain(describes_files.then_some(&Log::Files)))
        .flat_map(|log| log.needs().iter().copied())
        .chain(self.options.gathered.needs())
        .chain(self.options.parsing.files.needs(describes_files));
        (self.parsers).set_wanted(engine.wanted.iter().chain(needed).collect());
        self.parsers
            .set_frames(match recorded.contains(&Log::Frame) {
                true => FrameSet::all(),
                false => engine.frames,
            });
        let is_v8 = self.options.parsing.format == EveFormat::V8;
        (self.parsers).compare_directions(is_v8 || engine.groups.reads_detection_events);
        self.parsers.set_events(engine.events);
        self.parsers.set_recorded(recorded, engine.watched);
    }

    pub fn drops_over_limit(&self) -> bool {
        self.over_limit == OverLimit::Drop && self.settings.mode == Mode::Ips
    }
}
