//! A capture that is offered at a set pace, as a NIC would offer it.
//!
//! It is loaded whole, so that the disk plays no part. Frames that fall due wait in a ring, and
//! those that find the ring full are missed.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use weir_dpdk::{Mbuf, Pool};
use weir_switch::PortId;

use super::capture::Capture;
use super::queue::{PortCounts, RxQueue};

const RING_FRAMES: usize = 4096;
const MAX_LOADED_BYTES: usize = 8 << 30;

pub struct Paced {
    port: PortId,
    pool: Pool,
    bytes: Vec<u8>,
    /// Where each frame starts in `bytes`, and where the last one ends.
    bounds: Vec<usize>,
    /// How long after the start each frame falls due. It never decreases.
    due: Vec<Duration>,
    /// The first frame that has not fallen due.
    next: usize,
    ring: VecDeque<usize>,
    /// The first poll, which starts the capture's clock.
    started: Option<Instant>,
}

impl Paced {
    pub fn load(port: PortId, mut capture: Capture, speed: f64, pool: Pool) -> Result<Self> {
        let mut bytes = Vec::with_capacity(capture.file_len().min(MAX_LOADED_BYTES));
        let (mut bounds, mut due, mut first) = (vec![0], Vec::new(), None);
        while let Some(time) = capture.next(|time, parts| {
            parts.iter().for_each(|part| bytes.extend_from_slice(part));
            time
        })? {
            let offset = time.since(*first.get_or_insert(time)).as_secs_f64() / speed;
            let offset = Duration::try_from_secs_f64(offset).unwrap_or(Duration::MAX);
            due.push(offset.max(due.last().copied().unwrap_or_default()));
            bounds.push(bytes.len());
            ensure!(
                bytes.len() + size_of_val(&due[..]) + size_of_val(&bounds[..]) <= MAX_LOADED_BYTES,
                "a capture with a speed is loaded into memory, up to {} GiB; leave speed out to stream it",
                MAX_LOADED_BYTES >> 30
            );
        }
        Ok(Self {
            port,
            pool,
            bytes,
            bounds,
            due,
            next: 0,
            ring: VecDeque::with_capacity(RING_FRAMES),
            started: None,
        })
    }
}

impl RxQueue for Paced {
    fn receive(&mut self, burst: &mut Vec<Mbuf>, counts: &mut PortCounts) {
        let elapsed = self.started.get_or_insert_with(Instant::now).elapsed();
        let arrived = self.due[self.next..]
            .iter()
            .take_while(|&&due| due <= elapsed)
            .count();
        let kept = arrived.min(RING_FRAMES - self.ring.len());
        self.ring.extend(self.next..self.next + kept);
        self.next += arrived;

        let taken = self.ring.len().min(burst.capacity());
        let frame = |number: usize| {
            self.pool
                .frame(&[&self.bytes[self.bounds[number]..self.bounds[number + 1]]])
        };
        burst.extend(self.ring.drain(..taken).filter_map(frame));
        counts[self.port].rx_missed += (arrived - kept + taken - burst.len()) as u64;
        counts.count_rx(self.port, burst);
    }

    fn end(&mut self) -> Option<Result<()>> {
        (self.next == self.due.len() && self.ring.is_empty()).then_some(Ok(()))
    }
}
