//! Makes the changes that `learn` and `fin_timeout` ask for.

use std::sync::Arc;

use weir_measure::{Metric, Stats, Timestamp};

use super::{Edit, Tables};
use crate::flow_mod::{Command, Effect, FlowMod, FlowModQueue, Request};
use crate::{Flow, FlowEntry, Origin, Removal};

static LEARNT_FLOWS: Metric = Metric::gauge("weir_learnt_flows", "Flows that `learn` has added.");

/// What packets have done to the tables.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Learnt {
    /// Each flow that they added or changed, with the one that it replaced.
    pub flows: Vec<(Arc<FlowEntry>, Option<Arc<FlowEntry>>)>,
    /// The flows that went with a `learn` that they replaced.
    pub removals: Vec<Removal>,
}

impl Tables {
    /// The most flows that `learn` adds. They count towards [`MAX_FLOWS`](Self::MAX_FLOWS) too.
    pub const MAX_LEARNT_FLOWS: usize = 100_000;

    /// Whether any flow has `learn` or `fin_timeout`.
    #[inline]
    pub fn learns(&self) -> bool {
        self.learning_flows > 0
    }

    /// For the master copy: makes the changes that the workers' packets have asked for since the last call, if any.
    /// Call it every few milliseconds and publish the result, since workers stop learning when it falls behind.
    pub fn take_learnt(&mut self) -> Option<Learnt> {
        self.lacks_flow_mods().then(|| {
            let (mut learnt, shared) = (Learnt::default(), self.shared.clone());
            let mut effects = shared.effects.lock();
            self.make_queued(&mut learnt, |effect| effects.count(effect));
            shared.flow_mods.release(self.first_unmade);
            learnt
        })
    }

    /// Adds the metrics of [`take_learnt`](Self::take_learnt).
    pub fn report_learnt(&self, stats: &mut Stats) {
        self.shared.effects.lock().report(stats);
        self.report_learnt_flows(stats);
    }

    pub(crate) fn report_learnt_flows(&self, stats: &mut Stats) {
        stats.add(&LEARNT_FLOWS, &[], self.learnt_flows as u64);
    }

    /// Whether the queue has flow mods that have not been made here.
    #[inline]
    pub(crate) fn lacks_flow_mods(&self) -> bool {
        self.flow_mods().end() != self.first_unmade
    }

    #[inline]
    fn flow_mods(&self) -> &FlowModQueue {
        &self.shared.flow_mods
    }

    /// Has every copy of these tables make a flow mod.
    pub(crate) fn queue(&self, flow_mod: Arc<FlowMod>, now: Timestamp) -> Result<(), Effect> {
        self.flow_mods().push(flow_mod, now)
    }

    pub(crate) fn make_queued(&mut self, learnt: &mut Learnt, mut note: impl FnMut(Effect)) {
        let requests;
        (requests, self.first_unmade) = self.flow_mods().since(self.first_unmade);
        (requests.iter()).for_each(|request| note(self.make(request, learnt)));
    }

    /// Whether a `limit` keeps a new flow out.
    pub(crate) fn is_at_limit(&self, flow: &Flow, limit: u32) -> bool {
        limit > 0 && self.count_cookie(flow.table, flow.cookie) >= limit as usize
    }

    /// Why a flow mod would change nothing, if so.
    pub(crate) fn obstacle_to(&self, flow_mod: &FlowMod) -> Option<Effect> {
        let flow = &flow_mod.flow;
        let is_due = match (flow_mod.command, self.counterpart(flow)) {
            (
                Command::Learn {
                    delete_learned: true,
                    ..
                },
                _,
            ) if !self.deletes_learnt(flow.table, flow.cookie) => false,
            (Command::Learn { limit, .. }, None) if self.is_at_limit(flow, limit) => {
                return Some(Effect::Limit);
            }
            (Command::Learn { .. }, None) => {
                return (!self.has_room_to_learn(flow)).then_some(Effect::Full);
            }
            (Command::Learn { .. }, Some(old)) => old.refreshes_for(flow).is_none(),
            (Command::FinTimeout, old) => old.is_some_and(|old| {
                old.flow.actions == flow.actions
                    && (old
                        .flow
                        .with_timeouts_within(flow.idle_timeout, flow.hard_timeout))
                    .is_some()
            }),
        };
        (!is_due).then_some(Effect::Overtaken)
    }

    fn has_room_to_learn(&self, flow: &Flow) -> bool {
        self.learnt_flows < Self::MAX_LEARNT_FLOWS && self.check_room(flow).is_ok()
    }

    pub(crate) fn make(&mut self, request: &Request, learnt: &mut Learnt) -> Effect {
        if let Some(obstacle) = self.obstacle_to(&request.flow_mod) {
            return obstacle;
        }
        let old = self.counterpart(&request.flow_mod.flow).cloned();
        let (new, effect) = match &old {
            Some(old) => {
                self.remove(old);
                (request.modify(old), Effect::Modified)
            }
            None => (request.entry(self.take_serial()), Effect::Added),
        };
        let new = Arc::new(new);
        self.edit(Edit::Added(new.clone()));
        learnt.flows.push((new, old));
        learnt.removals.extend(self.delete_learnt());
        effect
    }

    fn take_serial(&mut self) -> u64 {
        self.serial += 1;
        self.serial - 1
    }

    pub(crate) fn has_learnt_flows(&self) -> bool {
        self.learnt_flows > 0
    }

    /// Takes over the flows that `other` has learnt, but for those that have lost their place or their `learn`.
    pub(crate) fn keep_learnt_of(&mut self, other: &Self) {
        for entry in other
            .flows_by_age()
            .filter(|entry| entry.origin == Origin::Learnt)
        {
            let flow = &entry.flow;
            let [had_deleter, has_deleter] =
                [other, self].map(|it| it.deletes_learnt(flow.table, flow.cookie));
            if (has_deleter || !had_deleter)
                && self.counterpart(flow).is_none()
                && self.has_room_to_learn(flow)
            {
                let serial = self.take_serial();
                self.insert(FlowEntry {
                    serial,
                    ..entry.duplicate()
                });
            }
        }
    }

    /// How `later` differs from these tables, if both have come from `base` by edits that are known. What both
    /// have learnt is no difference.
    pub(crate) fn differences(&self, later: &Self, base: &Self) -> Option<Vec<Edit>> {
        let (mut differences, base) = (Vec::new(), base.version());
        for edit in self.changes_since(base)?.chain(later.changes_since(base)?) {
            let Some(entry) = edit.entry() else {
                differences.push(edit.clone());
                continue;
            };
            let [old, new] = [self, later].map(|tables| tables.counterpart(&entry.flow));
            if !old.zip(new).is_some_and(|(old, new)| old.is_like(new)) {
                differences.extend(old.cloned().map(Edit::Removed));
                differences.extend(new.cloned().map(Edit::Added));
            }
        }
        Some(differences)
    }
}
