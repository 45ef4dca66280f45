//! How the flows that packets teach get into a worker's tables.
//!
//! A flow is in the worker's own copy as soon as its program has run, and so the next upcall finds it. The megaflows
//! are revalidated between bursts, since that outdates the decisions which have been made for a burst's frames.

use std::iter;
use std::sync::Arc;

use weir_measure::{Stats, Timestamp};

use super::Switch;
use crate::flow_mod::{Effect, EffectCounts, FlowMod, Request};
use crate::tables::Version;
use crate::{BridgeId, Bridges, Learnt, Tables};

#[derive(Debug, Default)]
pub(super) struct Learning {
    /// See [`Switch::learn_alone`].
    is_alone: bool,
    /// The bridges that were last installed, if those in force have more.
    installed: Option<Bridges>,
    /// The bridges that have changed since the megaflows were last revalidated, each with its version then.
    revalidated: Vec<(BridgeId, Version)>,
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
        !self.learning.revalidated.is_empty() || lacking_flow_mods(&self.bridges).next().is_some()
    }

    /// Puts in force what the frames of all workers have taught, ahead of the tables that will bring it. It is a
    /// change of the tables, as [`install`](Self::install) is.
    pub fn adopt_learnt(&mut self) {
        self.make_queued();
        self.revalidate_megaflows();
    }

    fn make_queued(&mut self) {
        (self.learning.installed).get_or_insert_with(|| self.bridges.clone());
        for id in Vec::from_iter(lacking_flow_mods(&self.bridges)) {
            self.own_tables(id)
                .make_queued(&mut Learnt::default(), drop);
        }
    }

    /// This worker's own copy of a bridge that it has, to change.
    fn own_tables(&mut self, id: BridgeId) -> &mut Tables {
        let tables = self
            .bridges
            .get_mut(id)
            .expect("the id is of a bridge in force");
        if self.learning.revalidated.iter().all(|it| it.0 != id) {
            self.learning.revalidated.push((id, tables.version()));
        }
        tables
    }

    fn revalidate_megaflows(&mut self) {
        for (id, old) in self.learning.revalidated.drain(..) {
            let edits = self.bridges.get(id).and_then(|it| it.changes_since(old));
            self.caches.tables_changed(edits);
        }
    }

    /// Puts other tables in force as the only bridge, for decisions already made as well. It returns the old ones,
    /// which are best dropped on another thread.
    pub fn install(&mut self, tables: Arc<Tables>) -> Arc<Tables> {
        self.install_bridges(self.bridges.replaced_by(tables))
            .first()
            .clone()
    }

    /// The same for any number of bridges.
    pub fn install_bridges(&mut self, mut new: Bridges) -> Bridges {
        self.revalidate_megaflows();
        let base = (self.learning.installed.take()).filter(|_| !self.learning.is_alone);
        if self.learning.is_alone {
            self.keep_learnt_in(&mut new);
        } else if base.is_some() && lacking_flow_mods(&new).next().is_some() {
            // Whatever those in force have learnt and the new ones lack is learnt again.
            self.learning.installed = Some(new.clone());
            for id in Vec::from_iter(lacking_flow_mods(&new)) {
                (new.get_mut(id).into_iter())
                    .for_each(|it| it.make_queued(&mut Learnt::default(), drop));
            }
        }
        self.revalidate_for(&new, base.as_ref());
        let old = std::mem::replace(&mut self.bridges, new);
        base.unwrap_or(old)
    }

    /// For a switch that learns alone, and so has flows that no later tables bring.
    fn keep_learnt_in(&self, new: &mut Bridges) {
        for old in self.bridges.iter().filter(|it| it.has_learnt_flows()) {
            let is_unrelated = |new: &Arc<Tables>| new.changes_since(old.version()).is_none();
            if new.get(old.bridge()).is_some_and(is_unrelated)
                && let Some(new) = new.get_mut(old.bridge())
            {
                new.keep_learnt_of(old);
            }
        }
    }

    /// The bridges in force may have learnt since `base`.
    fn revalidate_for(&mut self, new: &Bridges, base: Option<&Bridges>) {
        if !new.are_joined_like(&self.bridges) {
            return self.caches.tables_changed(None::<iter::Empty<_>>);
        }
        for (old, new) in self.bridges.iter().zip(new.iter()) {
            let base = base.and_then(|base| base.get(old.bridge()));
            match base.filter(|base| base.version() != old.version()) {
                Some(base) => {
                    let edits = old.differences(new, base);
                    (self.caches).tables_changed(edits.as_ref().map(|edits| edits.iter()));
                }
                None => self.caches.tables_changed(new.changes_since(old.version())),
            }
        }
    }

    /// Changes this worker's own copy of the first bridge, with effect on the next frame.
    pub(crate) fn edit<T>(&mut self, change: impl FnOnce(&mut Tables) -> T) -> T {
        self.edit_bridge(self.tables().bridge(), change)
    }

    fn edit_bridge<T>(&mut self, id: BridgeId, change: impl FnOnce(&mut Tables) -> T) -> T {
        let result = change(self.own_tables(id));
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
        let Some(tables) = self.bridges.get(flow_mod.bridge) else {
            return Some(Effect::Overtaken);
        };
        if let Some(obstacle) = tables.obstacle_to(&flow_mod) {
            return Some(obstacle);
        } else if self.learning.is_alone {
            let (bridge, request) = (flow_mod.bridge, Request::new(flow_mod, now));
            return Some(self.edit_bridge(bridge, |tables| {
                tables.make(&request, &mut Learnt::default())
            }));
        }
        let queued = tables.queue(flow_mod, now);
        queued.map(|()| self.make_queued()).err()
    }

    pub(super) fn report_learning(&self, stats: &mut Stats) {
        self.learning.effects.report(stats);
        if self.learning.is_alone {
            (self.bridges.iter()).for_each(|it| it.report_learnt_flows(stats));
        }
    }
}

#[inline]
fn lacking_flow_mods(bridges: &Bridges) -> impl Iterator<Item = BridgeId> {
    (bridges.iter().filter(|it| it.lacks_flow_mods())).map(|it| it.bridge())
}
