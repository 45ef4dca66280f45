//! Keeps a queue that is mostly empty, and takes a system call to poll, from slowing the others of its worker.

use std::time::{Duration, Instant};

/// Less than an idle worker sleeps, so that one polls on every round.
const PAUSE: Duration = Duration::from_micros(40);

#[derive(Default)]
pub struct Throttle {
    paused_until: Option<Instant>,
}

impl Throttle {
    /// Calls `poll`, which tells whether it has found anything, unless it has just found nothing.
    pub fn poll(&mut self, poll: impl FnOnce() -> bool) {
        if self.paused_until.is_none_or(|end| Instant::now() >= end) {
            self.paused_until = (!poll()).then(|| Instant::now() + PAUSE);
        }
    }
}
