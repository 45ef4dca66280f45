//! One worker's inspection: its connections, and the calls that drive jobs through them.

mod anomalies;
mod blocks;
mod call;
mod connections;
mod fragments;
mod frame;
mod identity;
mod job;
mod report;
mod restart;
mod scope;
mod shedding;
mod teardown;
mod triage;
mod yielding;

use std::sync::Arc;

use weir_measure::{CycleCounter, Cycles, Timestamp};
use weir_packet::{Decoder, Link, Malformed};
use weir_protocols::{BufferSet, LogSet, Parsers};
use weir_stream::{Defragmenter, Limits, Table, Translations};

use self::call::Call;
use self::job::{CurrentPacket, InspectionStage, Paused};
pub use self::job::{Job, Progress};
pub use self::report::ConnectionSummary;
pub use self::scope::Scope;
use self::shedding::Shedding;
use self::teardown::TeardownQueue;
use crate::context::{Work, WorkerState};
use crate::costs::{Meter, RuleProfile};
use crate::state::State;
use crate::verdict::Disposition;
use crate::{
    DropReason, Engine, EventSink, Log, Mode, Options, OverLimit, SavedConnections, Settings,
    Verdict,
};

/// A connection is charged for what a packet costs beyond this many times its first estimate.
const TOLERANCE: u64 = 4;
/// An allowance that any job fits, but under which it is timed.
const TIMED_ALLOWANCE: Cycles = Cycles(1 << 40);
/// How many connections one call of [`Inspector::housekeep`] retires.
const RETIREMENTS_PER_CALL: usize = 16;

/// Inspects the packets of one worker.
pub struct Inspector {
    engine: Arc<Engine>,
    worker: WorkerState,
    /// That of a job whose scope has none. The worker's settings have that of the work at hand.
    mode: Mode,
    decoder: Decoder,
    /// See [`Inspector::set_own_tunnels`].
    own_tunnels: Vec<(u8, u16)>,
    table: Table<State>,
    /// The connections of an earlier run, until the last has timed out.
    saved: Option<Arc<SavedConnections>>,
    translations: Translations,
    defragmenter: Defragmenter,
    /// Until then, a fragment could complete a datagram that had to be forgotten.
    fragments_dropped_until: Timestamp,
    /// Of the job at hand. Between calls it is empty, and keeps its storage.
    work: Work,
    /// How many connections hold parked work.
    parked: usize,
    teardowns: TeardownQueue,
    shedding: Shedding,
    counter: CycleCounter,
    last_turn: Cycles,
}

impl Inspector {
    /// How many connections [`Inspector::prefetch`] loads at once.
    pub const BURST: usize = Table::<State>::BURST;

    /// An inspector with no connections yet.
    pub fn new(engine: Arc<Engine>, settings: Settings) -> Self {
        Self::with_counter(engine, settings, CycleCounter::Tsc)
    }

    /// The same, but it measures its work with `counter`.
    pub fn with_counter(engine: Arc<Engine>, settings: Settings, counter: CycleCounter) -> Self {
        let (inline, sixteenth) = (settings.mode == Mode::Ips, settings.memory / 16);
        let mut inspector = Self {
            mode: settings.mode,
            decoder: Decoder::default(),
            own_tunnels: Vec::new(),
            saved: None,
            translations: Translations::new(settings.connections),
            table: Table::new(Limits {
                connections: settings.connections,
                memory: 13 * sixteenth,
                inline,
            }),
            defragmenter: Defragmenter::new(2 * sixteenth, inline),
            fragments_dropped_until: Timestamp::default(),
            teardowns: TeardownQueue::new(sixteenth),
            shedding: Shedding::new(),
            work: Work::default(),
            parked: 0,
            last_turn: Cycles::ZERO,
            counter,
            worker: WorkerState {
                options: Options::default(),
                over_limit: OverLimit::default(),
                evictions_matter_until: Timestamp::default(),
                blocks_matter_until: Timestamp::default(),
                reloads: Default::default(),
                scratch: engine.new_scratch(),
                parsers: Parsers::new(BufferSet::EMPTY),
                transformer: Default::default(),
                profiles: vec![RuleProfile::default(); engine.rule_count()],
                held_alerts: Vec::new(),
                quota: Default::default(),
                counts: Default::default(),
                logs: LogSet::of(&settings.logs),
                settings,
            },
            engine,
        };
        inspector.worker.instruct_parsers(&inspector.engine);
        inspector
    }

    /// Changes its options. Call it before the first packet.
    pub fn set_options(&mut self, mut options: Options) {
        self.worker.parsers.configure(options.parsing.clone());
        self.table.set_timeouts(options.timeouts);
        options.gathered.details |= self.worker.logs.contains(Log::Netflow);
        let store = options.parsing.files.store.as_ref();
        options.reports_store = store.is_some_and(|store| store.claim_reports());
        self.worker.options = options;
        self.worker.instruct_parsers(&self.engine);
    }

    /// Says what IPS mode does with a connection that a limit keeps rules from seeing all of.
    pub fn set_over_limit(&mut self, over_limit: OverLimit) {
        self.worker.over_limit = over_limit;
    }

    /// Changes the rules. Connections, flowbits and paused jobs carry on. A block or a pass goes with
    /// its rule, and new rules on endpoints apply, from each connection's next packet.
    ///
    /// Returns the old engine, so that the caller can choose the thread that frees it.
    pub fn install(&mut self, engine: Arc<Engine>) -> Arc<Engine> {
        self.worker.reloads.advance(&self.engine, &engine);
        self.worker.scratch = engine.new_scratch();
        self.worker.instruct_parsers(&engine);
        self.worker.profiles.clear();
        self.worker
            .profiles
            .resize(engine.rule_count(), RuleProfile::default());
        std::mem::replace(&mut self.engine, engine)
    }

    /// The job of a frame, with no estimate yet. Nothing changes.
    #[inline]
    pub fn decode(&self, frame: &[u8], link: Link, time: Timestamp) -> Job {
        Job::new(frame, link, time, &self.decoder, &self.table)
    }

    /// The same, but in the place of an earlier job, which is faster.
    #[inline]
    pub fn decode_into(&self, job: &mut Job, frame: &[u8], link: Link, time: Timestamp) {
        job.decode(frame, link, time, &self.decoder, &self.table);
    }

    /// Starts loading the connections of jobs that are about to be appraised or inspected, so that
    /// their cache misses overlap.
    #[inline]
    pub fn prefetch(&self, jobs: &[Job]) {
        for part in jobs.chunks(Self::BURST) {
            self.table
                .prefetch(part.iter().filter_map(|job| job.locator));
        }
    }

    /// Works on a job, whose frame is passed again, for about `allowance` cycles.
    ///
    /// A new job yields after the prefilter if what is left would not fit. A resumed one tries at least
    /// one rule, and yields when its allowance is used up. Where it yields changes no alert.
    #[inline]
    pub fn run(
        &mut self,
        job: &mut Job,
        frame: &[u8],
        allowance: Cycles,
        events: &mut impl EventSink,
    ) -> Progress {
        if job.appraisal.follows {
            job.appraisal = Default::default();
            self.appraise(job, frame);
            if job.appraisal.estimate > allowance {
                self.last_turn = Cycles::ZERO;
                return Progress::Yielded;
            }
        }
        self.run_job(job, frame, allowance, events)
    }

    /// What the last call of [`Inspector::run`] was measured to cost.
    #[inline]
    pub fn last_turn(&self) -> Cycles {
        self.last_turn
    }

    fn run_job(
        &mut self,
        job: &mut Job,
        frame: &[u8],
        allowance: Cycles,
        events: &mut dyn EventSink,
    ) -> Progress {
        self.set_mode(self.mode_of(job));
        self.worker.quota.grant(allowance);
        let mut call = Call::new(
            job.time,
            Meter::start(self.counter, allowance, job.paused.is_some()),
            events,
        );
        call.fair_cost = Cycles(job.appraisal.fair_cost.0 * TOLERANCE) + job.appraisal.once;
        call.is_summed = job.is_summed;
        call.guests = job.scope.guests.as_ref();
        call.is_of_tunnel_end = job.scope.is_of_tunnel_end;
        call.is_opaque = job.appraisal.disposition != Disposition::Inspect;
        let mut current = match (job.paused.take(), &job.headers) {
            (Some(paused), _) => {
                (self.work.tasks, self.work.correction, self.work.verdict) =
                    (paused.tasks, paused.correction, paused.verdict);
                (self.work.datagrams, call.fair_cost) = (paused.datagrams, paused.fair_cost);
                call.is_in_damaged_tunnel = paused.is_in_damaged_tunnel;
                let is_outermost = paused.current.headers.offsets.depth == 0;
                let has_yet_to_arrive = matches!(paused.current.stage, InspectionStage::Arriving);
                call.locator = (job.locator.as_ref()).filter(|_| is_outermost && has_yet_to_arrive);
                Some(paused.current)
            }
            (None, &Ok(headers)) => {
                call.locator = job.locator.as_ref();
                Some(CurrentPacket {
                    joined: None,
                    carrier: None,
                    headers,
                    stage: InspectionStage::Arriving,
                })
            }
            (None, &Err((reason, link))) => {
                self.report_undecoded(frame, link, &mut call);
                self.malformed(reason, !matches!(reason, Malformed::Link | Malformed::Arp));
                None
            }
        };
        let finished = current
            .as_mut()
            .is_none_or(|current| self.inspect_frame(current, frame, &mut call));
        self.last_turn = call.meter.spent();
        let (verdict, correction) = (
            std::mem::take(&mut self.work.verdict),
            std::mem::take(&mut self.work.correction),
        );
        let progress = match current.filter(|_| !finished) {
            Some(current) => {
                let (tasks, fair_cost) =
                    (self.work.tasks.take(), call.fair_cost - call.meter.spent());
                job.paused = Some(Box::new(Paused {
                    current,
                    tasks,
                    correction,
                    verdict,
                    datagrams: std::mem::take(&mut self.work.datagrams),
                    fair_cost,
                    is_in_damaged_tunnel: call.is_in_damaged_tunnel,
                }));
                (job.appraisal.estimate, job.appraisal.disposition) =
                    (call.estimate, Disposition::Inspect);
                self.worker.counts.yields += 1;
                Progress::Yielded
            }
            None => {
                self.conclude(job, frame, &verdict, call.events);
                Progress::Done(verdict)
            }
        };
        while self.retire_one(job.time, false, call.events) && self.table.is_over_limit() {}
        if allowance == Cycles::UNLIMITED && !self.teardowns.is_empty() {
            self.settle_teardowns(allowance, call.events);
        }
        progress
    }

    #[inline]
    fn conclude(&mut self, job: &Job, frame: &[u8], verdict: &Verdict, events: &mut dyn EventSink) {
        self.worker.counts.packets += 1;
        self.worker.counts.bytes += frame.len() as u64;
        while let Some(datagram) = self.work.datagrams.pop() {
            self.set_stopped(datagram, *verdict != Verdict::Forward, job.time);
        }
        match *verdict {
            Verdict::Forward | Verdict::Reject(_) | Verdict::Drop(DropReason::Rule) => {}
            Verdict::Drop(reason) => self.log_drop(reason, job, frame, events),
        }
    }

    /// Inspects a frame to the end, for callers that have no queue.
    #[inline]
    pub fn inspect(
        &mut self,
        frame: &[u8],
        link: Link,
        time: Timestamp,
        events: &mut impl EventSink,
    ) -> Verdict {
        self.inspect_decoded(&mut self.decode(frame, link, time), frame, events)
    }

    /// The same for a job from [`Inspector::decode`], whose frame is passed again.
    #[inline]
    pub fn inspect_decoded(
        &mut self,
        job: &mut Job,
        frame: &[u8],
        events: &mut impl EventSink,
    ) -> Verdict {
        self.complete(job, frame, Cycles::UNLIMITED, events)
    }

    /// As [`Inspector::inspect`], but slower, since it measures each rule for [`Inspector::costliest_rules`].
    pub fn inspect_and_time(
        &mut self,
        frame: &[u8],
        link: Link,
        time: Timestamp,
        events: &mut impl EventSink,
    ) -> Verdict {
        self.inspect_and_time_decoded(&mut self.decode(frame, link, time), frame, events)
    }

    /// The same for a job from [`Inspector::decode`], whose frame is passed again.
    pub fn inspect_and_time_decoded(
        &mut self,
        job: &mut Job,
        frame: &[u8],
        events: &mut impl EventSink,
    ) -> Verdict {
        let verdict = self.complete(job, frame, TIMED_ALLOWANCE, events);
        self.settle_teardowns(Cycles::UNLIMITED, events);
        verdict
    }

    #[inline]
    fn complete(
        &mut self,
        job: &mut Job,
        frame: &[u8],
        allowance: Cycles,
        events: &mut dyn EventSink,
    ) -> Verdict {
        loop {
            if let Progress::Done(verdict) = self.run_job(job, frame, allowance, events) {
                return verdict;
            }
        }
    }

    /// Ends connections that have timed out, and reports what was shed. Call it between bursts, also
    /// when no packets come. It takes a small share of the time since the previous call.
    pub fn housekeep(&mut self, now: Timestamp, events: &mut impl EventSink) {
        for _ in 0..RETIREMENTS_PER_CALL {
            if !self.retire_one(now, false, events) {
                break;
            }
        }
        if !self.teardowns.is_empty() {
            self.give_teardowns_their_share(events);
        }
        self.saved.take_if(|saved| saved.have_expired(now));
        self.defragmenter.expire(now);
        self.shedding.flush_if_due(now, events);
    }

    /// Ends every connection, at the end of the input.
    pub fn finish(&mut self, events: &mut impl EventSink) {
        while self.finish_some(Cycles::UNLIMITED, events) {}
    }

    /// One step of [`Inspector::finish`], for a caller that cannot take all its events at once, or
    /// cannot wait for ever. Returns whether there is more to do.
    ///
    /// It inspects for about `allowance`. With none, it gives up that work, and reports it as shed.
    pub fn finish_some(&mut self, allowance: Cycles, events: &mut impl EventSink) -> bool {
        match allowance {
            Cycles::ZERO => self.abandon_teardowns(events),
            _ => _ = self.settle_teardowns(allowance, events),
        }
        let more =
            self.retire_one(Timestamp::default(), true, events) || !self.teardowns.is_empty();
        if !more {
            self.shedding.flush(events);
            let store = &self.worker.options.parsing.files.store;
            store.iter().for_each(|store| store.flush());
        }
        more
    }
}
