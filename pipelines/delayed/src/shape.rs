//! The sizes of a cache.

use crate::Ticks;

/// The sizes of a [`Cache`](crate::Cache).
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    /// The most answers, which is taken to be at least one.
    pub entries: usize,
    /// The most evicted keys whose aggregate delay is remembered. Only MAD has a use for them.
    pub history: usize,
    /// How long a lookup is thought to take until one has been timed.
    pub delay: Ticks,
}
