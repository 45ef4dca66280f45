//! The ways in which BELATEDLY can fail.

use std::time::Duration;

/// The most decisions in a network that is given to the solver.
pub const MAX_DECISIONS: usize = 50_000;

/// Why BELATEDLY has no result.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unsolved {
    /// The trace was refused before any solving.
    #[error(
        "the trace is too large for belatedly, which takes at most {MAX_DECISIONS} decisions: its first {fitting} requests have that many"
    )]
    TooLarge {
        /// This many requests from the start of the trace would be accepted.
        fitting: usize,
    },
    /// The solver was stopped.
    #[error("belatedly found no solution within {0:?}")]
    OutOfTime(Duration),
    /// The solver gave up.
    #[error("the HiGHS solver failed: {0}")]
    Solver(String),
}
