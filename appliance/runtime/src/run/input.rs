//! The two kinds of input, and all that follows from which one a run has.

use crate::backpressure::WhenFull;
use crate::clock::Clock;
use crate::ports::{Kind, PortSpec};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Input {
    /// Some port sets its own pace, so weir keeps up or sheds.
    Live,
    /// Every input is a capture without a speed. weir sets the pace, loses nothing, and gives the
    /// same result on every run.
    Captures,
}

impl Input {
    pub fn of(specs: &[PortSpec]) -> Self {
        let is_paced = |spec: &PortSpec| {
            spec.is_live() || matches!(spec.kind, Kind::Pcap { speed: Some(_), .. })
        };
        let reads = |spec: &PortSpec| matches!(spec.kind, Kind::Pcap { input: Some(_), .. });
        match !specs.iter().any(is_paced) && specs.iter().any(reads) {
            true => Self::Captures,
            false => Self::Live,
        }
    }

    /// The clock of packets and events.
    pub fn clock(self) -> Clock {
        match self {
            Self::Live => Clock::machine(),
            Self::Captures => Clock::Capture(Default::default()),
        }
    }

    pub fn when_full(self) -> WhenFull {
        match self {
            Self::Live => WhenFull::Drop,
            Self::Captures => WhenFull::Wait,
        }
    }

    /// Whether packets wait in a surge queue. Otherwise each runs to completion.
    pub fn is_scheduled(self) -> bool {
        self == Self::Live
    }

    /// Workers that read captures keep their own time, and so time flows out themselves.
    pub fn has_control_time_out_flows(self) -> bool {
        self == Self::Live
    }

    /// A worker that sets its own pace may wait for as long as it likes.
    pub fn stall_limit(self, chosen: u32) -> u32 {
        match self {
            Self::Live => chosen,
            Self::Captures => 0,
        }
    }
}
