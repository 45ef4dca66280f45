//! The state that a worker's inspections share.

use hyperscan::Scratch;
use weir_protocols::Parsers;

use super::quota::Quota;
use crate::Settings;
use crate::costs::RuleProfile;
use crate::counts::Counts;
use crate::matching::Transformer;

/// What a worker keeps for all of its connections.
pub(crate) struct WorkerState {
    pub settings: Settings,
    pub scratch: Option<Scratch>,
    pub parsers: Parsers,
    pub transformer: Transformer,
    /// By rule.
    pub profiles: Vec<RuleProfile>,
    pub quota: Quota,
    pub counts: Counts,
}
