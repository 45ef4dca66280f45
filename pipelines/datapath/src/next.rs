//! The values that one stage hands the next.

use std::ops::Range;

use weir_detect::{Job, Verdict};
use weir_measure::Cycles;
use weir_switch::Decision;

/// Adjacent segments with one verdict.
pub(crate) type Run = (Range<usize>, Verdict);

/// A frame, as it came, with what the switch has decided for it so far.
pub(crate) struct Classified<F> {
    pub frame: F,
    pub decision: Decision,
}

/// Where a packet goes. It never goes back to an earlier stage.
#[must_use]
pub(crate) enum Next<'a> {
    Upcall,
    /// Once more, for a frame that has been recirculated.
    Steering,
    Blocklists,
    Inspection,
    Actions(Verdict),
    /// To the actions, in parts: these segments have verdicts against them, and the others go on.
    Cut(Box<[Run]>),
    /// Into the scheduler.
    Freeze(Awaited<'a>),
}

/// The three kinds of waiting.
pub(crate) enum Awaited<'a> {
    /// An upcall with this estimate. One of zero is a turn behind another frame's.
    Upcall(Cycles),
    /// A blocklist's answer, for which the scheduler's next ticket has been left there.
    Lookup,
    Verdict(&'a mut Job),
}
