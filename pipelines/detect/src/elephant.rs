//! Tells when one direction of a connection has become an elephant flow.

use std::collections::VecDeque;

use weir_rules::Rate;

#[derive(Debug, Default)]
pub(crate) struct RateTracker {
    /// For each second of the interval that had a packet, the bytes that had been sent before it.
    seconds: VecDeque<(u64, u64)>,
    total: u64,
    /// It stays one, however it slows down.
    pub is_elephant: bool,
}

impl RateTracker {
    /// Notes that `total` bytes have been sent by this `second`.
    pub fn update(&mut self, second: u64, total: u64, rate: Rate) {
        if self.is_elephant {
            return;
        }
        let before = std::mem::replace(&mut self.total, total);
        if self.seconds.back().is_none_or(|last| last.0 < second) {
            self.seconds.push_back((second, before));
        }
        let is_past = |it: &(u64, u64)| it.0 + u64::from(rate.seconds) <= second;
        while self.seconds.front().is_some_and(is_past) {
            self.seconds.pop_front();
        }
        let start = self.seconds.front().map_or(before, |first| first.1);
        if total.saturating_sub(start) >= rate.bytes {
            (self.is_elephant, self.seconds) = (true, VecDeque::new());
        }
    }

    pub fn heap_bytes(&self) -> usize {
        self.seconds.capacity() * size_of::<(u64, u64)>()
    }
}
