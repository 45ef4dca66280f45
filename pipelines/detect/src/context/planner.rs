//! Turns the rules that a prefilter or an index finds into tasks.
//!
//! Hundreds of rules can share a literal of a few bytes, so even listing them is work that a sender
//! controls. Each call has a quota of candidates. Those beyond it are only counted, and are listed
//! once the job has been ranked again.

use std::cell::Cell;

use weir_measure::Cycles;

use super::WorkerState;
use crate::costs::RuleProfile;
use crate::engine::{Engine, RuleId, Traffic, is_between};
use crate::pending::{Target, Task, Tasks};

/// Rough costs of listing one candidate, and of one more pass of the prefilter.
const CANDIDATE_COST: u64 = 64;
const SCAN_COST: u64 = 500;

#[derive(Debug, Default)]
pub(crate) struct Quota {
    left: Cell<Cycles>,
    denied: Cell<Cycles>,
}

impl Quota {
    /// Lets listing cost `allowance` from now on, and returns what was left before.
    #[inline]
    pub fn grant(&self, allowance: Cycles) -> Cycles {
        self.left.replace(allowance)
    }

    /// The cost of listing the candidates that have been turned away.
    #[inline]
    pub fn denied(&self) -> Cycles {
        self.denied.get()
    }

    /// The same if there were any, after which the count starts again.
    #[inline]
    pub fn take_denied(&self) -> Option<Cycles> {
        Some(self.denied.take()).filter(|&cost| cost > Cycles::ZERO)
    }

    /// Whether it covers prefiltering this many buffers, which a sender can make numerous too.
    #[inline]
    pub fn admits_scans(&self, scans: usize) -> bool {
        self.admits(Cycles(SCAN_COST * scans as u64))
    }

    #[inline]
    fn admits(&self, cost: Cycles) -> bool {
        let fits = cost <= self.left.get();
        match fits {
            true => self.left.update(|left| left - cost),
            false => self.denied.update(|denied| denied + cost),
        }
        fits
    }
}

pub(super) struct Planner<'a> {
    pub engine: &'a Engine,
    pub profiles: &'a [RuleProfile],
    pub quota: &'a Quota,
    pub traffic: Traffic,
}

impl<'a> Planner<'a> {
    #[inline]
    pub fn new(engine: &'a Engine, worker: &'a WorkerState, traffic: Traffic) -> Self {
        Self {
            engine,
            profiles: &worker.profiles,
            quota: &worker.quota,
            traffic,
        }
    }

    /// `candidates`, or none of them if the quota does not cover them.
    #[inline]
    pub fn within_quota<'r>(
        &self,
        candidates: &'r [RuleId],
    ) -> impl Iterator<Item = RuleId> + use<'r> {
        let admitted = if self
            .quota
            .admits(Cycles(CANDIDATE_COST * candidates.len() as u64))
        {
            candidates
        } else {
            &[]
        };
        admitted.iter().copied()
    }

    /// Lists a rule, unless its precheck or its header rules the traffic out.
    #[inline]
    pub fn consider(&self, id: RuleId, target: Target, bytes: usize, tasks: &mut Tasks) {
        if self.engine.prechecks[id.index()].admits(&self.traffic) {
            self.list(id, target, bytes, tasks);
        }
    }

    fn list(&self, id: RuleId, target: Target, bytes: usize, tasks: &mut Tasks) {
        if is_between(
            &self.engine.rules[id.index()].rule.header,
            &self.traffic.tuple,
        ) {
            tasks.push(self.task(id, target, false, bytes));
        }
    }

    #[inline]
    pub fn task(&self, id: RuleId, target: Target, revisit: bool, bytes: usize) -> Task {
        let bytes = bytes as u32;
        let estimate = self.profiles[id.index()].estimate(bytes);
        Task::new(
            self.engine.reference(id),
            self.engine.passes(id),
            target,
            revisit,
            bytes,
            estimate,
        )
    }
}
