//! Polls a worker's rx queues in turn, and then its ring from other workers.

use std::sync::Arc;

use anyhow::Result;
use weir_datapath::Pressure;
use weir_dpdk::Mbuf;
use weir_switch::{MAX_BURST, PortId};

use crate::backpressure::WhenFull;
use crate::ports::{PortCount, PortCounts, PortRxQueue};
use crate::workers::{BATCH_FRAMES, Workers};

/// The most bursts from one source in a round. A flood still leaves time for queued jobs.
const BURSTS_A_ROUND: usize = 4;

/// Where a burst came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RxSource {
    Port,
    /// Its frames have been steered to this worker.
    Handoff,
}

pub struct Rx {
    worker: usize,
    workers: Arc<Workers>,
    when_full: WhenFull,
    rx_queues: Vec<PortRxQueue>,
    /// The rx queue whose turn it is. After the last comes the ring.
    turn: usize,
    bursts_this_turn: usize,
    counts: PortCounts,
    outcome: Result<()>,
    is_closed: bool,
}

impl Rx {
    pub fn new(
        worker: usize,
        rx_queues: Vec<PortRxQueue>,
        workers: Arc<Workers>,
        when_full: WhenFull,
    ) -> Self {
        Self {
            worker,
            workers,
            when_full,
            rx_queues,
            turn: 0,
            bursts_this_turn: 0,
            counts: PortCounts::default(),
            outcome: Ok(()),
            is_closed: false,
        }
    }

    /// Fills the empty `burst`, or gives `None` to end the round.
    #[inline]
    pub fn receive(&mut self, burst: &mut Vec<Mbuf>) -> Option<(RxSource, Pressure)> {
        while self.turn <= self.rx_queues.len() {
            let source = self.poll(burst);
            self.bursts_this_turn += 1;
            let pressure = match self.bursts_this_turn {
                _ if is_short(burst) => Pressure::Calm,
                BURSTS_A_ROUND => Pressure::Flood,
                _ => Pressure::Backlog,
            };
            if pressure != Pressure::Backlog {
                (self.turn, self.bursts_this_turn) = (self.turn + 1, 0);
            }
            if !burst.is_empty() {
                return Some((source, pressure));
            }
        }
        self.turn = 0;
        None
    }

    #[inline]
    fn poll(&mut self, burst: &mut Vec<Mbuf>) -> RxSource {
        let Some((_, rx_queue)) = self.rx_queues.get_mut(self.turn) else {
            if self.workers.count() > 1 {
                self.poll_ring(burst);
            }
            return RxSource::Handoff;
        };
        if self.when_full == WhenFull::Drop || self.workers.have_room() {
            rx_queue.receive(burst, &mut self.counts);
            if burst.is_empty()
                && let Some(outcome) = rx_queue.end()
            {
                self.retire_rx_queue(outcome);
            }
        }
        RxSource::Port
    }

    #[inline]
    fn poll_ring(&self, burst: &mut Vec<Mbuf>) {
        let ring = &self.workers.mailboxes[self.worker].received;
        while burst.len() + BATCH_FRAMES <= burst.capacity()
            && let Some(((), batch)) = ring.receive()
        {
            batch.iter().for_each(Mbuf::prefetch);
            burst.extend(batch);
        }
        burst.iter().for_each(Mbuf::prefetch_head);
    }

    #[cold]
    fn retire_rx_queue(&mut self, outcome: Result<()>) {
        self.rx_queues.remove(self.turn);
        if self.outcome.is_ok() {
            self.outcome = outcome;
        }
        self.workers.rx_queue_has_ended();
    }

    /// Call this and the next between rounds.
    pub fn add(&mut self, rx_queues: Vec<PortRxQueue>) {
        if !self.is_closed {
            self.workers.rx_queues_were_added(rx_queues.len());
            self.rx_queues.extend(rx_queues);
        }
    }

    pub fn remove(&mut self, port: PortId) -> Vec<PortRxQueue> {
        let removed = Vec::from_iter(self.rx_queues.extract_if(.., |queue| queue.0 == port));
        self.workers.rx_queues_were_deleted(removed.len());
        removed
    }

    pub fn take_count(&mut self, port: PortId) -> PortCount {
        std::mem::take(&mut self.counts[port])
    }

    /// Receives no more from the ports, and tells whether every capture could be read.
    pub fn close(&mut self) -> Result<()> {
        self.rx_queues.clear();
        self.is_closed = true;
        std::mem::replace(&mut self.outcome, Ok(()))
    }

    pub fn counts(&self) -> &PortCounts {
        &self.counts
    }
}

/// Some drivers give half a burst at most, however many frames wait. A few large frames fill one.
#[inline]
fn is_short(burst: &[Mbuf]) -> bool {
    burst.len() < MAX_BURST / 2 && burst.iter().map(Mbuf::packets).sum::<usize>() < MAX_BURST / 2
}
