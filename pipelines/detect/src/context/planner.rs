//! Turns the rules that a prefilter or an index finds into tasks.

use super::quota::Quota;
use super::worker_state::WorkerState;
use crate::costs::RuleProfile;
use crate::engine::{Engine, RuleId, Traffic, is_between};
use crate::pending::{Target, Task, Tasks};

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
        let admitted = if self.quota.admits_candidates(candidates.len()) {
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
