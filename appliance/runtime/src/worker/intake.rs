//! Polls a worker's rx queues in turn, and passes on the frames that belong to other workers.

use std::sync::Arc;

use anyhow::Result;
use weir_dpdk::Mbuf;
use weir_measure::Stats;
use weir_switch::MAX_BURST;

use super::Crew;
use super::ledger::{DROPS, Loss, QUEUED};
use super::ring::PARCEL_FRAMES;
use crate::affinity;
use crate::ports::{PortCounts, RxQueue};

/// The most bursts from one rx queue in a round. A flood still leaves time for queued jobs.
const BURSTS_A_ROUND: usize = 4;

/// Whether more frames wait behind a burst.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pressure {
    Calm,
    Backlog,
    /// More wait than one round takes.
    Flood,
}

pub struct Intake {
    worker: usize,
    crew: Arc<Crew>,
    rx_queues: Vec<Box<dyn RxQueue>>,
    /// The rx queue whose turn it is. After the last comes the ring from other workers.
    turn: usize,
    bursts_this_turn: usize,
    /// A burst by worker, while it is handed off.
    sorted: Vec<Vec<Mbuf>>,
    pub counts: PortCounts,
    lost_in_handoff: u64,
    outcome: Result<()>,
}

impl Intake {
    pub fn new(
        worker: usize,
        rx_queues: Vec<Box<dyn RxQueue>>,
        ports: usize,
        crew: Arc<Crew>,
    ) -> Self {
        Self {
            worker,
            sorted: (crew.posts.iter().map(|_| Vec::with_capacity(MAX_BURST))).collect(),
            crew,
            rx_queues,
            turn: 0,
            bursts_this_turn: 0,
            counts: PortCounts::new(ports),
            lost_in_handoff: 0,
            outcome: Ok(()),
        }
    }

    /// Fills the empty `burst`, or gives `None` to end the round.
    #[inline]
    pub fn receive(&mut self, burst: &mut Vec<Mbuf>) -> Option<Pressure> {
        while self.turn <= self.rx_queues.len() {
            let mut pressure = self.poll(burst);
            self.bursts_this_turn += 1;
            if pressure == Pressure::Backlog && self.bursts_this_turn == BURSTS_A_ROUND {
                pressure = Pressure::Flood;
            }
            if pressure != Pressure::Backlog {
                (self.turn, self.bursts_this_turn) = (self.turn + 1, 0);
            }
            if !burst.is_empty() {
                return Some(pressure);
            }
        }
        self.turn = 0;
        None
    }

    #[inline]
    fn poll(&mut self, burst: &mut Vec<Mbuf>) -> Pressure {
        let (room, alone) = (burst.capacity(), self.crew.posts.len() == 1);
        // Some drivers give half a burst at most, however many frames wait.
        let pressure = |burst: &[Mbuf]| {
            if burst.len() >= room / 2 {
                Pressure::Backlog
            } else {
                Pressure::Calm
            }
        };
        let Some(rx_queue) = self.rx_queues.get_mut(self.turn) else {
            if !alone {
                while burst.len() + PARCEL_FRAMES <= room
                    && let Some(((), parcel)) = self.crew.posts[self.worker].received.receive()
                {
                    parcel.iter().for_each(Mbuf::prefetch);
                    burst.extend(parcel);
                }
                burst.iter().for_each(Mbuf::prefetch_head);
            }
            return pressure(burst);
        };
        if self.crew.lossless && !self.crew.has_room() {
            return Pressure::Calm;
        }
        rx_queue.receive(burst, &mut self.counts);
        if burst.is_empty()
            && let Some(outcome) = rx_queue.end()
        {
            self.retire_rx_queue(outcome);
        }
        let pressure = pressure(burst);
        if !alone && !burst.is_empty() {
            self.hand_off(burst);
        }
        pressure
    }

    fn hand_off(&mut self, burst: &mut Vec<Mbuf>) {
        for frame in burst.drain(..) {
            let owner = affinity::worker_of(frame.head(), self.sorted.len());
            self.sorted[owner].push(frame);
        }
        burst.append(&mut self.sorted[self.worker]);
        for (frames, post) in self.sorted.iter_mut().zip(&self.crew.posts) {
            if !frames.is_empty() {
                self.lost_in_handoff += post.received.send((), frames) as u64;
            }
        }
    }

    #[cold]
    fn retire_rx_queue(&mut self, outcome: Result<()>) {
        self.rx_queues.remove(self.turn);
        if self.outcome.is_ok() {
            self.outcome = outcome;
        }
        self.crew.rx_queue_has_ended();
    }

    /// Receives no more from the ports, and tells whether every capture could be read.
    pub fn close(&mut self) -> Result<()> {
        self.rx_queues.clear();
        std::mem::replace(&mut self.outcome, Ok(()))
    }

    pub fn report(&self, stats: &mut Stats) {
        stats.add(
            &DROPS,
            &[("reason", Loss::Handoff.name())],
            self.lost_in_handoff,
        );
        stats.add(
            &QUEUED,
            &[],
            self.crew.posts[self.worker].received.frames() as u64,
        );
    }
}
