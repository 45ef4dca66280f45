//! The state that a worker's inspections share.

use hyperscan::Scratch;
use weir_measure::Timestamp;
use weir_protocols::Parsers;
use weir_stream::{Direction, Tuple};

use super::quota::Quota;
use crate::costs::RuleProfile;
use crate::counts::Counts;
use crate::matching::Transformer;
use crate::reload::{Generation, Reloads};
use crate::state::State;
use crate::{Disposition, Engine, Mode, OverLimit, Settings};

/// What a worker keeps for all of its connections.
pub(crate) struct WorkerState {
    pub settings: Settings,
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

    pub fn drops_over_limit(&self) -> bool {
        self.over_limit == OverLimit::Drop && self.settings.mode == Mode::Ips
    }
}
