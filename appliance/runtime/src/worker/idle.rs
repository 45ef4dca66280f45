//! Lets a worker with nothing to do give up its core.

use std::time::{Duration, Instant};
use std::{hint, thread};

/// A worker polls without pause for this long after its last frame.
const SPIN: Duration = Duration::from_millis(2);
/// After that it sleeps this long between polls. A queue of 2,048 frames outlasts it at 10 Gbit/s.
const SLEEP: Duration = Duration::from_micros(50);

pub struct IdleBackoff {
    busy_poll: bool,
    idle_since: Option<Instant>,
}

impl IdleBackoff {
    pub fn new(busy_poll: bool) -> Self {
        Self {
            busy_poll,
            idle_since: None,
        }
    }

    #[inline]
    pub fn after_round(&mut self, is_busy: bool) {
        if is_busy {
            self.idle_since = None;
        } else if self.busy_poll
            || self.idle_since.get_or_insert_with(Instant::now).elapsed() < SPIN
        {
            hint::spin_loop();
        } else {
            thread::sleep(SLEEP);
        }
    }
}
