//! A worker: one thread that takes frames from its ports through every stage and out again.
//!
//! It owns its queues, caches and connections, and meets other threads only at bounded rings.

mod crew;
mod inspection;
mod intake;
mod ledger;
mod outbox;
mod pipeline;
mod reputation;
mod rest;
mod ring;

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use crossbeam::channel::Receiver;
use weir_dpdk::{Mbuf, Pool};
use weir_measure::{Cycles, Stats};
use weir_switch::{Action, Fate, MAX_BURST, ReplayTimeouts, Switch};

pub use self::crew::{Crew, PACKET_IN_FRAMES};
use self::crew::{Errand, Phase, Post};
pub use self::inspection::Rules;
use self::intake::{Intake, Pressure};
use self::outbox::Outbox;
pub use self::pipeline::{Overload, Pipeline, Stages};
pub use self::reputation::Lists;
use self::rest::Rest;
pub use self::ring::HANDOFF_FRAMES;
use crate::bbq_port::Device;
use crate::clock::Clock;
use crate::ports::{PortCounts, WorkerQueues};

/// The time given to queued jobs between polls. It is short, so that the surge queue and not the
/// NIC chooses what is lost.
const POLL_BUDGET: Cycles = Cycles(50_000);
/// Longer than any step of a job: a worker that overran by more was descheduled.
const MAX_OVERRUN: Cycles = Cycles(500_000);
/// Jobs that still wait this long after the end of input are shed.
const DRAIN_LIMIT: Duration = Duration::from_secs(2);

/// What a worker is built from, on its own thread.
pub struct Assignment {
    pub number: usize,
    pub queues: WorkerQueues,
    pub errands: Receiver<Errand>,
    pub crew: Arc<Crew>,
    pub stages: Stages,
    pub device: Option<Device>,
    pub pool: Pool,
    pub clock: Clock,
    pub busy_poll: bool,
}

/// A worker's counts at one moment.
#[derive(Clone, Default)]
pub struct Report {
    pub stats: Stats,
    pub ports: PortCounts,
}

pub struct Worker {
    number: usize,
    pub clock: Clock,
    pub pipeline: Pipeline,
    pub outbox: Outbox,
    intake: Intake,
    burst: Vec<Mbuf>,
    errands: Receiver<Errand>,
    crew: Arc<Crew>,
    rest: Rest,
    timeouts: ReplayTimeouts,
}

impl Worker {
    pub fn new(assignment: Assignment) -> Self {
        let Assignment {
            number,
            queues,
            errands,
            crew,
            stages,
            device,
            pool,
            clock,
            busy_poll,
        } = assignment;
        Self {
            number,
            clock,
            intake: Intake::new(
                number,
                queues.rx_queues,
                queues.tx_paths.len(),
                crew.clone(),
            ),
            outbox: Outbox::new(number, queues.tx_paths, crew.clone()),
            pipeline: Pipeline::new(stages, device, pool, crew.lossless),
            burst: Vec::with_capacity(MAX_BURST),
            errands,
            crew,
            rest: Rest::new(busy_poll),
            timeouts: ReplayTimeouts::default(),
        }
    }

    /// Works until the crew is told to stop, and then until every frame is accounted for.
    pub fn run(mut self) -> (Report, Result<()>) {
        while !self.crew.is_stopping() {
            self.round();
        }
        let outcome = self.drain();
        self.crew.posts[self.number].close();
        (self.report(), outcome)
    }

    #[inline]
    fn round(&mut self) {
        let Self {
            clock,
            intake,
            burst,
            pipeline,
            outbox,
            ..
        } = self;
        let post = &self.crew.posts[self.number];
        let mut moment = clock.read();
        let mut received = false;
        while let Some(pressure) = intake.receive(burst) {
            adopt_tables(post, &mut pipeline.switch);
            moment = clock.follow(burst, moment);
            if self.crew.lossless && pipeline.switch.tables().has_timeouts() {
                take_one_by_one(burst, &mut self.timeouts, pipeline, outbox);
            } else {
                pipeline.take(burst, pressure, moment, outbox);
            }
            outbox.transmit(moment);
            received = true;
        }
        adopt_tables(post, &mut pipeline.switch);
        pipeline.serve(POLL_BUDGET, moment, outbox);
        pipeline.housekeep(moment);
        outbox.transmit(moment);
        outbox.send_for_others(moment);

        if let Ok(errand) = self.errands.try_recv() {
            adopt_tables(post, &mut self.pipeline.switch);
            errand(self);
        }
        self.rest.after_round(received || self.pipeline.has_work());
    }

    /// Frames pass between workers in two places, so they all close one stage before the next.
    fn drain(&mut self) -> Result<()> {
        let outcome = self.intake.close();
        self.finish_phase(Phase::Receiving);
        let deadline = Instant::now() + DRAIN_LIMIT;
        while (self.pipeline.has_work() || self.pipeline.awaits_answers())
            && Instant::now() < deadline
        {
            self.round();
        }
        self.pipeline.finish(self.clock.read(), &mut self.outbox);
        self.outbox.transmit(self.clock.read());
        self.finish_phase(Phase::Sending);
        outcome
    }

    fn finish_phase(&mut self, phase: Phase) {
        self.crew.leave(phase);
        while !self.crew.have_all_left(phase) || self.crew.has_frames_in(phase) {
            self.round();
        }
    }

    /// Applies the actions of an OpenFlow packet-out.
    pub fn inject(&mut self, actions: &[Action], frame: Mbuf) {
        let moment = self.clock.read();
        let fate = (self.pipeline.switch).inject(actions, frame, moment.now, &mut self.outbox);
        self.outbox.made += 1;
        self.outbox.forwarded += u64::from(fate == Fate::Forwarded);
        self.outbox.transmit(moment);
    }

    pub fn port_counts(&self) -> PortCounts {
        let mut counts = self.intake.counts.clone();
        counts.merge(&self.outbox.counts);
        counts
    }

    pub fn report(&self) -> Report {
        let mut report = Report {
            stats: Stats::default(),
            ports: self.port_counts(),
        };

        self.intake.report(&mut report.stats);
        self.pipeline.report(&mut report.stats);
        self.outbox.report(&mut report.stats);
        report
    }
}

/// A flow can time out between any two frames of a capture.
#[cold]
fn take_one_by_one(
    burst: &mut Vec<Mbuf>,
    timeouts: &mut ReplayTimeouts,
    pipeline: &mut Pipeline,
    outbox: &mut Outbox,
) {
    for frame in burst.drain(..) {
        let moment = Clock::Capture(frame.time()).read();
        timeouts.advance(&mut pipeline.switch, moment.now);
        pipeline.take(&mut vec![frame], Pressure::Calm, moment, outbox);
    }
}

/// Takes up new tables. This comes after a burst is received and before it is classified, so a
/// change applies to every frame that arrives after it is published, and nobody waits for a worker.
#[inline]
fn adopt_tables(post: &Post, switch: &mut Switch) {
    if !post.tables.is_empty()
        && let Some(tables) = post.tables.pop()
    {
        switch.install(tables);
    }
}
