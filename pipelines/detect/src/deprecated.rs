//! Names that an earlier release offered.

use crate::{Job, RejectFrames};

#[deprecated = "use `RejectFrames`"]
#[doc(hidden)]
pub type Refusal = RejectFrames;

impl Job {
    #[deprecated = "use `Job::take_from`"]
    #[doc(hidden)]
    pub fn take(&mut self) -> Self {
        let mut job = Self::default();
        job.take_from(self);
        job
    }

    #[deprecated = "use `Job::flow_queue`"]
    #[doc(hidden)]
    pub fn lane(&self) -> u64 {
        self.flow_queue()
    }
}
