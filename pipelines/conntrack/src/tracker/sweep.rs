//! Frees the slots of connections that have expired. A lookup ignores those already.

use std::time::Duration;

use weir_measure::Timestamp;

use super::Tracker;
use crate::config::seconds;

const SWEEP_EVERY: Duration = Duration::from_millis(1);
/// A worker looks at this share of the table in a sweep, within these bounds.
const SWEEP_SHARE: u32 = 4096;
const SWEEP_SLOTS: (u32, u32) = (16, 512);

impl Tracker {
    /// Removes some of the connections that have expired. Call it between bursts, and when idle: it
    /// does a bounded amount of work, at most once a millisecond.
    #[inline]
    pub fn expire(&mut self, now: Timestamp) {
        let slots = self.table.slots();
        if slots > 0 && (now < self.swept || now >= self.swept + SWEEP_EVERY) {
            self.sweep(slots, now);
        }
    }

    #[inline(never)]
    fn sweep(&mut self, slots: u32, now: Timestamp) {
        // An idle worker calls less often, and does more each time.
        let due = now
            .since(self.swept)
            .as_millis()
            .clamp(1, SWEEP_SHARE.into()) as u32;
        let share = (slots / SWEEP_SHARE + 1).saturating_mul(due);
        self.swept = now;
        self.table
            .write()
            .expire(share.clamp(SWEEP_SLOTS.0, SWEEP_SLOTS.1), seconds(now));
    }
}
