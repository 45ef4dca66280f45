//! Bounds the events that traffic can cause with no rule's help.

use weir_measure::Timestamp;

/// Admits `PER_SECOND` events in each second of the packets' time.
#[derive(Debug, Default)]
pub(crate) struct RateLimit<const PER_SECOND: u32> {
    second: u64,
    admitted: u32,
    /// How many it has turned away.
    pub omitted: u64,
}

impl<const PER_SECOND: u32> RateLimit<PER_SECOND> {
    pub fn admits(&mut self, now: Timestamp) -> bool {
        if now.as_secs() > self.second {
            (self.second, self.admitted) = (now.as_secs(), 0);
        }
        let admits = self.admitted < PER_SECOND;
        match admits {
            true => self.admitted += 1,
            false => self.omitted += 1,
        }
        admits
    }
}
