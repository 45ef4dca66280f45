//! A bond in the workers: which frames are received, and by which member a frame leaves.

use std::sync::Arc;
use std::sync::atomic::{AtomicU16, AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use crossbeam::queue::ArrayQueue;
use crossbeam::utils::CachePadded;
use weir_bond::{Config, Members, Mode, Pdu, Selection, is_slow_protocol};
use weir_datapath::Now;
use weir_dpdk::{Mbuf, Pool};
use weir_packet::DropReason;
use weir_packet::encap::flow_hash;
use weir_switch::MAX_BURST;

use super::slb::Slb;
use crate::ports::queue::{Descriptors, PortCounts, RxQueue, TxError, TxQueue, Volume};

/// The slow protocols send at most ten frames a second. A flood of them pushes the oldest out.
const ARRIVED_FRAMES: usize = 8;
/// Room to announce every station after a failover. What finds no room is not sent.
const OWN_FRAMES: usize = 8192;

pub struct Shared {
    collecting: AtomicU16,
    distributing: AtomicU16,
    speaks_lacp: bool,
    pub slb: Option<Slb>,
    pub members: Box<[CachePadded<Member>]>,
    /// What the control side has to send, each with its member.
    pub own_frames: ArrayQueue<(usize, Box<[u8]>)>,
}

pub struct Member {
    pub arrived: ArrayQueue<Pdu>,
    pub received: AtomicU64,
    pub sent: AtomicU64,
}

impl Shared {
    pub fn new(members: usize, config: &Config) -> Self {
        let member = |_| {
            CachePadded::new(Member {
                arrived: ArrayQueue::new(ARRIVED_FRAMES),
                received: AtomicU64::new(0),
                sent: AtomicU64::new(0),
            })
        };
        Self {
            collecting: AtomicU16::new(0),
            distributing: AtomicU16::new(0),
            speaks_lacp: config.lacp.is_some(),
            slb: (config.mode == Mode::BalanceSlb)
                .then(|| Slb::new(config, members, Instant::now())),
            members: (0..members).map(member).collect(),
            own_frames: ArrayQueue::new(OWN_FRAMES),
        }
    }

    #[inline]
    pub fn selection(&self) -> Selection {
        Selection {
            collecting: Members(self.collecting.load(Relaxed)),
            distributing: Members(self.distributing.load(Relaxed)),
        }
    }

    pub fn select(&self, selection: Selection) {
        self.collecting.store(selection.collecting.0, Relaxed);
        self.distributing.store(selection.distributing.0, Relaxed);
    }
}

pub struct MemberRxQueue {
    queue: Box<dyn RxQueue>,
    member: usize,
    shared: Arc<Shared>,
}

impl MemberRxQueue {
    pub fn new(queue: Box<dyn RxQueue>, member: usize, shared: Arc<Shared>) -> Self {
        Self {
            queue,
            member,
            shared,
        }
    }
}

impl RxQueue for MemberRxQueue {
    fn receive(&mut self, burst: &mut Vec<Mbuf>, counts: &mut PortCounts) {
        self.queue.receive(burst, counts);
        if burst.is_empty() {
            return;
        }
        let (shared, member) = (&*self.shared, &self.shared.members[self.member]);
        member
            .received
            .fetch_add(Volume::of(burst).packets, Relaxed);
        let is_collecting = shared.selection().collecting.contains(self.member);
        burst.retain(|frame| {
            let reason = if shared.speaks_lacp && is_slow_protocol(frame.head()) {
                if let Some(&pdu) = frame.head().first_chunk() {
                    member.arrived.force_push(pdu);
                }
                DropReason::LinkLocal
            } else if is_collecting {
                match (shared.slb.as_ref()).and_then(|slb| slb.refusal(self.member, frame.head())) {
                    Some(reason) => reason,
                    None => return true,
                }
            } else {
                DropReason::BondInactive
            };
            counts.drops.add(reason, frame.packets());
            false
        });
    }

    fn can_park(&self) -> bool {
        self.queue.can_park()
    }

    fn descriptors(&self) -> Descriptors<'_> {
        self.queue.descriptors()
    }
}

/// One tx queue of each member.
pub struct BondTxQueue {
    queues: Vec<Box<dyn TxQueue>>,
    /// By member. They are empty between calls.
    batches: Vec<Vec<Mbuf>>,
    shared: Arc<Shared>,
    pool: Pool,
}

impl BondTxQueue {
    pub fn new(queues: Vec<Box<dyn TxQueue>>, shared: Arc<Shared>, pool: Pool) -> Self {
        Self {
            batches: queues
                .iter()
                .map(|_| Vec::with_capacity(MAX_BURST))
                .collect(),
            queues,
            shared,
            pool,
        }
    }

    fn send_on(&mut self, member: usize, frames: &mut Vec<Mbuf>, now: Now) -> Result<(), TxError> {
        let before = Volume::of(frames).packets;
        let outcome = self.queues[member].send(frames, now);
        let sent = before - Volume::of(frames).packets;
        self.shared.members[member].sent.fetch_add(sent, Relaxed);
        outcome
    }
}

impl TxQueue for BondTxQueue {
    fn send(&mut self, frames: &mut Vec<Mbuf>, now: Now) -> Result<(), TxError> {
        let members = self.shared.selection().distributing;
        if let Some(member) = members.only().filter(|_| self.shared.slb.is_none()) {
            return self.send_on(member, frames, now);
        } else if members == Members::default() {
            return Err(TxError::LinkDown);
        }
        for frame in frames.drain(..) {
            let member = match &self.shared.slb {
                Some(slb) => Some(slb.member_for(&frame)),
                None => members.pick(flow_hash(frame.head()), self.batches.len()),
            };
            self.batches[member.unwrap_or_default()].push(frame);
        }
        let mut outcome = Ok(());
        for member in 0..self.batches.len() {
            let mut batch = std::mem::take(&mut self.batches[member]);
            let result = if batch.is_empty() {
                Ok(())
            } else {
                self.send_on(member, &mut batch, now)
            };
            // An error about one frame goes first, since the frames behind it are then tried again.
            if outcome.is_ok() || matches!(result, Err(TxError::BadLength | TxError::NoBuffer)) {
                outcome = result;
                frames.splice(..0, batch.drain(..));
            }
            frames.append(&mut batch);
            self.batches[member] = batch;
        }
        outcome
    }

    /// Each member's queue cuts and sums what its port cannot take.
    fn takes(&mut self, _: &Mbuf) -> bool {
        true
    }

    fn tend(&mut self, now: Now) {
        let waiting = std::iter::from_fn(|| self.shared.own_frames.pop());
        for (member, bytes) in waiting.take(MAX_BURST) {
            (self.shared.slb.iter()).for_each(|slb| slb.note_sent(&bytes));
            let batch = &mut self.batches[member];
            batch.extend(self.pool.frame(&[&bytes]));
            self.queues[member].send(batch, now).ok();
            batch.clear();
        }
    }
}
