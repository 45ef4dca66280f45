//! What is done at a ring, a port, a log or a rate limit that has no room.

/// Live traffic cannot be told to wait, and a capture can.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WhenFull {
    /// What does not fit is dropped and counted, and costs nobody's time.
    Drop,
    /// The input waits for room, so that nothing is lost.
    Wait,
}
