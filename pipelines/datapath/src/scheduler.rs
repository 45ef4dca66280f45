//! Keeps the packets that wait, and says whose turn it is. It does none of their work.
//!
//! There are three kinds of waiting. An upcall and an inspection are work whose cost the sender
//! controls, so they are ranked in the surge queue. A blocklist's answer takes no work, and its
//! packet is only kept under a [`Ticket`].

mod budget;
mod cutoff;
mod frozen;
mod host_pairs;
mod jobs;
mod occupancy;
mod serving;
mod share;
mod signals;
mod turn;

use std::cmp::Reverse;

use slab::Slab;
use weir_detect::Job;
use weir_measure::{CycleCounter, Cycles, Delays, Stats};
use weir_packet::header::ip_proto;
use weir_surge::{Discipline, RankQueue, Size, Surge};
use weir_switch::PortId;

use self::budget::Budget;
pub use self::budget::Pressure;
use self::cutoff::Cutoff;
use self::frozen::Generation;
pub(crate) use self::frozen::{Frozen, Wait};
use self::host_pairs::HostPair;
use self::jobs::Jobs;
pub(crate) use self::jobs::QueuedJob;
use self::occupancy::Occupancy;
use self::share::Share;
use self::signals::Signals;
pub(crate) use self::turn::Turn;
use crate::config::{Overload, QueueConfig};
use crate::frame::PacketBuffer;
use crate::metrics::{EXPIRED, JOBS, QUEUE_DELAY, QUEUE_DEPTH, QUEUED, SHED};
use crate::next::{Awaited, Classified};
use crate::now::Now;

/// The time given to queued jobs between polls. It is short, so that the surge queue and not the
/// NIC chooses what is lost.
pub const POLL_BUDGET: Cycles = Cycles(50_000);
/// Longer than any step of a job: a worker that overran by more was descheduled.
pub(crate) const MAX_OVERRUN: Cycles = Cycles(500_000);

/// Stands for a packet that waits for a blocklist's answer.
#[derive(Debug)]
pub struct Ticket(usize);

/// The packets that wait in one worker. It is used with one [`Datapath`](crate::Datapath) throughout.
pub struct Scheduler<F> {
    surge: Surge<Frozen<F>>,
    /// Of the packets in the surge queue that wait for inspection.
    jobs: Jobs,
    /// The blocklist bounds these.
    lookups: Slab<(Classified<F>, HostPair, Generation)>,
    /// What the surge queue had no room for at all. It is the next to be shed.
    refused: Option<Frozen<F>>,
    occupancy: Occupancy,
    config: QueueConfig,
    counter: CycleCounter,
    budget: Budget,
    cutoff: Cutoff,
    share: Share,
    signals: Signals,
    /// Until then, jobs may skip an empty queue.
    idle_until: Cycles,
    /// In this round.
    bytes_done_at_once: u64,
    shed: u64,
    expired: u64,
    delays: Delays,
}

impl<F: PacketBuffer> Scheduler<F> {
    /// An empty scheduler. It ranks in `device`, or without one in software.
    pub fn new(
        config: QueueConfig,
        device: Option<Box<dyn RankQueue>>,
        counter: CycleCounter,
    ) -> Self {
        let mut surge = match device {
            Some(device) => Surge::on(device, config.discipline, config.limits),
            None => Surge::new(config.discipline, config.limits),
        };
        if config.overload == Overload::Forward {
            surge.shed_in_order();
        }
        Self {
            surge,
            // One more is the job that the queue refuses.
            jobs: Jobs::with_capacity(config.limits.ceiling().jobs + 1),
            lookups: Slab::new(),
            refused: None,
            occupancy: Occupancy::new(),
            config,
            counter,
            budget: Budget::default(),
            cutoff: Cutoff::default(),
            share: Share::default(),
            signals: Signals::new(config.target),
            idle_until: Cycles::ZERO,
            bytes_done_at_once: 0,
            shed: 0,
            expired: 0,
            delays: Delays::default(),
        }
    }

    /// Whether any job waits for the worker's time.
    #[inline]
    pub fn has_jobs(&self) -> bool {
        !self.surge.is_empty()
    }

    /// Whether a frame that came in by `port` waits. It looks at every one.
    pub fn holds_frames_from(&self, port: PortId) -> bool {
        let looked_up = self.lookups.iter().map(|(_, (packet, ..))| &packet.frame);
        let mut frames = self.surge.jobs().map(|it| &it.frame).chain(looked_up);
        frames.any(|frame| frame.ingress_port() == port)
    }

    pub(crate) fn overload(&self) -> Overload {
        self.config.overload
    }

    #[inline]
    pub(crate) fn note_burst(&mut self, packets: usize, pressure: Pressure, time: Now) {
        self.surge.set_time(time.time());
        let now = self.counter.now();
        self.budget.note_burst(packets, pressure, now);
        self.idle_until = match pressure {
            Pressure::Calm => now + POLL_BUDGET,
            _ => Cycles::ZERO,
        };
    }

    pub(crate) fn note_time(&mut self, now: Now) {
        self.surge.set_time(now.time());
    }

    /// A job that skipped the queue is still inspection's work. It earns the queue the time that it
    /// would have, and its bytes count towards what receiving more is worth.
    #[inline]
    pub(crate) fn note_job_done_at_once(&mut self, frame: &F, holds_its_frame: bool) {
        self.budget.note_job(frame.packets(), holds_its_frame);
        self.bytes_done_at_once += frame.wire_len() as u64;
    }

    /// Whether hosts with the same addresses wait in different flow queues if they are behind different ports.
    #[inline]
    pub(crate) fn keep_ports_apart(&mut self, are_apart: bool) {
        self.occupancy.pairs.are_by_port = are_apart;
    }

    pub(crate) fn note_new_tables(&mut self) {
        self.occupancy.note_new_tables();
    }

    /// Adds its counts.
    pub fn report(&self, stats: &mut Stats) {
        stats.add(&JOBS, &[], self.occupancy.admitted);
        stats.add(&SHED, &[], self.shed);
        stats.add(&EXPIRED, &[], self.expired);
        self.signals.report(stats);
        stats.add(&QUEUE_DEPTH, &[], self.occupancy.queued);
        stats.add(&QUEUED, &[], self.occupancy.held);
        self.delays.report(&QUEUE_DELAY, stats);
        self.surge.rank_queue().report(stats);
    }
}

/// A run without a scheduler has its series too, all zero.
pub(crate) fn declare_metrics(stats: &mut Stats) {
    for metric in [&JOBS, &SHED, &EXPIRED, &QUEUE_DEPTH, &QUEUED] {
        stats.add(metric, &[], 0);
    }
    Signals::default().report(stats);
    Delays::default().report(&QUEUE_DELAY, stats);
}

/// Who has to wait.
impl<F: PacketBuffer> Scheduler<F> {
    /// Whether a cheap job may be done at once: nothing waits, in the queue or in a port.
    #[inline]
    pub(crate) fn is_idle(&self) -> bool {
        self.surge.is_empty() && self.counter.now() < self.idle_until
    }

    /// In order of arrival an upcall is always next, and waiting would send its frame to the back twice.
    #[inline]
    pub(crate) fn defers_upcalls(&self) -> bool {
        self.config.discipline != Discipline::Fcfs && !self.is_idle()
    }

    #[inline]
    pub(crate) fn holds(&self, flow_queue: u64) -> bool {
        self.surge.holds(flow_queue)
    }

    /// Whether a frame that hit the caches and is not examined could overtake one that waits.
    #[inline]
    pub(crate) fn may_be_overtaken(&self) -> bool {
        self.occupancy.upcalls | self.occupancy.stale > 0
    }

    /// Whether frames wait for an answer or a verdict that later ones of their connection may not need.
    #[inline]
    pub(crate) fn has_stale_packets(&self) -> bool {
        self.occupancy.stale > 0
    }

    #[inline]
    pub(crate) fn has_upcall_before(&self, frame: &F) -> bool {
        let pairs = &self.occupancy.pairs;
        self.occupancy.upcalls > 0 && {
            let pair = pairs.of(frame);
            pairs.may_have_upcall(pair) && self.surge.holds(pair.0)
        }
    }

    pub(crate) fn has_lookup_before(&self, frame: &F) -> bool {
        let pairs = &self.occupancy.pairs;
        self.has_stale_packets() && pairs.has_lookup(pairs.of(frame))
    }
}

/// Who has to slow down.
impl<F: PacketBuffer> Scheduler<F> {
    /// Whether a packet is to be dropped, since its connection holds on to room that others need.
    /// Failing open, that is done only to TCP, which repeats the packet.
    #[inline]
    pub(crate) fn is_crowded_by(&self, job: &Job) -> bool {
        let is_tcp =
            || (job.offsets().and_then(|it| it.ip)).is_some_and(|ip| ip.proto == ip_proto::TCP);
        self.surge.is_crowded_by(job.flow_queue())
            && (self.overload() == Overload::Drop || is_tcp())
    }

    /// Has a frame of a flooded port tell its sender to slow down, if that is due. Gives the place of one
    /// of which a packet is to be dropped for it. The longest is the likeliest to be of a bulk transfer.
    #[inline(never)]
    pub(crate) fn signal_flood(&mut self, burst: &mut [F], now: Now) -> Option<usize> {
        if !self.signals.take_for_port(now.time()) {
            return None;
        }
        let longest = (0..burst.len()).min_by_key(|&at| Reverse(burst[at].len()))?;
        (!self.signals.mark(&mut burst[longest])).then_some(longest)
    }
}

/// Freezing. After each packet, [`Scheduler::next_to_shed`] is asked until it has no more.
impl<F: PacketBuffer> Scheduler<F> {
    #[inline(always)]
    pub(crate) fn freeze(&mut self, packet: Classified<F>, awaited: Awaited<'_>) {
        match awaited {
            Awaited::Upcall(estimate) => self.wait_for_upcall(packet, estimate),
            Awaited::Lookup => self.wait_for_lookup(packet),
            Awaited::Verdict(job) => self.wait_for_verdict(packet, job),
        }
    }

    #[inline(never)]
    fn wait_for_upcall(&mut self, packet: Classified<F>, estimate: Cycles) {
        let pair = self.occupancy.pairs.of(&packet.frame);
        self.occupancy.upcalls += 1;
        *self.occupancy.pairs.upcalls_of(pair) += 1;
        let wait = Wait::Upcall(packet.decision, pair);
        self.admit(pair.0, estimate, packet.frame, wait);
    }

    /// An exempt packet has a job too, in case the tables change again.
    #[inline]
    fn wait_for_verdict(&mut self, packet: Classified<F>, job: &mut Job) {
        let Classified { frame, decision } = packet;
        let flow_queue = job.flow_queue();
        let job = self.jobs.insert(job, frame.packets());
        let estimate = match decision.inspect() {
            true => self.jobs[job].estimate(),
            false => Cycles::ZERO,
        };
        let wait = Wait::Verdict(job, decision, self.occupancy.add_examined(decision));
        self.admit(flow_queue, estimate, frame, wait);
    }

    #[inline]
    pub(crate) fn inspect_later(&mut self, copy: F, job: &mut Job) {
        let flow_queue = job.flow_queue();
        let job = self.jobs.insert(job, copy.packets());
        self.admit(flow_queue, self.jobs[job].estimate(), copy, Wait::Copy(job));
    }

    /// Counts a job that is given up because there was no buffer in which it could wait.
    pub(crate) fn count_unqueued_job(&mut self, frame: &F) {
        self.shed += frame.packets() as u64;
    }

    /// The ticket of the packet that is next frozen for a lookup.
    pub(crate) fn next_ticket(&self) -> Ticket {
        Ticket(self.lookups.vacant_key())
    }

    fn wait_for_lookup(&mut self, packet: Classified<F>) {
        let pair = self.occupancy.pairs.of(&packet.frame);
        let generation = self.occupancy.add_examined(packet.decision);
        self.occupancy.pairs.add_lookup(pair);
        self.occupancy.held += packet.frame.packets() as u64;
        self.lookups.insert((packet, pair, generation));
    }

    pub(crate) fn redeem(&mut self, ticket: Ticket) -> Classified<F> {
        let (packet, pair, generation) = self.lookups.remove(ticket.0);
        self.occupancy.pairs.remove_lookup(pair);
        self.occupancy.held -= packet.frame.packets() as u64;
        self.occupancy.remove_examined(generation);
        packet
    }

    #[inline(always)]
    fn admit(&mut self, flow_queue: u64, cycles: Cycles, frame: F, wait: Wait) {
        self.budget
            .note_job(frame.packets(), wait.holds_its_frame());
        let bytes = frame.wire_len() as u32;
        let packet = Frozen { frame, wait };
        self.occupancy.add_packets(&packet);
        if let Err(refused) = self.surge.admit(flow_queue, packet, Size { cycles, bytes }) {
            debug_assert!(self.refused.is_none(), "shedding follows each packet");
            self.refused = Some(refused);
        }
    }
}
