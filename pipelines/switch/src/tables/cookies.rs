//! Keeps the flows that `learn` counts for its `limit`, or takes with it under `delete_learned`: those of one
//! table and one cookie. Only the tables that such an action has named pay for that.

use std::sync::Arc;

use imbl::{OrdMap, OrdSet};

use super::{Edit, Tables};
use crate::{Action, FlowEntry, Pattern, Removal, RemovalReason};

/// A table and a cookie.
type Label = (u8, u64);

#[derive(Clone, Debug, Default)]
pub(super) struct Cookies {
    tables: OrdSet<u8>,
    /// The flows of those tables, by their serial numbers.
    flows: OrdMap<Label, OrdMap<u64, Arc<FlowEntry>>>,
    /// How many `learn` actions have `delete_learned`.
    deleters: OrdMap<Label, usize>,
    /// Those whose last one has gone during the present change, which may yet bring another.
    abandoned: Vec<Label>,
}

impl Cookies {
    fn put(&mut self, entry: &Arc<FlowEntry>, is_there: bool) {
        let label = (entry.flow.table, entry.flow.cookie);
        let flows = self.flows.entry(label).or_default();
        match is_there {
            true => flows.insert(entry.serial, entry.clone()),
            false => flows.remove(&entry.serial),
        };
        if flows.is_empty() {
            self.flows.remove(&label);
        }
    }

    fn count_deleter(&mut self, label: Label, is_addition: bool) {
        let count = self.deleters.entry(label).or_default();
        *count = if is_addition { *count + 1 } else { *count - 1 };
        if *count == 0 {
            self.deleters.remove(&label);
            self.abandoned.push(label);
        }
    }
}

impl Tables {
    pub(super) fn follow_cookies(&mut self, edit: &Edit) {
        let (Some(entry), is_addition) = (edit.entry(), matches!(edit, Edit::Added(_))) else {
            return;
        };
        let cookies = &mut self.cookies;
        if cookies.tables.contains(&entry.flow.table) {
            cookies.put(entry, is_addition);
        }
        for action in Action::flatten(&entry.flow.actions) {
            let Action::Learn(learn) = action else {
                continue;
            };
            if learn.delete_learned {
                cookies.count_deleter((learn.table, learn.cookie), is_addition);
            }
            if (learn.delete_learned || learn.limit > 0)
                && cookies.tables.insert(learn.table).is_none()
                && let Some(table) = self.classifiers.get(usize::from(learn.table))
            {
                (table.within(&Pattern::ANY)).for_each(|entry| cookies.put(entry, true));
            }
        }
    }

    /// How many flows of a table have a cookie. Only the `learn` of a packet-out has them read for that.
    pub(crate) fn count_cookie(&self, table: u8, cookie: u64) -> usize {
        if self.cookies.tables.contains(&table) {
            return (self.cookies.flows.get(&(table, cookie))).map_or(0, OrdMap::len);
        }
        let flows = (self.classifier(table).into_iter()).flat_map(|it| it.within(&Pattern::ANY));
        flows.filter(|entry| entry.flow.cookie == cookie).count()
    }

    /// Whether some flow has a `learn` with this table and cookie, and `delete_learned`.
    pub(crate) fn deletes_learnt(&self, table: u8, cookie: u64) -> bool {
        self.cookies.deleters.contains_key(&(table, cookie))
    }

    /// Ends a change: removes the flows that have lost the last such action.
    pub(super) fn delete_learnt(&mut self) -> Vec<Removal> {
        let mut removals = Vec::new();
        while let Some((table, cookie)) = self.cookies.abandoned.pop() {
            if !self.deletes_learnt(table, cookie)
                && let Some(flows) = self.cookies.flows.get(&(table, cookie))
            {
                let doomed = flows.values().cloned().collect();
                removals.extend(self.remove_all(doomed, RemovalReason::Delete));
            }
        }
        removals
    }
}
