//! The recent past, in panes. It moves on by dropping the oldest, so it is up to a pane too long.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use weir_packet::FlowKey;
use weir_squid::{Sample, Summary};

const PANES: u32 = 10;

/// What all workers counted in one stretch of time.
pub struct Pane {
    start: Instant,
    pub talkers: Summary<FlowKey, 2>,
    pub costs: Summary<FlowKey, 1>,
    pub packets: Sample<FlowKey>,
}

pub struct Window {
    length: Duration,
    /// The oldest first.
    closed: VecDeque<Pane>,
    newest: Pane,
}

impl Pane {
    fn new(start: Instant) -> Self {
        Self {
            start,
            talkers: Summary::default(),
            costs: Summary::default(),
            packets: Sample::default(),
        }
    }
}

impl Window {
    pub fn new(length: Duration, now: Instant) -> Self {
        Self {
            length,
            closed: VecDeque::new(),
            newest: Pane::new(now),
        }
    }

    pub fn newest(&mut self) -> &mut Pane {
        &mut self.newest
    }

    pub fn panes(&self) -> impl Iterator<Item = &Pane> {
        self.closed.iter().chain([&self.newest])
    }

    /// How far back the panes reach.
    pub fn span(&self, now: Instant) -> Duration {
        now - self.closed.front().unwrap_or(&self.newest).start
    }

    /// Whether the newest pane has been open for its time.
    pub fn is_due(&self, now: Instant) -> bool {
        now - self.newest.start >= self.length / PANES
    }

    /// Opens a pane if one is due, and drops those that ended before the window begins.
    pub fn advance(&mut self, now: Instant) {
        if self.is_due(now) {
            let pane = std::mem::replace(&mut self.newest, Pane::new(now));
            self.closed.push_back(pane);
        }
        while (self.closed.get(1)).is_some_and(|next| now - next.start >= self.length) {
            self.closed.pop_front();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_grows_to_its_length_and_then_stays_within_a_pane_of_that() {
        let start = Instant::now();
        let mut window = Window::new(Duration::from_secs(30), start);
        for second in 0..100 {
            let now = start + Duration::from_secs(second);
            window.advance(now);
            assert!((second.min(30)..=second.min(33)).contains(&window.span(now).as_secs()));
            assert!(window.panes().count() <= 12);
        }
    }
}
