//! The stages of one worker, in their order.

mod control;
mod resume;

use std::slice;

use weir_detect::{Job, Mode, Verdict};
use weir_packet::{Decoder, DropReason};
use weir_reputation::Blocklist;
use weir_switch::{Decision, MAX_BURST, ReplayTimeouts, Switch};

use crate::config::Config;
use crate::context::Context;
use crate::frame::{PacketBuffer, packets_in};
use crate::io::Io;
use crate::next::{Classified, Next};
use crate::now::Now;
use crate::scheduler::{Pressure, Scheduler, Ticket};
use crate::stages::{Actions, Blocklists, Guests, Inspection, Upcalls};

/// Takes frames from rx to tx. Those that wait are in a [`Scheduler`], but for copies of early fragments.
pub struct Datapath {
    switch: Switch,
    upcalls: Upcalls,
    guests: Guests,
    blocklists: Option<Box<Blocklists>>,
    inspection: Option<Inspection>,
    actions: Actions,
    /// Whether there are blocklists or rules.
    examines: bool,
    timeouts: ReplayTimeouts,
    /// Storage for the jobs of one burst.
    jobs: Vec<Job>,
    /// And for that of a packet that was not decoded with its burst.
    spare_job: Job,
}

impl Datapath {
    /// A datapath with empty caches and no connections.
    pub fn new(config: Config, blocklist: Option<Blocklist<Ticket>>) -> Self {
        let mut switch = Switch::new(config.tables, config.caches);
        if config.inspection.is_some() {
            switch.follow_nat();
        }
        let mode = match &config.inspection {
            Some(inspection) => inspection.settings.mode,
            None if blocklist.as_ref().is_some_and(Blocklist::is_inline) => Mode::Ips,
            None => Mode::Ids,
        };
        let mut datapath = Self {
            guests: Guests::new(mode),
            examines: blocklist.is_some() || config.inspection.is_some(),
            switch,
            upcalls: Upcalls::new(config.counter),
            blocklists: blocklist.map(|blocklist| Box::new(Blocklists::new(blocklist))),
            inspection: (config.inspection).map(|it| Inspection::new(it, config.counter)),
            actions: Actions::default(),
            timeouts: ReplayTimeouts::default(),
            jobs: (0..MAX_BURST).map(|_| Job::default()).collect(),
            spare_job: Job::default(),
        };
        datapath.follow_bridges();
        datapath
    }

    /// The same, with other tunnels opened or other connections told apart than by default.
    #[must_use]
    pub fn with_decoder(mut self, decoder: Decoder) -> Self {
        self.guests.track_tunnels(decoder.tracks_tunnels);
        if let Some(stage) = &mut self.inspection {
            stage.set_decoder(decoder);
        }
        self
    }

    /// Takes every frame of `burst` as far as it can go without waiting. With no `scheduler`, none
    /// waits, and the result is the same on every run.
    ///
    /// # Panics
    /// If there are more than [`MAX_BURST`] frames.
    #[inline]
    pub fn receive<F: PacketBuffer>(
        &mut self,
        burst: &mut Vec<F>,
        pressure: Pressure,
        mut scheduler: Option<&mut Scheduler<F>>,
        now: Now,
        io: &mut impl Io<F>,
    ) {
        let mut packets = packets_in(burst);
        if let Some(scheduler) = &mut scheduler {
            scheduler.note_burst(packets, pressure, now);
            if pressure == Pressure::Flood
                && self.inspection.as_ref().is_none_or(Inspection::may_block)
                && let Some(at) = scheduler.signal_flood(burst, now)
            {
                let rest = (self.actions).discard_one(DropReason::Congestion, burst.remove(at), io);
                burst.splice(at..at, rest);
                packets = packets_in(burst);
            }
        }
        let (cx, tables) = (&mut Context::new(scheduler, io, now), self.switch.tables());
        if matches!(now, Now::Capture(_)) && (tables.has_timeouts() || tables.learns()) {
            self.one_by_one(burst, cx);
        } else if packets > burst.len() && self.switch.bridges().read_psh() {
            self.process_apart(burst, cx);
        } else {
            self.process(burst, packets, cx);
        }
    }

    /// Takes recirculated frames that another worker has [steered](Io::steer) here. Its flows have counted them.
    pub fn take_over<F: PacketBuffer>(
        &mut self,
        frames: impl Iterator<Item = F>,
        scheduler: Option<&mut Scheduler<F>>,
        now: Now,
        io: &mut impl Io<F>,
    ) {
        let cx = &mut Context::new(scheduler, io, now);
        if let Some(scheduler) = &mut cx.scheduler {
            scheduler.note_time(now);
        }
        for frame in frames {
            let decision = self
                .switch
                .revalidate(Decision::COUNTED, &frame, now.time());
            self.reenter(Classified { frame, decision }, Next::Blocklists, cx);
            self.recirculate(cx);
        }
    }

    /// A burst that needs nothing but its actions goes straight to them: whole, if they are one output.
    #[inline(always)]
    fn process<F: PacketBuffer, I: Io<F>>(
        &mut self,
        burst: &mut Vec<F>,
        packets: usize,
        cx: &mut Context<F, I>,
    ) {
        if !F::IS_SWITCHED {
            return self.process_each(burst, &[Decision::TAP; MAX_BURST][..burst.len()], cx);
        }
        let decisions = &mut [Decision::MISS; MAX_BURST][..burst.len()];
        self.switch.classify(burst, cx.now.time(), decisions);
        cx.io.sample(burst, &self.switch, cx.now);
        self.switch.prefetch_connections(burst, decisions);
        // Input that can wait has each frame's passes to itself, whatever burst it is read in.
        if self.switch.tracks_connections() && cx.scheduler.is_some() {
            self.recirculate_established(burst, decisions, cx);
        }
        let is_simple = |&decision: &Decision| self.needs_only_actions(decision);
        let may_go_straight = decisions.first().is_some_and(is_simple) && !overtakes(burst, cx);
        if may_go_straight && let Some(port) = self.switch.common_output(decisions) {
            self.actions
                .forward_all(burst, packets, decisions[0], port, cx.io);
        } else if may_go_straight && decisions.iter().all(is_simple) {
            self.forward_each(burst, decisions, cx);
        } else {
            self.process_each(burst, decisions, cx);
        }
    }

    /// Takes the packets of established connections to their last pass together, for as long as none
    /// of the burst needs more than its actions.
    #[inline(never)]
    fn recirculate_established<F: PacketBuffer, I: Io<F>>(
        &mut self,
        burst: &mut [F],
        decisions: &mut [Decision],
        cx: &mut Context<F, I>,
    ) {
        while decisions.iter().any(Decision::tracks)
            && decisions.iter().all(|&it| self.needs_only_actions(it))
            && !overtakes(burst, cx)
        {
            match (self.switch).recirculate_established(burst, decisions, cx.now.time()) {
                0 => break,
                packets => self.actions.count_recirculated(packets),
            }
        }
    }

    #[inline(never)]
    fn forward_each<F: PacketBuffer, I: Io<F>>(
        &mut self,
        burst: &mut Vec<F>,
        decisions: &[Decision],
        cx: &mut Context<F, I>,
    ) {
        for (frame, &decision) in burst.drain(..).zip(decisions) {
            (self.actions).forward(Classified { frame, decision }, &mut self.switch, cx);
            self.recirculate(cx);
        }
    }

    #[inline(never)]
    fn process_each<F: PacketBuffer, I: Io<F>>(
        &mut self,
        burst: &mut Vec<F>,
        decisions: &[Decision],
        cx: &mut Context<F, I>,
    ) {
        let mut jobs = std::mem::take(&mut self.jobs);
        let count = (self.inspection.as_mut()).map_or(0, |stage| {
            stage.decode_burst(burst, decisions, cx.now, &mut jobs)
        });
        let mut decoded = jobs[..count].iter_mut();
        for (frame, &decision) in burst.drain(..).zip(decisions) {
            let packet = Classified { frame, decision };
            if self.needs_only_actions(decision) && !overtakes(slice::from_ref(&packet.frame), cx) {
                self.actions.forward(packet, &mut self.switch, cx);
            } else {
                let job = decision.inspect().then(|| decoded.next()).flatten();
                self.advance(packet, Next::Upcall, job, cx);
                self.shed_excess(cx);
            }
            self.recirculate(cx);
        }
        self.jobs = jobs;
    }

    /// Gives the frames that have been recirculated their next passes, until each has left or has to wait.
    /// That comes before the next frame of the burst, which may be the answer to what they commit.
    #[inline(always)]
    fn recirculate<F: PacketBuffer, I: Io<F>>(&mut self, cx: &mut Context<F, I>) {
        if !cx.recirculated.is_empty() {
            self.run_passes(cx);
        }
    }

    #[inline(never)]
    fn run_passes<F: PacketBuffer, I: Io<F>>(&mut self, cx: &mut Context<F, I>) {
        while let Some(frame) = cx.recirculated.pop() {
            let decision = self.switch.reclassify(&frame, cx.now.time());
            let packet = Classified { frame, decision };
            if self.needs_only_actions(decision) && !overtakes(slice::from_ref(&packet.frame), cx) {
                self.actions.forward(packet, &mut self.switch, cx);
            } else {
                self.reenter(packet, Next::Upcall, cx);
            }
        }
    }

    /// For a packet that was not decoded with its burst. It may have to wait again, for a later stage.
    #[inline(never)]
    fn reenter<F: PacketBuffer, I: Io<F>>(
        &mut self,
        packet: Classified<F>,
        at: Next<'static>,
        cx: &mut Context<F, I>,
    ) {
        let goes_to_actions =
            packet.decision.is_settled_elsewhere() && matches!(at, Next::Upcall | Next::Steering);
        self.advance(packet, at, None, cx);
        // Such a packet may be one that is being shed, and the next must not come before it.
        if !(goes_to_actions && cx.is_resuming) {
            self.shed_excess(cx);
        }
    }

    /// Takes a packet through the stages that lie ahead of it, until it leaves or has to wait.
    /// `decoded` is its job, if that was decoded with its burst.
    #[inline(always)]
    fn advance<F: PacketBuffer, I: Io<F>>(
        &mut self,
        mut packet: Classified<F>,
        from: Next<'static>,
        decoded: Option<&mut Job>,
        cx: &mut Context<F, I>,
    ) {
        let next = match from {
            Next::Upcall => self.upcalls.start(&mut packet, &mut self.switch, cx),
            later => later,
        };
        let next = match next {
            Next::Steering if packet.decision.is_settled_elsewhere() => {
                Next::Actions(Verdict::Forward)
            }
            Next::Steering => {
                if packet.decision.inspect()
                    && self.inspection.is_some()
                    && packet.frame.metadata().is_some()
                {
                    let Some(frame) = cx.io.steer(packet.frame) else {
                        return;
                    };
                    packet.frame = frame;
                }
                Next::Blocklists
            }
            later => later,
        };
        let mut scope = None;
        let next = match next {
            Next::Blocklists | Next::Inspection if self.examines && self.guests.is_needed() => {
                scope = self.guests.scope_of(&mut packet, &mut self.switch, cx.now);
                match scope {
                    Some(_) => next,
                    None => Next::Actions(Verdict::Forward),
                }
            }
            other => other,
        };
        let next = match (next, &mut self.blocklists) {
            (Next::Blocklists, Some(stage)) => {
                let offsets = decoded.as_deref().and_then(Job::offsets);
                stage.start(&packet, offsets, scope.as_ref(), cx)
            }
            (Next::Blocklists, None) => Next::Inspection,
            (later, _) => later,
        };
        let next = match (next, &mut self.inspection) {
            (Next::Inspection, Some(stage)) => {
                let spare = &mut self.spare_job;
                let job = decoded.unwrap_or_else(|| stage.decode(spare, &mut packet.frame, cx.now));
                if let Some(scope) = scope {
                    stage.note_scope(job, scope, &packet.frame);
                }
                stage.follow_rewrites(&packet, job, &mut self.switch, cx.now);
                stage.uphold_block(&mut packet.decision, job, &packet.frame);
                stage.start(&packet, job, cx)
            }
            (Next::Inspection, None) => Next::Actions(Verdict::Forward),
            (later, _) => later,
        };
        match (next, &mut cx.scheduler) {
            (Next::Freeze(awaited), Some(scheduler)) => scheduler.freeze(packet, awaited),
            (next, _) => self.actions.execute(packet, next, &mut self.switch, cx),
        }
    }

    #[inline(always)]
    fn needs_only_actions(&self, decision: Decision) -> bool {
        let guards_blocks = || {
            self.inspection
                .as_ref()
                .is_some_and(Inspection::guards_blocks)
        };
        !(decision.is_miss() || self.examines && (decision.inspect() || guards_blocks()))
    }

    /// A flow can time out or be learnt between any two frames of a capture.
    #[cold]
    fn one_by_one<F: PacketBuffer, I: Io<F>>(
        &mut self,
        burst: &mut Vec<F>,
        cx: &mut Context<F, I>,
    ) {
        if let Some(stage) = &mut self.inspection {
            stage.note_new_tables();
        }
        self.switch.learn_alone();
        for frame in burst.drain(..) {
            cx.now = Now::Capture(frame.captured_at());
            self.timeouts.advance(&mut self.switch, cx.now.time());
            self.process_apart(&mut vec![frame], cx);
        }
    }

    /// The flows may tell the last segment of a large frame from the others, which then part ways here.
    #[cold]
    fn process_apart<F: PacketBuffer, I: Io<F>>(
        &mut self,
        burst: &mut Vec<F>,
        cx: &mut Context<F, I>,
    ) {
        let mut parts = Vec::with_capacity(MAX_BURST);
        let mut frames = burst.drain(..).peekable();
        while let Some(frame) = frames.next() {
            match self.switch.tells_segments_apart(&frame) {
                true => parts.extend(self.actions.cut_off_last(frame, cx.io)),
                false => parts.push(frame),
            }
            if frames.peek().is_none() || parts.len() + 2 > MAX_BURST {
                let packets = packets_in(&parts);
                self.process(&mut parts, packets, cx);
            }
        }
    }
}

/// Whether any of these frames, if it went straight to its actions, could pass an earlier one of its
/// connection.
#[inline(always)]
fn overtakes<F: PacketBuffer, I>(frames: &[F], cx: &Context<F, I>) -> bool {
    (cx.scheduler.as_ref()).is_some_and(|scheduler| {
        scheduler.may_be_overtaken()
            && (scheduler.has_stale_packets()
                || frames.iter().any(|it| scheduler.has_upcall_before(it)))
    })
}
