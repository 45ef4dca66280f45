//! Names from earlier releases, kept so that programs written against them still build.

use weir_measure::Timestamp;

use crate::{Decision, Frame, Switch};

impl Switch {
    #[deprecated(note = "renamed to `upcall`")]
    #[doc(hidden)]
    pub fn walk(&mut self, frame: &impl Frame, now: Timestamp) -> Decision {
        self.upcall(frame, now)
    }
}
