//! The three things that every stage measures: the time, the processor's effort and its own counts.
//!
//! A stage never reads the wall clock. It is handed a [`Timestamp`], so a capture replays the same
//! way on every run. [`Cycles`] decide only the order of work, never its result.

#![forbid(unsafe_code)]

mod cycles;
mod delays;
mod deprecated;
mod stats;
mod time;

pub use cycles::{CycleCounter, Cycles};
pub use delays::Delays;
#[allow(deprecated)]
pub use deprecated::*;
pub use stats::{Kind, Label, Metric, Stat, Stats};
pub use time::{ClockStep, Timestamp};
