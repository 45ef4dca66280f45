//! The way of a frame between receiving and sending: switch, block lists, surge queue, inspection.

mod cutoff;
mod jobs;
mod onward;
mod ration;
mod waiting;

use std::sync::Arc;

use weir_detect::Job;
use weir_dpdk::{Mbuf, Pool};
use weir_measure::{Cycles, Stats};
use weir_surge::{Discipline, Limits};
use weir_switch::{Decision, MAX_BURST, Switch, Tables};

use self::jobs::Jobs;
use self::onward::Onward;
use super::inspection::{Inspection, Rules};
use super::intake::Pressure;
use super::outbox::Outbox;
use super::reputation::Lists;
use crate::bbq_port::Device;
use crate::clock::Moment;
use crate::telemetry::{FlowTelemetry, Samplers};

/// What IPS mode does with a packet that it had no time to inspect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Overload {
    /// Fails closed.
    Drop,
    /// Fails open.
    Forward,
}

/// How every worker's stages are set up.
#[derive(Clone)]
pub struct Stages {
    pub tables: Arc<Tables>,
    pub caches: weir_switch::Limits,
    pub rules: Option<Rules>,
    pub lists: Option<Lists>,
    pub scheduler: Discipline,
    pub queue: Limits,
    pub overload: Overload,
    pub telemetry: Arc<FlowTelemetry>,
}

pub struct Pipeline {
    pub switch: Switch,
    pub inspection: Option<Inspection>,
    pub samplers: Samplers,
    jobs: Jobs,
    /// Storage for the jobs of one burst.
    decoded: Vec<Job>,
    pool: Pool,
}

impl Pipeline {
    pub fn new(stages: Stages, device: Option<Device>, pool: Pool, lossless: bool) -> Self {
        Self {
            jobs: Jobs::new(&stages, device, lossless),
            switch: Switch::new(stages.tables, stages.caches),
            inspection: (stages.rules)
                .map(|rules| Inspection::new(rules, stages.telemetry.cost_sampler())),
            samplers: stages.telemetry.samplers(),
            decoded: Vec::with_capacity(MAX_BURST),
            pool,
        }
    }

    /// Takes every frame of a burst as far as it can go without waiting.
    #[inline]
    pub fn take(
        &mut self,
        burst: &mut Vec<Mbuf>,
        pressure: Pressure,
        moment: Moment,
        outbox: &mut Outbox,
    ) {
        self.jobs.begin_burst(burst.len(), pressure);
        let mut decisions = [Decision::MISS; MAX_BURST];
        self.switch.classify(burst, moment.now, &mut decisions);
        self.samplers.count(burst, &self.switch, moment);
        if self.jobs.lets_pass(decisions[0])
            && let Some(port) = self.switch.common_output(&decisions[..burst.len()])
        {
            return outbox.forward_all(port, burst);
        }
        let mut decoded = std::mem::take(&mut self.decoded);
        if let Some(inspection) = &mut self.inspection {
            inspection.decode_burst(burst, &decisions, moment, &mut decoded);
        }
        let (jobs, mut onward) = self.parts(moment, outbox);
        let mut ready = decoded.iter_mut();
        for (frame, &decision) in burst.drain(..).zip(&decisions) {
            let job = decision.inspect().then(|| ready.next()).flatten();
            if decision.is_miss() || jobs.has_walks() {
                jobs.switch_in_order(frame, decision, job, &mut onward);
            } else {
                jobs.dispatch(frame, decision, job, &mut onward);
            }
        }
        self.decoded = decoded;
    }

    /// Works on queued jobs, the cheapest first, for about `budget`.
    #[inline]
    pub fn serve(&mut self, budget: Cycles, moment: Moment, outbox: &mut Outbox) {
        let (jobs, mut onward) = self.parts(moment, outbox);
        jobs.release_screened(moment.now, &mut onward);
        jobs.serve(budget, &mut onward);
    }

    #[inline]
    pub fn housekeep(&mut self, moment: Moment) {
        self.switch.housekeep(moment.now);
        if let Some(inspection) = &mut self.inspection {
            inspection.housekeep(moment.now);
        }
    }

    #[inline]
    pub fn has_work(&self) -> bool {
        !self.jobs.is_empty()
    }

    pub fn awaits_answers(&self) -> bool {
        self.jobs.awaits_answers()
    }

    /// The input has ended: gives up the jobs that are left, and inspects what connections still hold.
    pub fn finish(&mut self, moment: Moment, outbox: &mut Outbox) {
        let (jobs, mut onward) = self.parts(moment, outbox);
        jobs.give_up_lookups(&mut onward);
        jobs.give_up_all(&mut onward);
        if let Some(inspection) = &mut self.inspection {
            inspection.finish(self.jobs.is_lossless());
        }
    }

    pub fn report(&self, stats: &mut Stats) {
        self.switch.report(stats);
        self.jobs.report(stats);
        if let Some(inspection) = &self.inspection {
            inspection.report(stats);
        }
    }

    #[inline]
    fn parts<'a>(
        &'a mut self,
        moment: Moment,
        outbox: &'a mut Outbox,
    ) -> (&'a mut Jobs, Onward<'a>) {
        let Self {
            switch,
            inspection,
            jobs,
            pool,
            ..
        } = self;
        (
            jobs,
            Onward {
                switch,
                inspection: inspection.as_mut(),
                outbox,
                pool: *pool,
                moment,
            },
        )
    }
}
