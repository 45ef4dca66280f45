//! The inspector, as a worker uses it: on packet buffers, with its events bound for the log.

use std::sync::Arc;
use std::time::{Duration, Instant};

use weir_detect::{Engine, Event, EventSink, Inspector, Job, Mode, Progress, Settings, Verdict};
use weir_dpdk::Mbuf;
use weir_measure::{Cycles, Stats, Timestamp};
use weir_packet::Link;
use weir_switch::Decision;

use super::{DRAIN_LIMIT, MAX_OVERRUN, POLL_BUDGET};
use crate::clock::Moment;
use crate::control::events::EventLog;
use crate::telemetry::CostSampler;

/// What a job may overrun besides its estimate again. An estimate of a short job is mostly noise.
const GRACE: Cycles = Cycles(4000);

/// What inspection is set up from.
#[derive(Clone)]
pub struct Rules {
    pub engine: Arc<Engine>,
    pub settings: Settings,
    pub events: Arc<EventLog>,
}

pub struct Inspection {
    pub mode: Mode,
    pub costs: CostSampler,
    inspector: Inspector,
    events: Events,
    /// Where a chained frame is gathered.
    scratch: Vec<u8>,
}

struct Events(Arc<EventLog>);

impl EventSink for Events {
    fn emit(&mut self, event: Event) {
        self.0.post(event);
    }
}

impl Inspection {
    pub fn new(
        Rules {
            engine,
            settings,
            events,
        }: Rules,
        costs: CostSampler,
    ) -> Self {
        Self {
            mode: settings.mode,
            costs,
            inspector: Inspector::new(engine, settings),
            events: Events(events),
            scratch: Vec::new(),
        }
    }

    #[inline]
    pub fn decode(&mut self, frame: &Mbuf, moment: Moment) -> Job {
        let bytes = frame.contiguous(&mut self.scratch);
        self.inspector
            .decode(bytes, Link::Ethernet, moment.of(frame))
    }

    /// Makes `jobs` those of the frames that are to be inspected, and starts loading their connections.
    #[inline(never)]
    pub fn decode_burst(
        &mut self,
        burst: &[Mbuf],
        decisions: &[Decision],
        moment: Moment,
        jobs: &mut Vec<Job>,
    ) {
        let inspected = burst.iter().zip(decisions).filter(|(_, it)| it.inspect());
        jobs.clear();
        jobs.extend(inspected.map(|(frame, _)| self.decode(frame, moment)));
        self.inspector.prefetch(jobs);
    }

    #[inline]
    pub fn appraise(&mut self, job: &mut Job, frame: &Mbuf) {
        self.inspector
            .appraise(job, frame.contiguous(&mut self.scratch));
    }

    /// A job earned its turn with its estimate, so it yields once it proves much costlier than that.
    #[inline]
    pub fn run(&mut self, job: &mut Job, frame: &Mbuf) -> Progress {
        let allowance = (job.estimate() + job.estimate() + GRACE).min(POLL_BUDGET);
        let started = Cycles::now();
        let progress = self.inspector.run(
            job,
            frame.contiguous(&mut self.scratch),
            allowance,
            &mut self.events,
        );
        (self.costs).charge(frame, started.elapsed().min(allowance + MAX_OVERRUN));
        progress
    }

    /// For input that can wait, where no job need give way to another.
    #[inline]
    pub fn run_to_end(&mut self, job: &mut Job, frame: &Mbuf) -> Verdict {
        let started = Cycles::now();
        let bytes = frame.contiguous(&mut self.scratch);
        let verdict = self.inspector.inspect_decoded(job, bytes, &mut self.events);
        self.costs.charge(frame, started.elapsed());
        verdict
    }

    pub fn shed(&mut self, job: Job, frame: &Mbuf, forwarded: bool) {
        self.inspector.shed(
            job,
            frame.contiguous(&mut self.scratch),
            forwarded,
            &mut self.events,
        );
    }

    #[inline]
    pub fn housekeep(&mut self, now: Timestamp) {
        self.inspector.housekeep(now, &mut self.events);
    }

    /// Inspects what connections still hold. Unless the run is `lossless`, what takes longer than
    /// [`DRAIN_LIMIT`] is shed, since a sender can leave hours of work behind.
    pub fn finish(&mut self, lossless: bool) {
        let (mut spent, mut is_log_alive) = (Duration::ZERO, true);
        loop {
            let allowance = match () {
                () if lossless => Cycles::UNLIMITED,
                () if spent < DRAIN_LIMIT => POLL_BUDGET,
                () => Cycles::ZERO,
            };
            let started = Instant::now();
            if !self.inspector.finish_some(allowance, &mut self.events) {
                break;
            }
            spent += started.elapsed();
            // Every connection may have an event to give, and at exit there is time to wait for the log.
            is_log_alive = is_log_alive && self.events.0.await_room(Instant::now() + DRAIN_LIMIT);
        }
    }

    /// Gives back the old rules, which are best freed on another thread.
    pub fn install(&mut self, engine: Arc<Engine>) -> Arc<Engine> {
        self.inspector.install(engine)
    }

    pub fn inspector(&self) -> &Inspector {
        &self.inspector
    }

    pub fn report(&self, stats: &mut Stats) {
        self.inspector.report(stats);
    }
}
