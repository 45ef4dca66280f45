//! One worker's switch.

mod bfd;
mod egresses;
mod injection;
mod learning;
mod lookahead;
mod mirrors;
mod passes;

use std::ops::Range;
use std::sync::Arc;

use weir_measure::{Metric, Stats, Timestamp};
use weir_packet::FlowKey;

use self::bfd::Hurried;
pub use self::egresses::{Carried, Egresses};
use self::learning::Learning;
use crate::bits::members;
use crate::cache::Caches;
use crate::decision::Route;
use crate::execute::{Executor, Pass, Sampled, TunnelTraffic};
use crate::extract::extension::with_key;
use crate::frame::Volume;
use crate::metadata::keep_arrival;
use crate::upcall::Plan;
use crate::{
    Bridges, Decision, Egress, Fate, Frame, Limits, MAX_BURST, Megaflow, PortId, Regulator, Tables,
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
    bridges: Bridges,
    caches: Caches,
    plan: Plan,
    executor: Executor,
    learning: Learning,
    hurried: Hurried,
}

impl Switch {
    /// A switch with empty caches.
    pub fn new(tables: Arc<Tables>, limits: Limits) -> Self {
        Self {
            bridges: tables.into(),
            caches: Caches::new(&limits),
            plan: Plan::new(),
            executor: Executor::new(limits.packet_ins_per_second),
            learning: Learning::default(),
            hurried: Hurried::default(),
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

    /// The flow of the frame in this place of the burst that was classified last, if it was read on the
    /// way. That spares a caller most of its own reading. Of a longer slice, the last part counts.
    #[inline(always)]
    pub fn known_flow(&self, place: usize) -> Option<FlowKey> {
        self.caches.known_flow(place)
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

    /// The port, if [`execute`](Self::execute) would do nothing for any of these decisions but
    /// output its frame there. The caller may then send all the frames at once.
    #[inline]
    pub fn common_output(&self, decisions: &[Decision]) -> Option<PortId> {
        let first = *decisions.first()?;
        let are_alike = |so_far: bool, other: &Decision| {
            so_far & (other.outcome == first.outcome) & (other.epoch == first.epoch)
        };
        match first.outcome.route() {
            Route::Output(port) if self.caches.is_current(first) => {
                decisions.iter().fold(true, are_alike).then_some(port)
            }
            _ => None,
        }
    }

    /// Gives what `sample` actions have drawn since the last call. From now on they keep as much as
    /// `room` has capacity for, and only count the rest.
    pub fn swap_samples(&mut self, room: Vec<Sampled>) -> Vec<Sampled> {
        std::mem::replace(&mut self.executor.sampler.kept, room)
    }

    /// That of each tunnel that has had any.
    pub fn tunnel_traffic(&self) -> impl Iterator<Item = (PortId, TunnelTraffic)> {
        self.executor.tunnelling.traffic(&self.bridges)
    }

    /// The tables in force, or those of the first bridge.
    #[inline]
    pub fn tables(&self) -> &Arc<Tables> {
        self.bridges.first()
    }

    /// The bridges in force.
    #[inline]
    pub fn bridges(&self) -> &Bridges {
        &self.bridges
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
        self.caches.megaflows(slots, &self.bridges, now)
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
        let (bridges, plan) = (&self.bridges, &mut self.plan);
        with_key(frame, |key, extension| {
            (self.caches).resolve((key, extension), volume, bridges, plan, now)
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
        let is_inspected = decision.inspect() || decision.is_waived();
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
                let fate = (self.executor).run(program, pass, frame, &self.bridges, now, egress);
                self.request_flow_mods(now);
                fate
            }
        }
    }
}
