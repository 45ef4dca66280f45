//! The cache and the lookups that a simulation assumes.

use std::time::Duration;

use crate::{Shape, Ticks};

/// The longest lookup, in steps. With it, the total latency of any trace fits in 64 bits.
pub const MAX_Z: Ticks = u32::MAX as Ticks;

/// The cache that is simulated.
#[derive(Clone, Copy, Debug)]
pub struct Setup {
    pub(super) size: usize,
    pub(super) z: Ticks,
    /// The most evicted keys whose aggregate delay MAD remembers. At first there is no limit.
    pub history: usize,
    /// How long BELATEDLY's solver may take. At first there is no limit.
    pub time_limit: Duration,
}

impl Setup {
    /// A cache of `size` keys, at least one, whose lookups take `z` steps, from one to [`MAX_Z`].
    pub fn new(size: usize, z: Ticks) -> Self {
        Self {
            size: size.max(1),
            z: z.clamp(1, MAX_Z),
            history: usize::MAX,
            time_limit: Duration::MAX,
        }
    }

    pub(super) fn shape(self) -> Shape {
        Shape {
            entries: self.size,
            history: self.history,
            delay: self.z,
        }
    }
}
