//! Decides when the work that a sender can make costly is done.
//!
//! There are two kinds: a walk through the flow tables, and inspection. Both are jobs of the surge
//! queue, except that an idle worker does a cheap job at once.

mod screening;

use weir_detect::{Job, Mode, Progress, Verdict};
use weir_dpdk::Mbuf;
use weir_measure::{Cycles, Stats};
use weir_surge::{Discipline, Rank, Size, Surge};
use weir_switch::{Decision, MAX_BURST};

use super::cutoff::Cutoff;
use super::onward::Onward;
use super::ration::Ration;
use super::waiting::{Need, Step, Waiting, WaitingRoom};
use super::{Overload, Stages};
use crate::affinity;
use crate::bbq_port::Device;
use crate::worker::intake::Pressure;
use crate::worker::ledger::Loss;
use crate::worker::reputation::Reputation;
use crate::worker::{MAX_OVERRUN, POLL_BUDGET};

const FIRST_WALK_ESTIMATE: Cycles = Cycles(2000);

pub struct Jobs {
    room: WaitingRoom,
    ration: Ration,
    cutoff: Cutoff,
    overload: Overload,
    reputation: Option<Box<Reputation>>,
    /// Whether there are lists or rules. Without either, a frame goes straight on.
    examines: bool,
    /// Whether the input can wait. Then nothing is queued, and every run of a capture is the same.
    lossless: bool,
    /// In order of arrival a walk is always next, and waiting would send its frame to the back twice.
    ranks_walks: bool,
    /// Until then, jobs may skip an empty queue.
    idle_until: Cycles,
    /// The running average of recent walks.
    walk_cost: Cycles,
    walk_lanes: ahash::RandomState,
}

/// What a turn of the queue went on.
#[derive(PartialEq)]
enum Served {
    Job,
    /// A frame that only waited behind another. It costs what it would have cost on arrival.
    Follower,
}

impl Jobs {
    pub fn new(stages: &Stages, device: Option<Device>, lossless: bool) -> Self {
        let surge = match device {
            Some(device) => Surge::on(device, stages.scheduler, stages.queue),
            None => Surge::new(stages.scheduler, stages.queue),
        };
        let reputation = stages
            .lists
            .as_ref()
            .and_then(|lists| Reputation::new(lists, lossless));
        Self {
            room: WaitingRoom::new(surge),
            ration: Ration::default(),
            cutoff: Cutoff::default(),
            overload: stages.overload,
            examines: stages.rules.is_some() || reputation.is_some(),
            reputation: reputation.map(Box::new),
            lossless,
            ranks_walks: stages.scheduler != Discipline::Fcfs,
            idle_until: Cycles::ZERO,
            walk_cost: FIRST_WALK_ESTIMATE,
            walk_lanes: ahash::RandomState::new(),
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.room.is_empty()
    }

    pub fn is_lossless(&self) -> bool {
        self.lossless
    }

    #[inline]
    pub fn has_walks(&self) -> bool {
        self.room.has_walks()
    }

    /// Whether a frame with this decision, and no miss, would be forwarded at once.
    #[inline]
    pub fn lets_pass(&self, decision: Decision) -> bool {
        !(self.has_walks() || self.examines && decision.inspect())
    }

    pub fn report(&self, stats: &mut Stats) {
        self.room.report(stats);
        if let Some(reputation) = &self.reputation {
            reputation.report(stats);
        }
    }

    #[inline]
    pub fn begin_burst(&mut self, frames: usize, pressure: Pressure) {
        let now = Cycles::now();
        self.ration.note_burst(frames, pressure, now);
        self.idle_until = if pressure == Pressure::Calm {
            now + POLL_BUDGET
        } else {
            Cycles::ZERO
        };
    }

    #[inline]
    fn is_idle(&self) -> bool {
        self.lossless || self.room.is_empty() && Cycles::now() < self.idle_until
    }

    /// Walks wait in a lane for each pair of hosts, and later frames of that pair wait behind them.
    #[inline(never)]
    pub fn switch_in_order(
        &mut self,
        frame: Mbuf,
        decision: Decision,
        job: Option<&mut Job>,
        onward: &mut Onward,
    ) {
        let addresses = affinity::addresses(frame.head());
        let (src, dst) = addresses.split_at(addresses.len() / 2);
        let lane = self
            .walk_lanes
            .hash_one(src)
            .wrapping_add(self.walk_lanes.hash_one(dst));
        let must_wait =
            self.has_walks() && self.room.holds(lane) || decision.is_miss() && !self.is_idle();
        if must_wait && self.ranks_walks {
            let estimate = if decision.is_miss() {
                self.walk_cost
            } else {
                Cycles::ZERO
            };
            self.enqueue(lane, estimate, frame, Need::Switching(decision), onward);
        } else {
            self.decide_and_dispatch(frame, decision, job, onward);
        }
    }

    #[inline]
    fn decide_and_dispatch(
        &mut self,
        frame: Mbuf,
        mut decision: Decision,
        job: Option<&mut Job>,
        onward: &mut Onward,
    ) {
        if decision.is_miss() {
            let started = Cycles::now();
            decision = onward.switch.upcall(&frame, onward.moment.now);
            // A worker that was descheduled in mid-walk says nothing about the next one.
            let spent = started.elapsed().min(Cycles(self.walk_cost.0 * 8));
            self.walk_cost = Cycles((self.walk_cost.0 * 15 + spent.0).div_ceil(16));
        }
        self.dispatch(frame, decision, job, onward);
    }

    /// `job` is the frame's, if it has been decoded.
    #[inline]
    pub fn dispatch(
        &mut self,
        frame: Mbuf,
        decision: Decision,
        job: Option<&mut Job>,
        onward: &mut Onward,
    ) {
        if self.examines && decision.inspect() {
            self.screen(frame, decision, job, onward);
        } else {
            onward.forward(frame, decision);
        }
    }

    #[inline(never)]
    fn inspect(
        &mut self,
        frame: Mbuf,
        decision: Decision,
        job: Option<&mut Job>,
        onward: &mut Onward,
    ) {
        let Some(inspection) = onward.inspection.as_deref_mut() else {
            return onward.forward(frame, decision);
        };
        let job = match job {
            Some(job) => job,
            None => &mut inspection.decode(&frame, onward.moment),
        };
        if self.lossless {
            let verdict = inspection.run_to_end(job, &frame);
            return onward.obey(verdict, frame, decision);
        }
        inspection.appraise(job, &frame);
        if job.estimate() <= POLL_BUDGET
            && self.is_idle()
            && let Progress::Done(verdict) = inspection.run(job, &frame)
        {
            return onward.obey(verdict, frame, decision);
        }
        let mut job = job.take();
        job.follow_if(|lane| self.room.holds(lane));
        let (lane, estimate) = (job.flow_queue(), job.estimate());
        if inspection.mode == Mode::Ips {
            return self.enqueue(lane, estimate, frame, Need::Verdict(job, decision), onward);
        }
        // The switch may rewrite the frame, and inspection is of the frame as it came.
        match frame.copy() {
            Some(copy) => self.enqueue(lane, estimate, copy, Need::Inspection(job), onward),
            None => {
                inspection.shed(job, &frame, true);
                self.room.shed += 1;
            }
        }
        onward.forward(frame, decision);
    }

    #[inline]
    fn enqueue(
        &mut self,
        lane: u64,
        estimate: Cycles,
        frame: Mbuf,
        need: Need,
        onward: &mut Onward,
    ) {
        self.ration.note_job(!matches!(need, Need::Inspection(_)));
        let since = onward.moment.now;
        if let Some(refused) = self
            .room
            .admit(lane, estimate, Waiting { frame, need, since })
        {
            self.give_up(refused, onward);
        }
        self.shed_excess(onward);
    }

    #[inline]
    fn shed_excess(&mut self, onward: &mut Onward) {
        while let Some(costliest) = self.room.shed_excess() {
            self.give_up(costliest, onward);
        }
    }

    #[inline]
    pub fn serve(&mut self, budget: Cycles, onward: &mut Onward) {
        self.room.exchange(onward.moment.now);
        self.shed_excess(onward);
        let mut overrun = Cycles::ZERO;
        if !self.room.is_empty() {
            let now = Cycles::now();
            let granted = self.ration.grant(budget, now);
            if granted > Cycles::ZERO {
                let flooded_for = self.ration.flooded_for(now);
                let cutoff = flooded_for.map(|_| self.cutoff.rank());
                self.serve_until(now + granted, cutoff, onward);
                if let Some(receiving) = flooded_for {
                    self.cutoff.note_round(receiving, now.elapsed());
                }
                overrun = (now + granted).elapsed().min(MAX_OVERRUN);
            }
        }
        self.ration.settle(overrun);
    }

    /// Followers are let out whatever the budget. Otherwise a busy pair of hosts could fill its
    /// lane as fast as it is served, and never get back on the direct path.
    fn serve_until(&mut self, deadline: Cycles, cutoff: Option<Rank>, onward: &mut Onward) {
        self.idle_until = Cycles::ZERO;
        for count in 1.. {
            match self.serve_one(cutoff, onward) {
                Some(served) if served == Served::Follower || Cycles::now() < deadline => {}
                _ => break,
            }
            if count % MAX_BURST == 0 {
                onward.outbox.transmit(onward.moment);
            }
        }
    }

    #[inline]
    fn serve_one(&mut self, cutoff: Option<Rank>, onward: &mut Onward) -> Option<Served> {
        let work = |waiting: &mut Waiting| match (&mut waiting.need, &mut onward.inspection) {
            (Need::Verdict(job, _) | Need::Inspection(job), Some(inspection)) => {
                let cycles = job.estimate();
                let (step, bytes) = match inspection.run(job, &waiting.frame) {
                    Progress::Done(verdict) => {
                        (Step::Finished(verdict), waiting.frame.len() as u32)
                    }
                    Progress::Yielded => (Step::Paused(job.estimate()), 0),
                };
                if cutoff.is_some() {
                    self.cutoff.note_turn(Size { cycles, bytes });
                }
                step
            }
            _ => Step::Finished(Verdict::Forward),
        };
        let Some((Waiting { frame, need, .. }, verdict)) =
            self.room
                .serve(cutoff.unwrap_or(Rank::MAX), onward.moment.now, work)?
        else {
            return Some(Served::Job);
        };
        match need {
            Need::Switching(decision) => {
                self.decide_and_dispatch(frame, decision, None, onward);
                if !decision.is_miss() {
                    return Some(Served::Follower);
                }
            }
            Need::Verdict(_, decision) => onward.obey(verdict, frame, decision),
            Need::Inspection(_) => {}
        }
        Some(Served::Job)
    }

    pub fn give_up_all(&mut self, onward: &mut Onward) {
        while let Some(waiting) = self.room.shed_any() {
            self.give_up(waiting, onward);
            onward.outbox.transmit(onward.moment);
        }
    }

    fn give_up(&mut self, Waiting { frame, need, .. }: Waiting, onward: &mut Onward) {
        let (job, decision) = match need {
            Need::Switching(_) => return onward.outbox.lose(Loss::Shed, frame),
            Need::Verdict(job, decision) => (job, Some(decision)),
            Need::Inspection(job) => (job, None),
        };
        let forwarded = decision.is_none() || self.overload == Overload::Forward;
        if let Some(inspection) = &mut onward.inspection {
            inspection.shed(job, &frame, forwarded);
        }
        match decision {
            Some(decision) if forwarded => onward.forward(frame, decision),
            Some(_) => onward.outbox.lose(Loss::Shed, frame),
            None => {}
        }
    }
}
