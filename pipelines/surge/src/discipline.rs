//! The orders in which jobs can be served.

use std::fmt;
use std::str::FromStr;

use crate::Rank;
use crate::flow_queue::FlowQueue;

/// A queueing discipline. Only the first bounds what costly traffic displaces.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Discipline {
    /// Weighted shortest job first: the flow queue with the fewest cycles a byte.
    #[default]
    Wsjf,
    /// Shortest job first: the flow queue with the fewest cycles a packet.
    Sjf,
    /// Fair queueing: every flow queue gets the same share of cycles, by deficit round robin.
    Fq,
    /// First come, first served: one flow queue for all.
    Fcfs,
}

impl Discipline {
    /// Every policy.
    pub const ALL: [Self; 4] = [Self::Wsjf, Self::Sjf, Self::Fq, Self::Fcfs];

    /// The name that `--scheduler` takes.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Wsjf => "wsjf",
            Self::Sjf => "sjf",
            Self::Fq => "fq",
            Self::Fcfs => "fcfs",
        }
    }

    #[inline]
    pub(crate) fn flow_queue_key(self, connection: u64) -> u64 {
        if self == Self::Fcfs { 0 } else { connection }
    }

    #[inline]
    pub(crate) fn rank(self, flow_queue: &FlowQueue) -> Rank {
        match self {
            Self::Wsjf => Rank::of(flow_queue.cycles(), flow_queue.bytes()),
            Self::Sjf => Rank::of(flow_queue.cycles(), flow_queue.jobs()),
            Self::Fq | Self::Fcfs => Rank::default(),
        }
    }
}

impl fmt::Display for Discipline {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Discipline {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        Self::ALL
            .into_iter()
            .find(|discipline| discipline.name() == name)
            .ok_or("choose wsjf, sjf, fq or fcfs")
    }
}
