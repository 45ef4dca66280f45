//! The size of a surge queue.

/// How much may wait. Beyond either limit, jobs are shed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// The number of jobs.
    pub jobs: usize,
    /// The sum of their packets' lengths.
    pub bytes: u64,
}

impl Limits {
    /// These limits, lowered to suit a rank queue of `capacity`, which must hold stale entries too.
    pub fn within(self, capacity: usize) -> Self {
        Self {
            jobs: self.jobs.min(capacity / 2),
            ..self
        }
    }

    /// The most that is ever held. The room above the limits takes the arrivals that come while
    /// the queue is being asked what to shed.
    pub const fn ceiling(self) -> Self {
        Self {
            jobs: self.jobs + self.jobs / 8 + 1,
            bytes: self.bytes + self.bytes / 8,
        }
    }
}
