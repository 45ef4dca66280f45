//! Why a queue is not in its device.

use crate::wire::verdict;

/// Why a queue is not in its device.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    /// No answer came in time.
    #[error("the device does not answer")]
    Silent,
    /// So many packets came during one round trip that more would have been lost.
    #[error("the device is not keeping up with the traffic")]
    Late,
    /// The device no longer knows the session.
    #[error("the device has been reset, or another host has taken it")]
    Reset,
    /// A request or a reply is missing.
    #[error("a frame was lost or garbled")]
    Lost,
    /// An answer is not one that the queue's entries allow.
    #[error("the device gave a wrong answer")]
    Wrong,
    /// The device is of another make.
    #[error("the device is too small or speaks another version; flash it from `make bitstream`")]
    Unsuitable,
}

impl Fault {
    pub(crate) const ALL: [Self; 6] = [
        Self::Silent,
        Self::Late,
        Self::Reset,
        Self::Lost,
        Self::Wrong,
        Self::Unsuitable,
    ];

    /// A word for metric labels.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Silent => "silent",
            Self::Late => "late",
            Self::Reset => "reset",
            Self::Lost => "lost_frame",
            Self::Wrong => "wrong_answer",
            Self::Unsuitable => "unsuitable",
        }
    }

    /// What a verdict that refuses a request says.
    pub(crate) fn of_verdict(verdict: u8) -> Self {
        match verdict {
            verdict::NO_SESSION => Self::Reset,
            verdict::GAP => Self::Lost,
            _ => Self::Unsuitable,
        }
    }
}
