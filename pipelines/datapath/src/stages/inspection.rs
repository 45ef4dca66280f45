//! Has a frame inspected as it came, before the switch rewrites it.
//!
//! In IPS mode the frame waits for its verdict. In IDS mode it goes on at once, and a copy waits.

mod large_frames;

use std::slice;
use std::sync::Arc;

use weir_detect::{
    Disposition, Engine, Inspector, Job, Mode, Progress, SavedConnections, Scope, Verdict,
};
use weir_measure::{CycleCounter, Cycles, Stats};
use weir_packet::{Decoder, DropReason};
use weir_switch::{Bridges, Decision, Policy, Switch, TaggedFlow};

use crate::config::{InspectionConfig, Overload};
use crate::context::{Context, Events, events_without_frame};
use crate::frame::PacketBuffer;
use crate::io::Io;
use crate::metrics::UNINSPECTED;
use crate::next::{Awaited, Classified, Next};
use crate::now::Now;
use crate::scheduler::{MAX_OVERRUN, POLL_BUDGET, Scheduler};
use crate::segments::Segments;

/// What a job may overrun besides its estimate again. An estimate of a short job is mostly noise.
const GRACE: Cycles = Cycles(4000);

#[inline]
fn allowance_for(estimate: Cycles) -> Cycles {
    estimate + estimate + GRACE
}

pub(crate) struct Inspection {
    inspector: Inspector,
    /// The frames of some port wait for their verdicts, or have done so.
    may_block: bool,
    profiles_rules: bool,
    counter: CycleCounter,
    /// Where a chained frame is gathered, or a segment of a large one is put together.
    scratch: Vec<u8>,
    /// Storage for what one frame leaves as.
    rewrites: Vec<TaggedFlow>,
    /// Frames that were let through when their job was shed.
    overloaded: u64,
    /// Inline, the tables have changed, and so may have exempted a connection that is blocked.
    has_new_tables: bool,
    /// That, and there may be such a connection.
    guards_blocks: bool,
}

impl Inspection {
    pub fn new(config: InspectionConfig, counter: CycleCounter) -> Self {
        let may_block = config.settings.mode == Mode::Ips;
        let mut inspector = Inspector::with_counter(config.engine, config.settings, counter);
        inspector.set_options(config.options);
        inspector.set_over_limit(config.over_limit);
        Self {
            may_block,
            profiles_rules: config.profiles_rules,
            inspector,
            counter,
            scratch: Vec::new(),
            rewrites: Vec::new(),
            overloaded: 0,
            has_new_tables: false,
            guards_blocks: false,
        }
    }

    /// Makes the first of `jobs` those of the frames that are to be inspected, and starts loading their
    /// connections. Returns how many they are.
    #[inline(never)]
    pub fn decode_burst<F: PacketBuffer>(
        &mut self,
        burst: &mut [F],
        decisions: &[Decision],
        now: Now,
        jobs: &mut [Job],
    ) -> usize {
        let mut count = 0;
        for (frame, _) in burst
            .iter_mut()
            .zip(decisions)
            .filter(|(_, it)| it.inspect())
        {
            self.decode_into(&mut jobs[count], frame, now);
            count += 1;
        }
        self.inspector.prefetch(&jobs[..count]);
        count
    }

    /// Makes `job` that of a frame that was not decoded with its burst.
    #[inline(never)]
    pub fn decode<'a>(
        &mut self,
        job: &'a mut Job,
        frame: &mut impl PacketBuffer,
        now: Now,
    ) -> &'a mut Job {
        self.decode_into(job, frame, now);
        job
    }

    /// The job of a frame that stands for several segments starts as that of the first.
    #[inline(always)]
    fn decode_into(&mut self, job: &mut Job, frame: &mut impl PacketBuffer, now: Now) {
        frame.finish_checksum();
        let bytes = frame.packet(0, &mut self.scratch);
        (self.inspector).decode_into(job, bytes, frame.link(), now.arrival_of(frame));
        if frame.has_right_checksum() {
            job.note_right_checksum();
        }
    }

    /// Finds the connection of a frame's new `job`, whatever the switch does to either direction of it.
    #[inline(always)]
    pub fn follow_rewrites<F: PacketBuffer>(
        &mut self,
        Classified { frame, decision }: &Classified<F>,
        job: &mut Job,
        switch: &mut Switch,
        now: Now,
    ) {
        if !F::IS_SWITCHED {
            return;
        }
        if let Some(translation) = frame.translation() {
            return (self.inspector).note_untranslated(
                job,
                translation.untranslated,
                translation.zone,
            );
        }
        let Some(arrival) = switch.preview(*decision, frame, now.time(), &mut self.rewrites) else {
            return self.inspector.note_no_rewrite(job);
        };
        let tagged = |it: &TaggedFlow| (it.flow, it.vlans());
        let (port, rewrites) = (
            frame.ingress_port().index() as u32,
            self.rewrites.iter().map(tagged),
        );
        (self.inspector).note_rewrites(job, port, tagged(&arrival), rewrites);
    }

    /// Call it on a new job, before [`Self::follow_rewrites`].
    #[inline(never)]
    pub fn note_scope(&self, job: &mut Job, scope: Scope, frame: &impl PacketBuffer) {
        let untranslated = frame.translation().map(|it| it.untranslated);
        self.inspector.note_scope(job, scope, untranslated);
    }

    pub fn follow(&mut self, bridges: &Bridges) {
        self.may_block |= bridges.strictest_policy() == Some(Policy::Ips);
        self.inspector.set_own_tunnels(bridges.tunnel_services());
    }

    #[inline]
    pub fn may_block(&self) -> bool {
        self.may_block
    }

    /// Whether a job's frame waits for its verdict.
    #[inline]
    fn is_inline(&self, job: &Job) -> bool {
        self.inspector.mode_of(job) == Mode::Ips
    }

    pub fn note_new_tables(&mut self) {
        self.has_new_tables = self.may_block;
        self.guards_blocks = self.has_new_tables;
    }

    /// Whether even an exempt frame has to meet [`Self::uphold_block`].
    #[inline]
    pub fn guards_blocks(&self) -> bool {
        self.guards_blocks
    }

    /// Takes the exemption from a frame of a blocked connection. A block holds while its rule does.
    #[inline]
    pub fn uphold_block(&mut self, decision: &mut Decision, job: &Job, frame: &impl PacketBuffer) {
        if self.has_new_tables
            && !decision.inspect()
            && (self.inspector).is_of_blocked_connection(job, frame.packet(0, &mut self.scratch))
        {
            *decision = decision.inspected();
        }
    }

    /// `job` is the frame's. This and the functions that it calls give no verdict if the frame has to
    /// wait for one.
    #[inline(always)]
    pub fn start<'a, F: PacketBuffer, I: Io<F>>(
        &mut self,
        Classified { frame, decision }: &Classified<F>,
        job: &'a mut Job,
        cx: &mut Context<'_, F, I>,
    ) -> Next<'a> {
        let verdict = match &mut cx.scheduler {
            _ if !decision.inspect() => self.exempt(job, frame, cx),
            _ if frame.packets() > 1 => return self.start_large(frame, job, cx),
            None => Some(self.run_to_completion(job, frame, cx.io)),
            Some(scheduler) => match self.try_at_once(job, frame, scheduler, cx.io) {
                Some(verdict) => Some(verdict),
                None => self.put_off(job, frame, scheduler, cx.io),
            },
        };
        verdict.map_or(Next::Freeze(Awaited::Verdict(job)), Next::Actions)
    }

    #[inline]
    fn try_at_once<F: PacketBuffer>(
        &mut self,
        job: &mut Job,
        frame: &F,
        scheduler: &mut Scheduler<F>,
        io: &mut impl Io<F>,
    ) -> Option<Verdict> {
        (self.inspector).appraise(job, frame.contiguous(&mut self.scratch));
        let may_run = match job.disposition() {
            Disposition::Inspect => job.estimate() <= POLL_BUDGET && scheduler.is_idle(),
            // All that is left is to keep track of the connection, which no sender can make costly.
            _ if !scheduler.holds(job.flow_queue()) => true,
            Disposition::Bypass => false,
            Disposition::Drop => return Some(Verdict::Drop(DropReason::Rule)),
        };
        match may_run.then(|| self.run(job, frame, io))? {
            Progress::Done(verdict) => {
                scheduler.note_job_done_at_once(frame, self.is_inline(job));
                Some(verdict)
            }
            Progress::Yielded => None,
        }
    }

    #[inline]
    fn put_off<F: PacketBuffer>(
        &mut self,
        job: &mut Job,
        frame: &F,
        scheduler: &mut Scheduler<F>,
        io: &mut impl Io<F>,
    ) -> Option<Verdict> {
        job.follow_if(|flow_queue| scheduler.holds(flow_queue));
        if self.is_inline(job) {
            let is_unwelcome = scheduler.is_crowded_by(job);
            return is_unwelcome.then_some(Verdict::Drop(DropReason::Congestion));
        }
        match frame.duplicate() {
            Some(copy) => scheduler.inspect_later(copy, job),
            None => {
                scheduler.count_unqueued_job(frame);
                let segments = &mut Segments::new(frame.packets(), job);
                drop(self.shed(job, segments, frame, Overload::Forward, io));
            }
        }
        Some(Verdict::Forward)
    }

    /// After a change of tables, a frame that is exempt may have earlier ones that wait for a verdict.
    #[inline(always)]
    fn exempt<F: PacketBuffer, I>(
        &mut self,
        job: &mut Job,
        frame: &F,
        cx: &Context<'_, F, I>,
    ) -> Option<Verdict> {
        let must_wait = (cx.scheduler.as_ref()).is_some_and(|scheduler| {
            scheduler.has_stale_packets() && scheduler.holds(self.flow_queue_of(job, frame))
        });
        (!must_wait).then_some(Verdict::Forward)
    }

    #[inline(never)]
    fn flow_queue_of(&mut self, job: &mut Job, frame: &impl PacketBuffer) -> u64 {
        (self.inspector).appraise(job, frame.packet(0, &mut self.scratch));
        job.flow_queue()
    }

    /// One turn of a job. It earned that with its estimate, so it yields once it proves much costlier.
    #[inline]
    pub fn run<F: PacketBuffer>(
        &mut self,
        job: &mut Job,
        frame: &F,
        io: &mut impl Io<F>,
    ) -> Progress {
        let allowance = allowance_for(job.estimate()).min(POLL_BUDGET);
        let bytes = frame.contiguous(&mut self.scratch);
        let progress = (self.inspector).run(job, bytes, allowance, &mut Events::of(frame, io));
        io.charge(
            frame,
            (self.inspector.last_turn()).min(allowance + MAX_OVERRUN),
        );
        progress
    }

    /// The same for a job that has waited, while its connection may have left the processor's cache.
    #[inline]
    pub fn resume<F: PacketBuffer>(
        &mut self,
        job: &mut Job,
        frame: &F,
        io: &mut impl Io<F>,
    ) -> Progress {
        self.inspector.prefetch(slice::from_ref(job));
        self.run(job, frame, io)
    }

    #[inline]
    fn run_to_completion<F: PacketBuffer>(
        &mut self,
        job: &mut Job,
        frame: &F,
        io: &mut impl Io<F>,
    ) -> Verdict {
        let started = self.counter.now();
        let (bytes, events) = (
            frame.contiguous(&mut self.scratch),
            &mut Events::of(frame, io),
        );
        let verdict = match self.profiles_rules {
            true => self.inspector.inspect_and_time_decoded(job, bytes, events),
            false => self.inspector.inspect_decoded(job, bytes, events),
        };
        io.charge(frame, self.counter.now() - started);
        verdict
    }

    /// Gives up what is left of a job, with the verdicts that stand in for its own. What is known to be
    /// blocked stays blocked, whatever `overload` says.
    pub fn shed<F: PacketBuffer>(
        &mut self,
        job: &mut Job,
        segments: &mut Segments,
        frame: &F,
        overload: Overload,
        io: &mut impl Io<F>,
    ) -> Next<'static> {
        let is_inline = self.is_inline(job);
        let mut bytes = frame.packet(segments.current().unwrap_or(0), &mut self.scratch);
        loop {
            let verdict = match overload {
                Overload::Forward if is_inline => {
                    (self.inspector.drop_reason(job, bytes)).map_or(Verdict::Forward, Verdict::Drop)
                }
                _ => overload.verdict(),
            };
            let forwards = verdict == Verdict::Forward;
            (self.inspector).shed_in_place(job, bytes, forwards, &mut Events::of(frame, io));
            self.overloaded += u64::from(forwards);
            if frame.packets() == 1 {
                return Next::Actions(verdict);
            }
            segments.judge(verdict);
            let Some(next) = segments.current() else {
                return segments.conclude();
            };
            bytes = frame.packet(next, &mut self.scratch);
            large_frames::move_to(job, bytes, &self.inspector);
        }
    }

    #[inline]
    pub fn housekeep<F>(&mut self, now: Now, io: &mut impl Io<F>) {
        (self.inspector).housekeep(now.time(), &mut events_without_frame(io));
        self.guards_blocks = self.has_new_tables && self.inspector.may_have_blocks(now.time());
    }

    pub fn finish_some<F>(&mut self, allowance: Cycles, io: &mut impl Io<F>) -> bool {
        (self.inspector).finish_some(allowance, &mut events_without_frame(io))
    }

    pub fn set_decoder(&mut self, decoder: Decoder) {
        self.inspector.set_decoder(decoder);
    }

    /// The flows may have changed between the two runs.
    pub fn restore_connections(&mut self, saved: Arc<SavedConnections>) {
        self.inspector.restore_connections(saved);
        self.note_new_tables();
    }

    pub fn install(&mut self, engine: Arc<Engine>) -> Arc<Engine> {
        self.inspector.install(engine)
    }

    pub fn inspector(&self) -> &Inspector {
        &self.inspector
    }

    pub fn report(&self, stats: &mut Stats) {
        self.inspector.report(stats);
        stats.add(&UNINSPECTED, &[("cause", "overload")], self.overloaded);
    }
}
