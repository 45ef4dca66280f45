//! Gives each frame to the worker that owns its connection.
//!
//! Inspection finds a connection with [`Offsets`]: under every shim, and inside every tunnel.
//! Steering takes the same offsets, and hashes the innermost two IP addresses. Those are part of the
//! connection's key, so its packets meet on one worker however each of them is wrapped. Ports are left
//! out because fragments have none, and a datagram must meet its connection.

mod datagrams;
pub mod rss;

use std::collections::VecDeque;
use std::time::Duration;

use weir_measure::{Stats, Timestamp};
use weir_packet::Offsets;

use self::datagrams::{Datagrams, Piece};
use crate::frame::PacketBuffer;
use crate::metrics::{ORPHAN_FRAGMENTS, QUEUED};
use crate::now::Now;

/// The most fragments that wait in one worker for their datagram's first.
pub const HELD_FRAGMENTS: usize = 64;
/// Fragments that are out of order were sent back to back.
const HOLD: Duration = Duration::from_millis(10);

/// A fragment that came before its datagram's first.
struct Early<F> {
    frame: F,
    piece: Piece,
    /// The worker of its own addresses.
    fallback: usize,
    since: Timestamp,
}

/// Sorts the frames that one worker receives from its ports.
pub struct Steering<F> {
    worker: usize,
    /// A switch alone keeps no connections, so it leaves frames where a NIC has put them.
    enters_tunnels: bool,
    /// By worker. This one's own has the fragments that it has held.
    batches: Vec<Vec<F>>,
    kept: Vec<F>,
    datagrams: Datagrams,
    early: VecDeque<Early<F>>,
    orphans: u64,
}

impl<F: PacketBuffer> Steering<F> {
    /// For `worker`, out of `workers` that all inspect or all do not.
    pub fn new(worker: usize, workers: usize, inspects: bool) -> Self {
        Self {
            worker,
            enters_tunnels: inspects,
            batches: (0..workers).map(|_| Vec::new()).collect(),
            kept: Vec::new(),
            datagrams: Datagrams::new(),
            early: VecDeque::with_capacity(HELD_FRAGMENTS),
            orphans: 0,
        }
    }

    /// Leaves in `burst` the frames of this worker's connections. The others go into [batches](Self::batches).
    #[inline]
    pub fn keep_ours(&mut self, burst: &mut Vec<F>, now: Now) {
        if self.batches.len() > 1 {
            for frame in burst.drain(..) {
                self.steer(frame, now.time());
            }
            burst.append(&mut self.kept);
        }
    }

    /// The frames that are to be handed off, by worker. The caller empties each.
    #[inline]
    pub fn batches(&mut self) -> impl Iterator<Item = (usize, &mut Vec<F>)> {
        (self.batches.iter_mut().enumerate()).filter(|(_, batch)| !batch.is_empty())
    }

    /// Puts the fragments that have waited too long into batches, and tells whether there were any.
    /// Call it in every round.
    #[inline]
    pub fn expire(&mut self, now: Now) -> bool {
        let held = self.early.len();
        while (self.early.front()).is_some_and(|early| now.time().since(early.since) >= HOLD) {
            self.release_oldest();
        }
        self.early.len() < held
    }

    /// Does that with all that wait, when the ports give no more.
    pub fn release_all(&mut self) {
        while !self.early.is_empty() {
            self.release_oldest();
        }
    }

    /// Adds its counts.
    pub fn report(&self, stats: &mut Stats) {
        let batched: usize = self.batches.iter().map(Vec::len).sum();
        stats.add(&QUEUED, &[], (self.early.len() + batched) as u64);
        if self.enters_tunnels && self.batches.len() > 1 {
            stats.add(&ORPHAN_FRAGMENTS, &[], self.orphans);
        }
    }

    #[inline]
    fn steer(&mut self, frame: F, now: Timestamp) {
        let (head, mut piece) = (frame.head(), None);
        let Ok(outermost) = Offsets::parse(head, frame.link()) else {
            // It has no connection, so it stays where it is.
            return self.kept.push(frame);
        };
        let mut hosts = outermost.hosts(head);
        if self.enters_tunnels {
            piece = self.datagrams.piece(head, &outermost);
            for inner in outermost.descend(head).filter(|inner| inner.ip.is_some()) {
                piece = piece.or_else(|| self.datagrams.piece(head, &inner));
                hosts = inner.hosts(head);
            }
        }
        let worker = rss::worker_of(hosts, self.batches.len());
        match piece {
            None => self.give(frame, worker),
            Some(piece) => self.steer_fragment(frame, piece, worker, now),
        }
    }

    /// `worker` is that of the innermost addresses that the fragment shows.
    #[inline(never)]
    fn steer_fragment(&mut self, frame: F, piece: Piece, worker: usize, now: Timestamp) {
        if piece.is_first {
            self.datagrams.begin(piece.datagram, worker, now);
            let is_of_datagram = |early: &Early<F>| early.piece.datagram == piece.datagram;
            while let Some(place) = self.early.iter().position(is_of_datagram)
                && let Some(early) = self.early.remove(place)
            {
                self.datagrams.follow(early.piece, now);
                self.batches[worker].push(early.frame);
            }
        }
        match self.datagrams.follow(piece, now) {
            Some(owner) => self.give(frame, owner),
            None if piece.is_first => self.give(frame, worker),
            None => {
                if self.early.len() == HELD_FRAGMENTS {
                    self.release_oldest();
                }
                self.early.push_back(Early {
                    frame,
                    piece,
                    fallback: worker,
                    since: now,
                });
            }
        }
    }

    #[inline]
    fn give(&mut self, frame: F, worker: usize) {
        match worker == self.worker {
            true => self.kept.push(frame),
            false => self.batches[worker].push(frame),
        }
    }

    fn release_oldest(&mut self) {
        if let Some(early) = self.early.pop_front() {
            self.orphans += 1;
            self.batches[early.fallback].push(early.frame);
        }
    }
}
