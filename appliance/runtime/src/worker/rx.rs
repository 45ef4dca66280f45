//! Polls a worker's rx queues in turn, and then its ring from other workers.
//!
//! A kernel port that has been idle for a moment is [`Parked`], and has no turn until it has a frame.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use weir_datapath::Pressure;
use weir_dpdk::Mbuf;
use weir_measure::Timestamp;
use weir_switch::{MAX_BURST, PortId};

use super::parked::Parked;
use crate::backpressure::WhenFull;
use crate::ports::{PortCount, PortCounts, PortRxQueue};
use crate::workers::{BATCH_FRAMES, Workers};

/// The most bursts from one source in a round. A flood still leaves time for queued jobs.
const BURSTS_A_ROUND: usize = 4;
/// A queue is parked when it has been idle for between one and two of these, which a transfer's gaps are not.
const LINGER: Duration = Duration::from_micros(200);
/// A busy worker asks about its parked queues this often, for a hundredth of its time.
const PARKED_INTERVAL: Duration = Duration::from_micros(25);
/// The longest that a worker blocks, since the datapath has upkeep to do.
const BLOCK_MILLIS: u8 = 1;

/// Where a burst came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RxSource {
    Port,
    /// Its frames have been steered to this worker.
    Handoff,
}

/// A queue that has a turn in each round.
struct Polled {
    queue: PortRxQueue,
    /// Since idle queues were last parked.
    has_been_busy: bool,
}

impl Polled {
    fn new(queue: PortRxQueue) -> Self {
        Self {
            queue,
            has_been_busy: true,
        }
    }
}

pub struct Rx {
    worker: usize,
    workers: Arc<Workers>,
    when_full: WhenFull,
    polled: Vec<Polled>,
    parked: Parked,
    /// When idle queues are next parked.
    next_parking: Timestamp,
    /// When a busy worker next asks about the parked ones.
    next_check: Timestamp,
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
    ) -> Result<Self> {
        Ok(Self {
            worker,
            parked: Parked::new(workers.mailboxes[worker].doorbell())?,
            workers,
            when_full,
            polled: rx_queues.into_iter().map(Polled::new).collect(),
            next_parking: Timestamp::default(),
            next_check: Timestamp::default(),
            turn: 0,
            bursts_this_turn: 0,
            counts: PortCounts::default(),
            outcome: Ok(()),
            is_closed: false,
        })
    }

    /// Fills the empty `burst`, or gives `None` to end the round.
    #[inline]
    pub fn receive(&mut self, burst: &mut Vec<Mbuf>) -> Option<(RxSource, Pressure)> {
        while self.turn <= self.polled.len() {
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
        let Some(polled) = self.polled.get_mut(self.turn) else {
            if self.workers.count() > 1 {
                self.poll_ring(burst);
            }
            return RxSource::Handoff;
        };
        if self.when_full == WhenFull::Drop || self.workers.have_room() {
            let rx_queue = &mut polled.queue.1;
            rx_queue.receive(burst, &mut self.counts);
            if !burst.is_empty() {
                polled.has_been_busy = true;
            } else if let Some(outcome) = rx_queue.end() {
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
        self.polled.remove(self.turn);
        if self.outcome.is_ok() {
            self.outcome = outcome;
        }
        self.workers.rx_queue_has_ended();
    }

    /// Parks the queues that have fallen idle, and resumes those that have frames. This and all
    /// that follows is for between rounds.
    #[inline]
    pub fn after_round(&mut self, is_busy: bool, now: Timestamp) {
        if now >= self.next_parking {
            self.next_parking = now + LINGER;
            self.park_idle();
        }
        if !self.parked.is_empty() && (!is_busy || now >= self.next_check) {
            self.next_check = now + PARKED_INTERVAL;
            self.resume_ready(0);
        }
    }

    #[inline(never)]
    fn park_idle(&mut self) {
        for turn in (0..self.polled.len()).rev() {
            let polled = &mut self.polled[turn];
            if !std::mem::take(&mut polled.has_been_busy)
                && polled.queue.1.can_park()
                && let Err(queue) = self.parked.insert(self.polled.swap_remove(turn).queue)
            {
                self.polled.push(Polled::new(queue));
            }
        }
    }

    #[inline(never)]
    fn resume_ready(&mut self, millis: u8) {
        (self.parked).take_ready(millis, |queue| self.polled.push(Polled::new(queue)));
    }

    /// Whether the kernel would tell of every frame that comes.
    #[inline]
    pub fn is_all_parked(&self) -> bool {
        self.polled.is_empty()
    }

    /// Waits a little for a parked queue's frame, or for something in the mailbox.
    pub fn block(&mut self) {
        let workers = self.workers.clone();
        workers.mailboxes[self.worker].while_empty(|| self.resume_ready(BLOCK_MILLIS));
    }

    /// Has another queue read each socket that a deleted port's did for several.
    pub fn adopt_orphans(&mut self) {
        let heirs = self.parked.take_if(|queue| queue.1.has_orphan());
        self.polled.extend(heirs.into_iter().map(Polled::new));
    }

    pub fn add(&mut self, rx_queues: Vec<PortRxQueue>) {
        if !self.is_closed {
            self.workers.rx_queues_were_added(rx_queues.len());
            self.polled.extend(rx_queues.into_iter().map(Polled::new));
        }
    }

    pub fn remove(&mut self, port: PortId) -> Vec<PortRxQueue> {
        let mut removed = self.parked.take_if(|queue| queue.0 == port);
        removed.extend((self.polled.extract_if(.., |it| it.queue.0 == port)).map(|it| it.queue));
        self.workers.rx_queues_were_deleted(removed.len());
        removed
    }

    pub fn take_count(&mut self, port: PortId) -> PortCount {
        std::mem::take(&mut self.counts[port])
    }

    /// Receives no more from the ports, and tells whether every capture could be read.
    pub fn close(&mut self) -> Result<()> {
        self.polled.clear();
        self.parked.take_if(|_| true);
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
