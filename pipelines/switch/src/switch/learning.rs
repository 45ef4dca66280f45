//! How the flows that packets teach get into a worker's tables.
//!
//! A flow is in the worker's own copy as soon as its program has run, and so the next upcall finds it. The megaflows
//! are revalidated between bursts, since that outdates the decisions which have been made for a burst's frames.

use std::sync::Arc;

use weir_measure::{Stats, Timestamp};

use super::Switch;
use crate::flow_mod::{Effect, EffectCounts, FlowMod, Request};
use crate::tables::Version;
use crate::{Learnt, Tables};

#[derive(Debug, Default)]
pub(super) struct Learning {
    /// See [`Switch::learn_alone`].
    is_alone: bool,
    /// The tables that were last installed, if those in force have more.
    installed: Option<Arc<Tables>>,
    /// That of the tables which the megaflows were last revalidated for, if those in force have more.
    revalidated: Option<Version>,
    effects: EffectCounts,
}

impl Switch {
    /// From now on, what a frame teaches is in force as soon as its pass has ended, at any rate, and for this
    /// switch alone. That outdates other decisions, so take one frame at a time.
    pub fn learn_alone(&mut self) {
        self.learning.is_alone = true;
    }

    /// Whether there is something to [adopt](Self::adopt_learnt).
    #[inline]
    pub fn lacks_learnt(&self) -> bool {
        self.learning.revalidated.is_some() || self.tables.lacks_flow_mods()
    }

    /// Puts in force what the frames of all workers have taught, ahead of the tables that will bring it. It is a
    /// change of the tables, as [`install`](Self::install) is.
    pub fn adopt_learnt(&mut self) {
        self.make_queued();
        self.revalidate_megaflows();
    }

    fn make_queued(&mut self) {
        (self.learning.installed).get_or_insert_with(|| self.tables.clone());
        self.own_tables().make_queued(&mut Learnt::default(), drop);
    }

    /// This worker's own copy of the tables, to change.
    fn own_tables(&mut self) -> &mut Tables {
        (self.learning.revalidated).get_or_insert(self.tables.version());
        Arc::make_mut(&mut self.tables)
    }

    fn revalidate_megaflows(&mut self) {
        if let Some(old) = self.learning.revalidated.take() {
            self.caches.tables_changed(self.tables.changes_since(old));
        }
    }

    /// Puts other tables in force, for decisions already made as well. It returns the old ones,
    /// which are best dropped on another thread.
    pub fn install(&mut self, mut tables: Arc<Tables>) -> Arc<Tables> {
        self.revalidate_megaflows();
        let base = self.learning.installed.take();
        if let Some(base) = base.filter(|_| !self.learning.is_alone) {
            self.install_over_learnt(tables, &base);
            return base;
        }
        let old = self.tables.version();
        if self.learning.is_alone
            && self.tables.has_learnt_flows()
            && tables.changes_since(old).is_none()
        {
            Arc::make_mut(&mut tables).keep_learnt_of(&self.tables);
        }
        self.caches.tables_changed(tables.changes_since(old));
        std::mem::replace(&mut self.tables, tables)
    }

    /// The tables in force have learnt since `base`. Whatever of that the new ones lack is learnt again.
    fn install_over_learnt(&mut self, mut tables: Arc<Tables>, base: &Tables) {
        if tables.lacks_flow_mods() {
            self.learning.installed = Some(tables.clone());
            Arc::make_mut(&mut tables).make_queued(&mut Learnt::default(), drop);
        }
        let edits = self.tables.differences(&tables, base);
        (self.caches).tables_changed(edits.as_ref().map(|edits| edits.iter()));
        self.tables = tables;
    }

    /// Changes this worker's own copy of the tables, with effect on the next frame.
    pub(crate) fn edit<T>(&mut self, change: impl FnOnce(&mut Tables) -> T) -> T {
        let result = change(self.own_tables());
        self.revalidate_megaflows();
        result
    }

    /// Call it when a program has run.
    #[inline(always)]
    pub(super) fn request_flow_mods(&mut self, now: Timestamp) {
        if !self.executor.flow_mods.is_empty() {
            self.request_each(now);
        }
    }

    #[cold]
    fn request_each(&mut self, now: Timestamp) {
        let mut flow_mods = std::mem::take(&mut self.executor.flow_mods);
        for flow_mod in flow_mods.drain(..) {
            if let Some(effect) = self.request(flow_mod, now) {
                self.learning.effects.count(effect);
            }
        }
        self.executor.flow_mods = flow_mods;
    }

    /// The effect of one that is queued is for the control side to count.
    fn request(&mut self, flow_mod: Arc<FlowMod>, now: Timestamp) -> Option<Effect> {
        if let Some(obstacle) = self.tables.obstacle_to(&flow_mod) {
            return Some(obstacle);
        } else if self.learning.is_alone {
            let request = Request::new(flow_mod, now);
            return Some(self.edit(|tables| tables.make(&request, &mut Learnt::default())));
        }
        let queued = self.tables.queue(flow_mod, now);
        queued.map(|()| self.make_queued()).err()
    }

    pub(super) fn report_learning(&self, stats: &mut Stats) {
        self.learning.effects.report(stats);
        if self.learning.is_alone {
            self.tables.report_learnt_flows(stats);
        }
    }
}
