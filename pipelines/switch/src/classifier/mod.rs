//! One flow table: finds the best flow for a packet, and reports the bits that it looked at.
//!
//! Any packet that agrees with this one on the bits looked at gets the same flow. All parts are
//! persistent: a change to a clone copies only the paths that lead to it.
//!
//! The flows with `conjunction` actions are in a [tuple space](tuple_space) of their own, which is
//! searched only above the priority of the best other flow. A table without them pays nothing.

mod subtable;
mod trie;
mod tuple_space;

use std::sync::Arc;

use ahash::AHashMap;

use self::tuple_space::TupleSpace;
use crate::bits::{Context, ones};
use crate::{Action, Conjunction, Field, Flow, FlowEntry, Pattern};

#[derive(Clone, Debug, Default)]
pub(crate) struct Classifier {
    plain: TupleSpace,
    clauses: TupleSpace,
}

impl Classifier {
    pub fn flow_count(&self) -> usize {
        self.plain.flow_count() + self.clauses.flow_count()
    }

    pub fn mask_count(&self) -> usize {
        self.plain.mask_count() + self.clauses.mask_count()
    }

    /// Whether `flow` would add nothing to the [count of masks](Self::mask_count).
    pub fn has_mask_of(&self, flow: &Flow) -> bool {
        let space = if is_clause(flow) {
            &self.clauses
        } else {
            &self.plain
        };
        space.has_mask(&flow.pattern.mask())
    }

    /// The best flow for `packet`. `seen` comes in with the bits that cost nothing to look at,
    /// and leaves with those that were looked at as well.
    pub fn lookup(&self, packet: &Context, seen: &mut Context) -> Option<&Arc<FlowEntry>> {
        let best = self.plain.lookup(packet, seen);
        match self.clauses.flow_count() {
            0 => best,
            _ => self.lookup_conjunctive(packet, best, seen).or(best),
        }
    }

    /// The flow that the highest conjunctive match above `plain` leads to. As in Open vSwitch, that may
    /// be any flow that matches with its `conj_id`. Of several at one priority, the best counts.
    #[inline(never)]
    fn lookup_conjunctive<'a>(
        &'a self,
        packet: &Context,
        plain: Option<&Arc<FlowEntry>>,
        seen: &mut Context,
    ) -> Option<&'a Arc<FlowEntry>> {
        let above = plain.map(|entry| entry.flow.priority);
        self.clauses
            .search_by_priority(packet, above, seen, |matched, seen| {
                let mut with_id = *packet;
                let found = satisfied(matched).filter_map(|id| {
                    Field::ConjId.put(&mut with_id, id.into(), u128::MAX);
                    self.plain.lookup(&with_id, seen)
                });
                found.max_by_key(|entry| entry.rank())
            })
    }

    /// The flow with exactly this pattern and priority.
    pub fn find(&self, pattern: &Pattern, priority: u16) -> Option<&Arc<FlowEntry>> {
        (self.plain.find(pattern, priority)).or_else(|| self.clauses.find(pattern, priority))
    }

    /// The flows that match only packets which `pattern` matches.
    pub fn within<'a>(&'a self, pattern: &Pattern) -> impl Iterator<Item = &'a Arc<FlowEntry>> {
        (self.plain.within(pattern)).chain(self.clauses.within(pattern))
    }

    /// The masks of the flows that have this priority.
    pub fn masks_at(&self, priority: u16) -> impl Iterator<Item = Context> {
        (self.plain.masks_at(priority)).chain(self.clauses.masks_at(priority))
    }

    /// Adds a flow that [`find`](Self::find) does not find.
    pub fn insert(&mut self, entry: Arc<FlowEntry>) {
        self.space_of(&entry.flow).insert(entry);
    }

    /// Removes a flow that is here.
    pub fn remove(&mut self, entry: &FlowEntry) {
        self.space_of(&entry.flow).remove(entry);
    }

    fn space_of(&mut self, flow: &Flow) -> &mut TupleSpace {
        if is_clause(flow) {
            &mut self.clauses
        } else {
            &mut self.plain
        }
    }
}

fn conjunctions(flow: &Flow) -> impl Iterator<Item = Conjunction> {
    flow.actions.iter().filter_map(|action| match *action {
        Action::Conjunction(conjunction) => Some(conjunction),
        _ => None,
    })
}

fn is_clause(flow: &Flow) -> bool {
    conjunctions(flow).next().is_some()
}

/// The ids of the conjunctions that have every clause among these flows, from the lowest.
fn satisfied(flows: &[&FlowEntry]) -> impl Iterator<Item = u32> + use<> {
    let mut met: AHashMap<(u32, u8), u64> = AHashMap::new();
    for it in flows.iter().flat_map(|entry| conjunctions(&entry.flow)) {
        *met.entry((it.id, it.clauses)).or_default() |= 1 << it.clause;
    }
    met.retain(|&(_, clauses), bits| u128::from(*bits) == ones(clauses));
    let mut ids = Vec::from_iter(met.keys().map(|&(id, _)| id));
    ids.sort_unstable();
    ids.into_iter()
}
