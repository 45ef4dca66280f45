//! What a controller has told a port not to do.

use crate::DropReason;

/// OpenFlow 1.3's configuration of a port. The default forbids nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PortConfig(u8);

impl PortConfig {
    /// The port is shut: it neither receives nor sends.
    pub const DOWN: Self = Self(1);
    /// What it receives is dropped.
    pub const NO_RECEIVE: Self = Self(1 << 2);
    /// What it is to send is dropped.
    pub const NO_FORWARD: Self = Self(1 << 5);
    /// What it receives is not shown to controllers.
    pub const NO_PACKET_IN: Self = Self(1 << 6);

    /// From OpenFlow's bits, if it defines them all.
    pub fn from_bits(bits: u32) -> Option<Self> {
        let known = Self::DOWN.0 | Self::NO_RECEIVE.0 | Self::NO_FORWARD.0 | Self::NO_PACKET_IN.0;
        (bits & !u32::from(known) == 0).then_some(Self(bits as u8))
    }

    /// As OpenFlow has it.
    pub fn bits(self) -> u32 {
        self.0.into()
    }

    /// Whether it has this flag.
    #[inline]
    pub fn has(self, flag: Self) -> bool {
        self.0 & flag.0 != 0
    }

    /// The same, with the flags of `mask` as `new` has them.
    #[must_use]
    pub fn changed(self, new: Self, mask: Self) -> Self {
        Self(self.0 & !mask.0 | new.0 & mask.0)
    }

    /// Why a frame that comes in by the port is dropped, if it is.
    pub fn rx_refusal(self) -> Option<DropReason> {
        self.refusal(Self::NO_RECEIVE, DropReason::NoReceive)
    }

    /// Why no frame leaves by the port, if none does.
    #[inline]
    pub fn tx_refusal(self) -> Option<DropReason> {
        self.refusal(Self::NO_FORWARD, DropReason::NoForward)
    }

    #[inline]
    fn refusal(self, flag: Self, reason: DropReason) -> Option<DropReason> {
        match self.has(Self::DOWN) {
            true => Some(DropReason::PortDown),
            false => self.has(flag).then_some(reason),
        }
    }
}
