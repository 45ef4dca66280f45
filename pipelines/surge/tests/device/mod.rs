//! A rank queue that answers as a device does: only at the next exchange, until it is closed.

use std::collections::VecDeque;

use weir_surge::{Answer, End, Hffs, Rank, RankQueue, Tag, Tick};

pub struct Device {
    queue: Hffs,
    arrived: [VecDeque<Answer>; 2],
    is_closed: bool,
}

impl Device {
    pub fn new(capacity: usize) -> Self {
        Self {
            queue: Hffs::new(capacity),
            arrived: Default::default(),
            is_closed: false,
        }
    }
}

impl RankQueue for Device {
    fn capacity(&self) -> usize {
        self.queue.capacity()
    }

    fn window(&self) -> usize {
        4
    }

    fn push(&mut self, rank: Rank, tag: Tag) {
        self.queue.push(rank, tag);
    }

    fn pop(&mut self, end: End) {
        self.queue.pop(end);
    }

    fn answer(&mut self, end: End) -> Option<Answer> {
        let arrived = self.arrived[end as usize].pop_front();
        arrived.or_else(|| self.is_closed.then(|| self.queue.answer(end))?)
    }

    fn exchange(&mut self, _: Tick) {
        for end in [End::Min, End::Max] {
            self.arrived[end as usize].extend(std::iter::from_fn(|| self.queue.answer(end)));
        }
    }

    fn close(&mut self) {
        self.is_closed = true;
    }
}
