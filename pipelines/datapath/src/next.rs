//! The value that one stage hands the next.

use weir_detect::Verdict;
use weir_switch::Decision;

/// A frame, as it came, with what the switch has decided for it so far.
pub(crate) struct Classified<F> {
    pub frame: F,
    pub decision: Decision,
}

/// The stage that a packet goes to. It never goes back to an earlier one.
#[must_use]
pub(crate) enum Next<F> {
    Upcall(Classified<F>),
    Blocklists(Classified<F>),
    Inspection(Classified<F>),
    Actions(Classified<F>, Verdict),
    /// The packet is with the scheduler, or was a copy that has served its purpose.
    Nothing,
}
