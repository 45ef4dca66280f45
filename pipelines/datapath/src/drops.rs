//! Counts dropped frames by their reason.

use weir_measure::Stats;
use weir_packet::DropReason;

use crate::metrics::DROPS;

/// A count for every [`DropReason`].
#[derive(Clone, Debug)]
pub struct DropCounts([u64; DropReason::ALL.len()]);

impl Default for DropCounts {
    fn default() -> Self {
        Self([0; _])
    }
}

impl DropCounts {
    /// Counts this many more frames.
    #[inline]
    pub fn add(&mut self, reason: DropReason, frames: usize) {
        self.0[reason as usize] += frames as u64;
    }

    /// Adds every count to `stats`, those that are zero too.
    pub fn report(&self, stats: &mut Stats) {
        for (reason, count) in DropReason::ALL.iter().zip(self.0) {
            stats.add(&DROPS, &[("reason", reason.name())], count);
        }
    }
}
