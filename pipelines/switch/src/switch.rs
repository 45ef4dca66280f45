//! One worker's switch.

mod learning;

use std::ops::Range;
use std::sync::Arc;

use weir_measure::{Metric, Stats, Timestamp};
use weir_packet::FlowKey;
use weir_packet::header::tcp_flag;

use self::learning::Learning;
use crate::bits::{Context, members};
use crate::cache::Caches;
use crate::decision::Route;
use crate::execute::{Executor, Pass, Sampled, TunnelTraffic};
use crate::extract::extension::with_key;
use crate::frame::Volume;
use crate::metadata::keep_arrival;
use crate::preview::Bridging;
use crate::program::Op;
use crate::tunnel::TunnelFields;
use crate::upcall::Plan;
use crate::{
    Action, Decision, DropReason, Egress, Fate, Field, Frame, Limits, MAX_BURST, Megaflow,
    PacketOut, Pattern, PortId, Regulator, Split, Tables, TaggedFlow,
};

static PACKET_INS: Metric = Metric::counter(
    "weir_packet_ins_total",
    "Packets meant for controllers, by whether the rate limit let them pass.",
);
static COPIES_LOST: Metric = Metric::counter(
    "weir_copies_lost_total",
    "Copies of packets that were not sent for want of a buffer, were recirculated too often, or were refused by a tunnel.",
);

/// Classifies frames and applies their actions. Only an upcall or a `learn` may take a lock or allocate.
#[derive(Debug)]
pub struct Switch {
    tables: Arc<Tables>,
    caches: Caches,
    plan: Plan,
    executor: Executor,
    learning: Learning,
}

impl Switch {
    /// A switch with empty caches.
    pub fn new(tables: Arc<Tables>, limits: Limits) -> Self {
        Self {
            tables,
            caches: Caches::new(&limits),
            plan: Plan::new(),
            executor: Executor::new(limits.packet_ins_per_second),
            learning: Learning::default(),
        }
    }

    /// From now on, a frame has its [translation](crate::Metadata::translation) when it is to be inspected.
    /// Call it before the first frame.
    pub fn follow_nat(&mut self) {
        (self.plan.follows_nat, self.executor.follows_nat) = (true, true);
    }

    /// From now on, a frame that is inspected after its first pass has its [arrival](crate::Metadata::arrival).
    pub fn keep_arrivals(&mut self) {
        self.executor.keeps_arrivals = true;
    }

    /// Whether the microflow cache uses AVX2 on this processor.
    pub fn is_vector(&self) -> bool {
        self.caches.is_vector()
    }

    /// Sets the water level below which megaflows leave a full cache. Call on it from another thread,
    /// a hundred times a second or so. Without that, each eviction compares a few dozen megaflows.
    pub fn regulator(&mut self) -> Regulator {
        self.caches.regulator()
    }

    /// Decides for each frame from the caches, or marks it as a [miss](Decision::is_miss). A frame whose
    /// megaflow a change of the tables has made stale is no miss: it has its upcall here.
    ///
    /// # Panics
    /// If there are fewer decisions than frames.
    #[inline]
    pub fn classify<F: Frame>(&mut self, frames: &[F], now: Timestamp, decisions: &mut [Decision]) {
        let decisions = decisions[..frames.len()].chunks_mut(MAX_BURST);
        for (frames, decisions) in frames.chunks(MAX_BURST).zip(decisions) {
            for stale in members(self.caches.classify(frames, decisions)) {
                decisions[stale] = self.upcall(&frames[stale], now);
            }
        }
    }

    /// Starts to load the connections that `ct` will look up for a burst that has just been classified.
    #[inline]
    pub fn prefetch_connections(&mut self, frames: &[impl Frame], decisions: &[Decision]) {
        if self.tracks_connections() {
            (self.executor).prefetch_connections(frames, decisions);
        }
    }

    /// Whether any frame has met a `ct`.
    #[inline]
    pub fn tracks_connections(&self) -> bool {
        self.executor.tracker.is_some()
    }

    /// Takes the packets of established connections through a `ct` that is all their decision asks, and
    /// gives them the decisions of their next pass. Returns how many packets that recirculates. Call it on
    /// a burst whose connections have been [prefetched](Self::prefetch_connections).
    ///
    /// As in a batch of Open vSwitch's, they miss a mark that an earlier frame of the burst is yet to set.
    #[inline(never)]
    pub fn recirculate_established(
        &mut self,
        frames: &mut [impl Frame],
        decisions: &mut [Decision],
        now: Timestamp,
    ) -> usize {
        let tracked = (self.executor).track_established(frames, decisions, &self.caches, now);
        let (mut packets, mut neighbour) = (0, None);
        for place in members(tracked) {
            let decision = self.reclassify_beside(neighbour, &frames[place], now);
            (decisions[place], neighbour) = (decision, Some(decision.slot));
            packets += frames[place].packets();
        }
        if tracked != 0 && decisions.iter().any(Decision::tracks) {
            self.prefetch_connections(frames, decisions);
        }
        packets
    }

    /// Classifies one frame that has been [recirculated](Egress::recirculate).
    #[inline(always)]
    pub fn reclassify(&mut self, frame: &impl Frame, now: Timestamp) -> Decision {
        self.reclassify_beside(None, frame, now)
    }

    #[inline(always)]
    fn reclassify_beside(
        &mut self,
        neighbour: Option<u32>,
        frame: &impl Frame,
        now: Timestamp,
    ) -> Decision {
        let (volume, tables, plan) = (Volume::of(frame), &self.tables, &mut self.plan);
        with_key(
            frame,
            #[inline(always)]
            |key, extension| {
                (self.caches).reclassify((key, extension), neighbour, volume, tables, plan, now)
            },
        )
        .once_for(frame)
    }

    /// The flow of the frame in this place of the burst that was classified last, if it was read on the
    /// way. That spares a caller most of its own reading. Of a longer slice, the last part counts.
    #[inline(always)]
    pub fn known_flow(&self, place: usize) -> Option<FlowKey> {
        self.caches.known_flow(place)
    }

    /// Whether the tables may treat the last of a frame's segments otherwise than those before it.
    #[inline]
    pub fn tells_segments_apart(&self, frame: &impl Frame) -> bool {
        let has_psh =
            || with_key(frame, |key, _| Field::TcpFlags.get(key)) as u8 & tcp_flag::PSH != 0;
        self.tables.read_psh() && frame.packets() > 1 && has_psh()
    }

    /// How to cut a large frame, if the actions of its decision would give its segments different fates.
    #[inline]
    pub fn split(
        &mut self,
        decision: Decision,
        frame: &impl Frame,
        now: Timestamp,
    ) -> Option<Split> {
        if matches!(decision.outcome.route(), Route::Output(_)) && self.caches.is_current(decision)
        {
            return None;
        }
        let decision = self.with_program(decision, frame, now)?;
        Split::of(self.caches.program(decision), frame, now)
    }

    /// The decision in force, with its megaflow in place, if it has a program.
    fn with_program(
        &mut self,
        mut decision: Decision,
        frame: &impl Frame,
        now: Timestamp,
    ) -> Option<Decision> {
        if !self.caches.is_current(decision) || !self.caches.is_in_place(decision) {
            decision = self.resolve(frame, None, now);
        }
        matches!(decision.outcome.route(), Route::Program(_)).then_some(decision)
    }

    /// Decides for a frame that missed: by the tables, unless the caches have the answer by now.
    #[inline(never)]
    pub fn upcall(&mut self, frame: &impl Frame, now: Timestamp) -> Decision {
        self.resolve(frame, Some(Volume::of(frame)), now)
    }

    /// The decision that is in force for a frame that has waited with this one, or that missed.
    #[inline]
    pub fn revalidate(
        &mut self,
        decision: Decision,
        frame: &impl Frame,
        now: Timestamp,
    ) -> Decision {
        match self.caches.is_current(decision) {
            true => decision,
            false => self.decide_again(decision, frame, now),
        }
    }

    /// Applies a decision to the frame that it was made for, which must not have been changed.
    /// A miss, or a decision that is out of date, is made afresh.
    #[inline(always)]
    pub fn execute<F: Frame>(
        &mut self,
        decision: Decision,
        frame: F,
        now: Timestamp,
        egress: &mut impl Egress<F>,
    ) -> Fate {
        match decision.outcome.route() {
            Route::Output(port) if self.caches.is_current(decision) => {
                egress.output(port, frame);
                Fate::Forwarded
            }
            _ => self.execute_any(decision, frame, now, egress),
        }
    }

    /// If [`execute`](Self::execute) would change an IP packet, gives its flow and tags as they are, and
    /// puts in `rewrites` those of each copy that would be sent.
    #[inline]
    pub fn preview(
        &mut self,
        decision: Decision,
        frame: &impl Frame,
        now: Timestamp,
        rewrites: &mut Vec<TaggedFlow>,
    ) -> Option<TaggedFlow> {
        match decision.outcome.route() {
            Route::Program(_) => self.preview_program(decision, frame, now, rewrites),
            _ => None,
        }
    }

    #[inline(never)]
    fn preview_program(
        &mut self,
        decision: Decision,
        frame: &impl Frame,
        now: Timestamp,
        rewrites: &mut Vec<TaggedFlow>,
    ) -> Option<TaggedFlow> {
        let decision = self.with_program(decision, frame, now)?;
        let program = || self.caches.program(decision);
        let normal_tags = self.tables.ports().have_vlan_modes();
        let changes =
            |op: &Op| op.changes_frame() || normal_tags && matches!(op, Op::Normal { .. });
        if !program().any(changes) {
            return None;
        }
        let arrival = TaggedFlow::of(frame.head())?;
        rewrites.clear();
        let bridging = Bridging {
            tables: &self.tables,
            destination: frame.head().first_chunk().copied(),
            now,
        };
        arrival.follow(&mut program(), bridging, &mut |rewritten| {
            if rewritten != arrival && rewrites.last() != Some(&rewritten) {
                rewrites.push(rewritten);
            }
        });
        (!rewrites.is_empty()).then_some(arrival)
    }

    /// The port, if [`execute`](Self::execute) would do nothing for any of these decisions but
    /// output its frame there. The caller may then send all the frames at once.
    #[inline]
    pub fn common_output(&self, decisions: &[Decision]) -> Option<PortId> {
        let first = *decisions.first()?;
        let is_alike =
            |other: &Decision| (other.outcome == first.outcome) & (other.epoch == first.epoch);
        match first.outcome.route() {
            Route::Output(port) if self.caches.is_current(first) => {
                decisions.iter().all(is_alike).then_some(port)
            }
            _ => None,
        }
    }

    /// Applies actions to a frame that the tables have not seen: an OpenFlow packet-out. Its
    /// input port comes from [`Ports::ingress_id`](crate::Ports::ingress_id).
    pub fn inject<F: Frame>(
        &mut self,
        actions: &[Action],
        mut frame: F,
        now: Timestamp,
        egress: &mut impl Egress<F>,
    ) -> Fate {
        (self.plan).inject(&self.tables, &mut frame, &Pattern::ANY, actions, None);
        self.run_plan(frame, now, egress)
    }

    /// The same for a frame that has more fields than its port, or that resumes a paused pipeline.
    pub fn inject_with<F: Frame>(
        &mut self,
        request: &PacketOut,
        mut frame: F,
        now: Timestamp,
        egress: &mut impl Egress<F>,
    ) -> Fate {
        let (fields, rest) = (&request.fields, request.continuation.as_ref());
        (self.plan).inject(&self.tables, &mut frame, fields, &request.actions, rest);
        self.run_plan(frame, now, egress)
    }

    /// Carries out the last plan, which no cache has.
    fn run_plan<F: Frame>(
        &mut self,
        frame: F,
        now: Timestamp,
        egress: &mut impl Egress<F>,
    ) -> Fate {
        let plan = &mut self.plan;
        let Volume { packets, bytes } = Volume::of(&frame);
        (plan.credits.drain(..)).for_each(|counters| counters.add(packets.into(), bytes, now));
        let (output, reason) = match plan.outcome.route() {
            Route::Output(port) => (Some(Op::Output(port)), DropReason::Flow),
            Route::Drop(reason) | Route::Program(reason) => (None, reason),
        };
        let program = plan.program.iter().chain(&output);
        // A controller's packet is not inspected, on this pass or a later one.
        let pass = Pass {
            otherwise: reason,
            is_inspected: true,
        };
        let fate = (self.executor).run(program, pass, frame, &self.tables, now, egress);
        self.request_flow_mods(now);
        fate
    }

    /// Gives what `sample` actions have drawn since the last call. From now on they keep as much as
    /// `room` has capacity for, and only count the rest.
    pub fn swap_samples(&mut self, room: Vec<Sampled>) -> Vec<Sampled> {
        std::mem::replace(&mut self.executor.sampler.kept, room)
    }

    /// Sends a frame back into the tunnel that it has come out of, with that tunnel's key. It is one
    /// that was made from such a frame, and has its metadata.
    pub fn answer_in_tunnel<F: Frame>(
        &mut self,
        frame: F,
        now: Timestamp,
        egress: &mut impl Egress<F>,
    ) -> Fate {
        let fields = Arc::new(with_key(&frame, |key, extension| {
            TunnelFields::answering(&Context::of(key, extension))
        }));
        let op = Op::Encapsulate {
            port: frame.ingress_port(),
            fields,
        };
        let pass = Pass {
            otherwise: DropReason::NoRoute,
            is_inspected: true,
        };
        (self.executor).run([&op].into_iter(), pass, frame, &self.tables, now, egress)
    }

    /// That of each tunnel that has had any.
    pub fn tunnel_traffic(&self) -> impl Iterator<Item = (PortId, TunnelTraffic)> {
        self.executor.tunnelling.traffic(self.tables.ports())
    }

    /// The tables in force.
    pub fn tables(&self) -> &Arc<Tables> {
        &self.tables
    }

    /// Does a bounded share of crediting counters, evicting megaflows and ranking subtables. Call
    /// it after every burst, and when idle; it returns at once if nothing is due.
    #[inline]
    pub fn housekeep(&mut self, now: Timestamp) {
        self.caches.housekeep(now);
        if let Some(tracker) = &mut self.executor.tracker {
            tracker.expire(now);
        }
    }

    /// Hurries [`housekeep`](Self::housekeep) until the flows' counters include every frame that
    /// has been classified so far.
    pub fn settle(&mut self) {
        self.caches.start_settling();
    }

    /// Whether the last [`settle`](Self::settle) is complete.
    #[inline]
    pub fn is_settled(&self) -> bool {
        self.caches.is_settled()
    }

    /// Copies the megaflows in some slots of the cache, or returns nothing if they lie past its
    /// end. This one method allocates, and a dump calls it for a few slots at a time.
    pub fn megaflows(&self, slots: Range<usize>, now: Timestamp) -> Option<Vec<Megaflow>> {
        self.caches.megaflows(slots, self.tables.ports(), now)
    }

    /// Adds this worker's metrics.
    pub fn report(&self, stats: &mut Stats) {
        self.caches.report(stats);
        self.report_learning(stats);
        let executor = &self.executor;
        (executor.tracker.iter()).for_each(|tracker| tracker.report(stats));
        stats.add(
            &PACKET_INS,
            &[("result", "passed")],
            executor.packet_ins_sent,
        );
        stats.add(
            &PACKET_INS,
            &[("result", "limited")],
            executor.packet_ins_limited,
        );
        stats.add(&COPIES_LOST, &[], executor.copies_lost);
        executor.sampler.report(stats);
        executor.tunnelling.report(stats);
    }

    /// A frame is counted once, by the flows that first decided for it.
    fn decide_again(&mut self, old: Decision, frame: &impl Frame, now: Timestamp) -> Decision {
        match old.is_miss() {
            true => self.upcall(frame, now),
            false => self.resolve(frame, None, now),
        }
    }

    fn resolve(&mut self, frame: &impl Frame, volume: Option<Volume>, now: Timestamp) -> Decision {
        let (tables, plan) = (&self.tables, &mut self.plan);
        with_key(frame, |key, extension| {
            (self.caches).resolve((key, extension), volume, tables, plan, now)
        })
        .once_for(frame)
    }

    #[inline(never)]
    fn execute_any<F: Frame>(
        &mut self,
        mut decision: Decision,
        mut frame: F,
        now: Timestamp,
        egress: &mut impl Egress<F>,
    ) -> Fate {
        let is_inspected = decision.inspect();
        let needs_megaflow = matches!(decision.outcome.route(), Route::Program(_));
        if !self.caches.is_current(decision) || needs_megaflow && !self.caches.is_in_place(decision)
        {
            decision = self.decide_again(decision, &frame, now);
        }
        match decision.outcome.route() {
            Route::Output(port) => {
                egress.output(port, frame);
                Fate::Forwarded
            }
            Route::Drop(reason) => {
                egress.discard(reason, frame);
                Fate::Dropped
            }
            Route::Program(otherwise) => {
                if self.executor.keeps_arrivals && decision.is_settled_elsewhere() {
                    keep_arrival(&mut frame);
                }
                let program = self.caches.program(decision);
                let pass = Pass {
                    otherwise,
                    is_inspected,
                };
                let fate = (self.executor).run(program, pass, frame, &self.tables, now, egress);
                self.request_flow_mods(now);
                fate
            }
        }
    }
}
