//! Paces the round of the megaflows that credits their traffic and evicts the idle ones.

use std::ops::Range;
use std::time::Duration;

use weir_measure::Timestamp;

/// Every slot is visited this often, a few at a time, so that no burst waits long.
const LAP: Duration = Duration::from_millis(500);
const STEP: Duration = Duration::from_micros(250);
const MOST_PER_STEP: usize = 512;
/// When somebody is waiting for exact counters.
const SETTLING_STEP: usize = 64;

#[derive(Debug, Default)]
pub(super) struct Sweep {
    next_slot: usize,
    last_step: Timestamp,
    /// The part of a slot's visit that is due and not yet made, in slots times nanoseconds.
    owed: u64,
    /// The slots still to visit for counters to be exact as of the last request.
    unsettled: Range<usize>,
}

impl Sweep {
    pub fn start_settling(&mut self, slots: usize) {
        self.unsettled = 0..slots;
    }

    #[inline]
    pub fn is_settled(&self) -> bool {
        self.unsettled.is_empty()
    }

    #[inline]
    pub fn is_due(&self, now: Timestamp) -> bool {
        !self.is_settled() || now < self.last_step || now.since(self.last_step) >= STEP
    }

    /// The slots to visit now, out of so many, and whether they end a lap.
    pub fn step(&mut self, slots: usize, now: Timestamp) -> (Range<usize>, bool) {
        if !self.is_settled() {
            let start = self.unsettled.start;
            self.unsettled.start = (start + SETTLING_STEP).min(self.unsettled.end);
            return (start..self.unsettled.start, false);
        }
        let elapsed = now.since(self.last_step).min(LAP);
        let lap = LAP.as_nanos() as u64;
        self.last_step = now;
        self.owed += slots as u64 * elapsed.as_nanos() as u64;
        let due = ((self.owed / lap) as usize).min(MOST_PER_STEP);
        self.owed %= lap;
        let range = self.next_slot..(self.next_slot + due).min(slots);
        let ends_lap = range.end == slots;
        self.next_slot = if ends_lap { 0 } else { range.end };
        (range, ends_lap)
    }
}
