//! What a datapath and its scheduler are built from.

use std::sync::Arc;
use std::time::Duration;

use weir_detect::{Engine, Options, OverLimit, Settings, Verdict};
use weir_measure::CycleCounter;
use weir_packet::DropReason;
use weir_surge::Discipline;
use weir_switch::Tables;

/// The stages of one worker.
#[derive(Clone)]
pub struct Config {
    /// The flow tables to start with.
    pub tables: Arc<Tables>,
    /// The bounds of the switch's caches.
    pub caches: weir_switch::Limits,
    /// Without this, no frame is inspected.
    pub inspection: Option<InspectionConfig>,
    /// What the cost of work is measured with.
    pub counter: CycleCounter,
}

/// How frames are inspected.
#[derive(Clone)]
pub struct InspectionConfig {
    /// The rules to start with.
    pub engine: Arc<Engine>,
    /// What the operator has chosen.
    pub settings: Settings,
    /// The rest of that.
    pub options: Options,
    /// What becomes of a connection that a limit keeps rules from seeing all of.
    pub over_limit: OverLimit,
    /// Whether each rule is timed when a frame runs to completion. Under a scheduler it always is.
    pub profiles_rules: bool,
}

/// How packets wait for a worker's time.
#[derive(Clone, Copy, Debug)]
pub struct QueueConfig {
    /// The order in which they are served and shed.
    pub discipline: Discipline,
    /// How many may wait.
    pub limits: weir_surge::Limits,
    /// What becomes of one that is shed while it waits for its verdict.
    pub overload: Overload,
    /// A job that has waited for longer is shed.
    pub deadline: Duration,
    /// A connection whose packets keep waiting longer than this for their verdicts is told to slow down,
    /// and so are those that keep a port flooded. `None` is for senders that cannot hear it, as in a
    /// capture. It has no effect while every port is in IDS mode, which drops nothing.
    pub target: Option<Duration>,
}

/// What IPS mode does with a packet that it had no time to inspect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Overload {
    /// Fail closed.
    Drop,
    /// Fail open.
    Forward,
}

impl Overload {
    pub(crate) fn verdict(self) -> Verdict {
        match self {
            Self::Drop => Verdict::Drop(DropReason::Shed),
            Self::Forward => Verdict::Forward,
        }
    }
}
