//! Lets a worker with nothing to do give up its core.

use std::time::{Duration, Instant};
use std::{hint, thread};

/// A worker polls without pause for this long after its last frame.
const SPIN: Duration = Duration::from_millis(2);
/// After that it sleeps this long between polls. A queue of 2,048 frames outlasts it at 10 Gbit/s.
const SLEEP: Duration = Duration::from_micros(50);

/// How readily a worker leaves its core to others.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum CoreUse {
    BusyPoll,
    Pinned,
    /// The kernel places it among the guests, from which it would take the time that it spins.
    Shared,
}

impl CoreUse {
    pub fn new(busy_poll: bool, is_pinned: bool) -> Self {
        match (busy_poll, is_pinned) {
            (true, _) => Self::BusyPoll,
            (false, true) => Self::Pinned,
            (false, false) => Self::Shared,
        }
    }
}

pub struct IdleBackoff {
    core_use: CoreUse,
    idle_since: Option<Instant>,
}

impl IdleBackoff {
    pub fn new(core_use: CoreUse) -> Self {
        Self {
            core_use,
            idle_since: None,
        }
    }

    #[inline]
    pub fn after_busy_round(&mut self) {
        self.idle_since = None;
    }

    /// `block` waits for the next work, if all of that would announce itself.
    #[inline]
    pub fn after_idle_round(&mut self, block: Option<impl FnOnce()>) {
        let spins = match self.core_use {
            CoreUse::BusyPoll => true,
            CoreUse::Shared if block.is_some() => false,
            _ => self.idle_since.get_or_insert_with(Instant::now).elapsed() < SPIN,
        };
        match block {
            _ if spins => hint::spin_loop(),
            Some(block) => block(),
            None => thread::sleep(SLEEP),
        }
    }
}
