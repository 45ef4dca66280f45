//! What the switch has decided for a frame, and what became of it.

use weir_packet::DropReason;

use crate::{Frame, Metadata, PortId};

/// The most frames that are classified together. Longer slices are taken in parts.
pub const MAX_BURST: usize = 64;

/// The result of classifying one frame.
///
/// It may be kept for any length of time. It notes the state of the caches that it came from, and
/// [`Switch::execute`](crate::Switch::execute) classifies the frame again if that has changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Decision {
    pub(crate) outcome: Outcome,
    /// Where the megaflow was.
    pub(crate) slot: u32,
    /// Which tables it was made under. No tables have epoch 0.
    pub(crate) epoch: u32,
    /// How many megaflows had been evicted by then.
    pub(crate) evictions: u32,
}

impl Decision {
    /// The caches have no answer.
    pub const MISS: Self = Self {
        outcome: Outcome(0),
        slot: 0,
        epoch: 0,
        evictions: 0,
    };

    /// For a frame that is only looked at, whatever the tables say: it is inspected, and goes nowhere.
    pub const TAP: Self = Self {
        outcome: Outcome((DropReason::Tap as u32) << Outcome::REASON_SHIFT | Outcome::INSPECT),
        epoch: u32::MAX,
        ..Self::MISS
    };

    /// For a frame that another worker's flows have counted. It is out of date.
    pub const COUNTED: Self = Self {
        epoch: u32::MAX,
        ..Self::MISS
    };

    /// Whether the frame needs an [upcall](crate::Switch::upcall).
    #[inline]
    pub fn is_miss(&self) -> bool {
        self.epoch == 0
    }

    /// Whether the frame is to be inspected: its flow neither drops it nor has `bypass`.
    #[inline]
    pub fn inspect(&self) -> bool {
        self.outcome.inspect()
    }

    /// Whether its actions have a `ct`.
    #[inline]
    pub fn tracks(&self) -> bool {
        self.outcome.zone().is_some()
    }

    /// Whether another pass settles if the frame is inspected: a later one, since this sends it nowhere
    /// but round again, or an earlier one on which it was.
    #[inline]
    pub fn is_settled_elsewhere(&self) -> bool {
        self.outcome.0 & (Outcome::ELSEWHERE | Outcome::INSPECT) == Outcome::ELSEWHERE
    }

    /// The same for a frame that has been inspected on an earlier pass, if it has.
    #[inline(always)]
    pub(crate) fn once_for(mut self, frame: &impl Frame) -> Self {
        if frame.metadata().is_some_and(Metadata::is_inspected) {
            self.outcome.0 = self.outcome.0 & !Outcome::INSPECT | Outcome::ELSEWHERE;
        }
        self
    }

    /// The same for a part of its frame, which is classified afresh and is not counted again.
    #[must_use]
    pub fn outdated(self) -> Self {
        let epoch = if self.is_miss() { 0 } else { u32::MAX };
        Self { epoch, ..self }
    }

    /// The same for a frame that is to be inspected whatever its flow says.
    #[must_use]
    pub fn inspected(self) -> Self {
        let outcome = Outcome(self.outcome.0 | Outcome::INSPECT | Outcome::OVERRULED);
        Self { outcome, ..self }
    }

    /// The same for a frame that needs no inspection on this pass or a later one, since it has had its turn.
    #[must_use]
    pub fn waived(self) -> Self {
        let outcome = Outcome(self.outcome.0 & !Outcome::INSPECT | Outcome::WAIVED);
        Self { outcome, ..self }
    }

    /// The same for one that the policy of its ports exempts.
    #[must_use]
    pub fn exempted(self) -> Self {
        let outcome = Outcome(self.waived().outcome.0 | Outcome::EXEMPT);
        Self { outcome, ..self }
    }

    /// Whether it is [waived](Self::waived) or [exempted](Self::exempted).
    #[inline]
    pub fn is_waived(&self) -> bool {
        self.outcome.0 & Outcome::WAIVED != 0
    }

    /// Whether it is the latter.
    #[inline]
    pub fn is_exempted(&self) -> bool {
        self.outcome.0 & Outcome::EXEMPT != 0
    }

    /// Whether it is [inspected](Self::inspected) against its flow.
    #[inline]
    pub fn is_overruled(&self) -> bool {
        self.outcome.0 & Outcome::OVERRULED != 0
    }
}

/// How a frame is to be dealt with. The commonest ways need no program.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Route {
    Output(PortId),
    Drop(DropReason),
    /// Run the megaflow's program. If it sends nothing and has no better reason, this is why.
    Program(DropReason),
}

/// A [`Route`] and whether to inspect, packed to fit a megaflow's first cache line. The low 16 bits
/// are the port of an output, or the zone of a program's first `ct`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(transparent)]
pub(crate) struct Outcome(u32);

impl Outcome {
    const OUTPUT: u32 = 1 << 16;
    const PROGRAM: u32 = 1 << 17;
    const INSPECT: u32 = 1 << 18;
    const TRACKS: u32 = 1 << 19;
    const ELSEWHERE: u32 = 1 << 20;
    const OVERRULED: u32 = 1 << 21;
    const WAIVED: u32 = 1 << 22;
    const EXEMPT: u32 = 1 << 23;
    const REASON_SHIFT: u32 = 24;

    pub fn new(route: Route, inspect: bool) -> Self {
        let route = match route {
            Route::Output(port) => Self::OUTPUT | u32::from(port.0),
            Route::Drop(reason) => (reason as u32) << Self::REASON_SHIFT,
            Route::Program(reason) => Self::PROGRAM | (reason as u32) << Self::REASON_SHIFT,
        };
        Self(route | if inspect { Self::INSPECT } else { 0 })
    }

    /// See [`Decision::is_settled_elsewhere`].
    pub fn settled_elsewhere(self, is_so: bool) -> Self {
        Self(self.0 | if is_so { Self::ELSEWHERE } else { 0 })
    }

    /// The same for a program that tracks connections, if it does.
    pub fn tracking(self, zone: Option<u16>) -> Self {
        Self(self.0 | zone.map_or(0, |zone| Self::TRACKS | u32::from(zone)))
    }

    #[inline]
    pub fn zone(self) -> Option<u16> {
        (self.0 & Self::TRACKS != 0).then_some(self.0 as u16)
    }

    #[inline]
    pub fn route(self) -> Route {
        let reason = || DropReason::ALL[(self.0 >> Self::REASON_SHIFT) as usize];
        if self.0 & Self::OUTPUT != 0 {
            Route::Output(PortId(self.0 as u16))
        } else if self.0 & Self::PROGRAM != 0 {
            Route::Program(reason())
        } else {
            Route::Drop(reason())
        }
    }

    #[inline]
    pub fn inspect(self) -> bool {
        self.0 & Self::INSPECT != 0
    }
}

/// What became of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    /// At least one copy went out of a port, or was recirculated.
    Forwarded,
    /// It was [discarded](crate::Egress::discard), with the reason.
    Dropped,
}
