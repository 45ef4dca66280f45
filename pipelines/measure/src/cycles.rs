//! Processor effort, spent or estimated.

use std::iter::Sum;
use std::ops::{Add, AddAssign, Sub, SubAssign};

/// Ticks of the processor's time-stamp counter. Senders influence estimates, so sums saturate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cycles(pub u64);

impl Cycles {
    /// No effort.
    pub const ZERO: Self = Self(0);
    /// As an allowance: run to the end.
    pub const UNLIMITED: Self = Self(u64::MAX);

    /// The counter's present value. Reading it takes a few dozen cycles.
    #[inline]
    pub fn now() -> Self {
        Self(safe_arch::read_timestamp_counter())
    }

    /// The cycles since this reading of [`Cycles::now`].
    #[inline]
    pub fn elapsed(self) -> Self {
        Self::now() - self
    }
}

/// Where readings of [`Cycles`] come from. A test hands in its own, and gets the same order of work
/// on every run.
#[derive(Clone, Copy, Debug)]
pub enum CycleCounter {
    /// The processor's time-stamp counter.
    Tsc,
    /// One that stands still, for work whose cost nobody asks about.
    Stopped,
    /// Whatever this gives.
    Simulated(fn() -> Cycles),
}

impl CycleCounter {
    /// Its present value.
    #[inline]
    pub fn now(self) -> Cycles {
        match self {
            Self::Tsc => Cycles::now(),
            Self::Stopped => Cycles::ZERO,
            Self::Simulated(read) => read(),
        }
    }
}

impl Add for Cycles {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl Sub for Cycles {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl AddAssign for Cycles {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Cycles {
    #[inline]
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

impl Sum for Cycles {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::ZERO, Add::add)
    }
}
