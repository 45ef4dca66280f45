//! A packet in the surge queue: all that is needed to go on with it.

use weir_switch::Decision;

use super::host_pairs::HostPair;
use super::jobs::JobId;

/// How many times the flow tables had changed when a packet began to wait.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Generation(pub u64);

impl Generation {
    /// Before any tables, so that a packet of it is always stale.
    pub const NONE: Self = Self(0);
    pub const FIRST: Self = Self(1);
}

pub(crate) struct Frozen<F> {
    pub frame: F,
    pub wait: Wait,
}

/// What a frame waits for.
pub(crate) enum Wait {
    /// An upcall, or its turn behind a frame that needs one.
    Upcall(Decision, HostPair),
    /// Its verdict, after which the switch's decision applies.
    Verdict(JobId, Decision, Generation),
    /// Inspection alone, in IDS mode: the frame itself has been forwarded.
    Copy(JobId),
}

impl Wait {
    #[inline]
    pub fn job(&self) -> Option<JobId> {
        match *self {
            Self::Upcall(..) => None,
            Self::Verdict(job, ..) | Self::Copy(job) => Some(job),
        }
    }

    /// Whether the frame itself waits, and not a copy.
    #[inline]
    pub(super) fn holds_its_frame(&self) -> bool {
        !matches!(self, Self::Copy(_))
    }

    /// Whether it waits only to stay behind another, and costs what it would have cost on arrival.
    #[inline]
    pub(super) fn is_follower(&self) -> bool {
        match self {
            Self::Upcall(decision, _) => !decision.is_miss(),
            Self::Verdict(_, decision, _) => !decision.inspect(),
            Self::Copy(_) => false,
        }
    }
}
