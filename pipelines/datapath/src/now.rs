//! The time that a datapath is handed.

use weir_measure::Timestamp;

use crate::frame::PacketBuffer;

/// The present time, and whose clock it is.
#[derive(Clone, Copy, Debug)]
pub enum Now {
    /// By the machine's clock. Every frame of a burst arrived at this time.
    Live(Timestamp),
    /// By a capture's clock: the time of its latest frame. Each frame has a time of its own.
    Capture(Timestamp),
}

impl Now {
    /// The present time.
    #[inline]
    pub fn time(self) -> Timestamp {
        let (Self::Live(time) | Self::Capture(time)) = self;
        time
    }

    /// When a frame that is being handled now arrived.
    #[inline]
    pub fn arrival_of(self, frame: &impl PacketBuffer) -> Timestamp {
        match self {
            Self::Live(time) => time,
            Self::Capture(_) => frame.captured_at(),
        }
    }
}
