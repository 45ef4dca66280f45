//! Decides where the queue is, and moves it.
//!
//! Its entries are either all in `software`, or all in `shadow` and the session's unanswered
//! operations. Every pop is answered once and in order, wherever that happens.

use std::collections::VecDeque;
use std::time::Duration;

use weir_measure::{Stats, Timestamp};
use weir_surge::{Answer, End, Hffs, Limits, Rank, RankQueue, Tag, Tick};

use crate::Fault;
use crate::counts::Counts;
use crate::session::Session;
use crate::shadow::Shadow;
use crate::wire::{self, Header, Mac, Operation, Sizes, kind, verdict};

/// How long an answer may take. A board needs microseconds, but a model shares the CPUs.
const TIMEOUT: Duration = Duration::from_millis(250);
/// How often an idle device is asked whether it is there, and a failed one whether it is back.
const INTERVAL: Duration = Duration::from_secs(1);
/// The pops of one end that may be under way. Each lets a flow queue skip those that arrive
/// meanwhile.
const WINDOW: usize = 64;
/// The most replies taken in at once, so that a flood on the cable cannot hold a worker.
const REPLIES_AT_ONCE: usize = 64;

/// The way to a device. None of its calls waits.
pub trait BbqTransport {
    /// Sends a frame. Returns false if there is no room for it now.
    fn send(&mut self, frame: &[u8]) -> bool;

    /// Replaces the bytes of `frame` with the next frame for this partition, if there is one.
    fn receive(&mut self, frame: &mut Vec<u8>) -> bool;

    /// Tells the operator.
    fn announce(&mut self, change: Change);
}

/// Where a queue has moved.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    /// Into the device.
    Offloaded,
    /// Into software, or not out of it.
    InSoftware(Fault),
}

/// One worker's place at a device.
#[derive(Clone, Copy, Debug)]
pub struct BbqConfig {
    /// The host's address on the cable.
    pub host: Mac,
    /// The worker's own partition.
    pub partition: u8,
    /// How many workers share the device, up to [`BbqConfig::PARTITIONS`].
    pub workers: usize,
    /// Random, so that no reply to an earlier process is taken for one to this.
    pub first_session: u32,
    /// Those of the surge queue that it ranks.
    pub limits: Limits,
}

impl BbqConfig {
    /// How many partitions a device has.
    pub const PARTITIONS: usize = 4;
}

#[derive(Clone, Copy, Debug)]
enum OffloadState {
    /// In software, until a reset is sent at this time.
    Backoff(Timestamp),
    /// In software, and a reset was sent at this time.
    Resetting(Timestamp),
    Device,
    /// In software for good.
    Closed,
}

/// A rank queue in a device, or in software while the device is away.
pub struct Bbq<C> {
    transport: C,
    state: OffloadState,
    announced: Option<Change>,
    software: Hffs,
    shadow: Shadow,
    session: Session,
    /// By end.
    answers: [VecDeque<Answer>; 2],
    /// The operations so far at some moment, and that moment. It is renewed once all are answered.
    awaited: (u64, Tick),
    /// How many jobs may arrive during a round trip: half the room that a full surge queue has left.
    max_arrivals: u64,
    frame: Vec<u8>,
    counts: Counts,
}

impl<C: BbqTransport> Bbq<C> {
    /// An empty queue. It is in software until exchanges have found the device.
    pub fn new(transport: C, config: BbqConfig) -> Self {
        let capacity = Sizes::BOARD.entries / config.workers;
        let limits = config.limits.within(capacity);
        let header = Header {
            destination: wire::BROADCAST,
            source: config.host,
            version: wire::VERSION,
            kind: kind::BATCH,
            partition: config.partition,
            verdict: verdict::OK,
            session: config.first_session,
            sequence: 0,
        };
        Self {
            transport,
            state: OffloadState::Backoff(Timestamp::default()),
            announced: None,
            software: Hffs::new(capacity),
            shadow: Shadow::new(capacity),
            session: Session::new(header, capacity, Sizes::BOARD.buffer / config.workers),
            answers: [(); 2].map(|()| VecDeque::with_capacity(WINDOW)),
            awaited: Default::default(),
            max_arrivals: (limits.ceiling().jobs - limits.jobs) as u64 / 2,
            frame: Vec::with_capacity(wire::frame_len(wire::MAX_WORDS)),
            counts: Counts::default(),
        }
    }

    /// Whether the first call to the device has been answered or has timed out.
    pub fn has_started(&self) -> bool {
        self.announced.is_some()
    }

    fn is_offloaded(&self) -> bool {
        matches!(self.state, OffloadState::Device)
    }

    #[inline]
    fn perform(&mut self, operation: Operation) {
        match operation {
            _ if self.is_offloaded() => self.session.unanswered.push_back(operation),
            Operation::Nothing => {}
            Operation::Push(rank, tag) => self.software.push(rank, tag),
            Operation::Pop(end) => {
                let found = self.software.extract(end);
                let answer = found.map_or(Answer::Empty, |(_, tag)| Answer::Entry(tag));
                self.answers[end as usize].push_back(answer);
            }
        }
    }

    /// Everything that an exchange does, up to the first fault.
    fn converse(&mut self, tick: Tick) -> Result<(), Fault> {
        match self.state {
            OffloadState::Backoff(until) if tick.now >= until => {
                self.session.header.destination = wire::BROADCAST;
                self.session.write_reset(&mut self.frame);
                // If it cannot be sent, it is missed like a lost one.
                self.transport.send(&self.frame);
                self.state = OffloadState::Resetting(tick.now);
            }
            OffloadState::Resetting(since) => {
                self.receive(tick)?;
                if !self.is_offloaded() && tick.now.since(since) > TIMEOUT {
                    return Err(Fault::Silent);
                }
            }
            OffloadState::Device => {
                if !self.session.unanswered.is_empty() {
                    self.receive(tick)?;
                }
                self.watch(tick)?;
                self.send_batches();
            }
            OffloadState::Backoff(_) | OffloadState::Closed => {}
        }
        Ok(())
    }

    fn receive(&mut self, tick: Tick) -> Result<(), Fault> {
        let mut frame = std::mem::take(&mut self.frame);
        let mut outcome = Ok(());
        for _ in 0..REPLIES_AT_ONCE {
            if outcome.is_err() || !self.transport.receive(&mut frame) {
                break;
            }
            outcome = self.take_in(&frame, tick);
        }
        self.frame = frame;
        outcome
    }

    /// A garbled frame is ignored, and then missed like a lost one.
    fn take_in(&mut self, frame: &[u8], tick: Tick) -> Result<(), Fault> {
        let ours = |reply: &Header| reply.session == self.session.header.session;
        let Some((reply, words)) = Header::read(frame).filter(|(reply, _)| ours(reply)) else {
            return Ok(());
        };
        match (self.state, reply.kind ^ kind::REPLY, reply.verdict) {
            (OffloadState::Resetting(_), kind::RESET, verdict::OK) => {
                if !Sizes::read(words).is_some_and(Sizes::suffice) {
                    return Err(Fault::Unsuitable);
                }
                self.session.header.destination = reply.source;
                self.move_to_device(tick);
                Ok(())
            }
            (OffloadState::Resetting(_), kind::RESET, verdict::REPEATED) => Err(Fault::Lost),
            (OffloadState::Resetting(_), kind::RESET, refusal) => Err(Fault::of_verdict(refusal)),
            (OffloadState::Device, kind::BATCH, _) => {
                self.session.read_reply(&reply, words, |operation, word| {
                    let answer = self.shadow.apply(operation, word)?;
                    if let Operation::Pop(end) = operation {
                        self.answers[end as usize].extend(answer);
                    }
                    self.counts.note_answered(operation);
                    Ok(())
                })
            }
            _ => Ok(()),
        }
    }

    /// Sees that the device keeps answering, also when there is nothing to ask it.
    fn watch(&mut self, tick: Tick) -> Result<(), Fault> {
        let ((asked, answered), (awaited, since)) = (self.session.progress(), self.awaited);
        let waited = tick.now.since(since.now);
        if answered < awaited {
            if waited > TIMEOUT {
                return Err(Fault::Silent);
            } else if tick.arrivals - since.arrivals > self.max_arrivals {
                return Err(Fault::Late);
            }
        } else if asked > answered {
            self.awaited = (asked, tick);
        } else if waited > INTERVAL {
            self.perform(Operation::Nothing);
        }
        Ok(())
    }

    fn send_batches(&mut self) {
        while let Some(count) = self.session.write_batch(&mut self.frame)
            && self.transport.send(&self.frame)
        {
            self.session.note_sent(count);
            self.counts.batches += 1;
        }
    }

    fn move_to_device(&mut self, tick: Tick) {
        self.state = OffloadState::Device;
        self.awaited = (0, tick);
        while let Some((rank, tag)) = self.software.extract(End::Min) {
            self.perform(Operation::Push(rank, tag));
        }
        self.announce(Change::Offloaded);
    }

    fn move_to_software(&mut self, state: OffloadState) {
        if let OffloadState::Device = std::mem::replace(&mut self.state, state) {
            self.shadow.empty_into(&mut self.software);
            while let Some(operation) = self.session.unanswered.pop_front() {
                self.perform(operation);
            }
        }
    }

    fn announce(&mut self, change: Change) {
        if self.announced.replace(change) != Some(change) {
            self.transport.announce(change);
        }
    }
}

impl<C: BbqTransport> RankQueue for Bbq<C> {
    fn capacity(&self) -> usize {
        self.software.capacity()
    }

    fn window(&self) -> usize {
        if self.is_offloaded() { WINDOW } else { 1 }
    }

    fn push(&mut self, rank: Rank, tag: Tag) {
        self.perform(Operation::Push(rank, tag));
    }

    fn pop(&mut self, end: End) {
        self.perform(Operation::Pop(end));
    }

    fn answer(&mut self, end: End) -> Option<Answer> {
        self.answers[end as usize].pop_front()
    }

    fn exchange(&mut self, tick: Tick) {
        if let Err(fault) = self.converse(tick) {
            self.counts.fallbacks[fault as usize] += u64::from(self.is_offloaded());
            self.move_to_software(OffloadState::Backoff(tick.now + INTERVAL));
            self.announce(Change::InSoftware(fault));
        }
    }

    fn close(&mut self) {
        self.move_to_software(OffloadState::Closed);
    }

    fn report(&self, stats: &mut Stats) {
        self.counts.report(self.is_offloaded(), stats);
    }
}
