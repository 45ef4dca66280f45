//! The edits that a worker has taken up lately, and whether they spare a megaflow.
//!
//! Edits are numbered in order. Those of one table are chained, as are those of no table, so a check reads
//! only the edits of the tables that the megaflow looked in.

use std::collections::VecDeque;
use std::iter;
use std::ops::ControlFlow;

use crate::bits::Context;
use crate::record::{Dependency, Fact, Lookup, Reading, View, replay};
use crate::tables::Edit;

/// Past this many edits, checking a megaflow against them can cost more than an upcall.
const LOGGED_EDITS: usize = 1024;
/// The chain that follows those of the tables.
const NO_TABLE: usize = 256;

#[derive(Debug)]
struct Logged {
    edit: Edit,
    /// The number of the edit before it in its chain.
    previous: u64,
}

#[derive(Debug)]
pub(super) struct EditLog {
    edits: VecDeque<Logged>,
    /// The number of the oldest that is here. No edit has 0.
    first: u64,
    /// The number of the last in each chain.
    latest: Vec<u64>,
}

/// Whether a lookup in the table of an edit could find another flow after it.
fn affects(edit: &Edit, view: &View, lookup: Lookup) -> bool {
    match edit {
        Edit::Added(new) if new.flow.priority >= lookup.priority => {
            view.overlaps(&new.flow.pattern)
        }
        Edit::Removed(old) if old.flow.priority >= lookup.priority => {
            view.matches(&old.flow.pattern)
        }
        _ => false,
    }
}

impl EditLog {
    pub fn new() -> Self {
        Self {
            edits: VecDeque::with_capacity(LOGGED_EDITS),
            first: 1,
            latest: vec![0; NO_TABLE + 1],
        }
    }

    /// The number that the next edit will have.
    pub fn next(&self) -> u64 {
        self.first + self.edits.len() as u64
    }

    pub fn push(&mut self, edit: &Edit) {
        if self.edits.len() == LOGGED_EDITS {
            self.edits.pop_front();
            self.first += 1;
        }
        let chain = (edit.entry()).map_or(NO_TABLE, |entry| entry.flow.table.into());
        let number = self.next();
        self.edits.push_back(Logged {
            edit: edit.clone(),
            previous: std::mem::replace(&mut self.latest[chain], number),
        });
    }

    /// Notes an edit that spares no megaflow.
    pub fn push_unknown(&mut self) {
        self.first = self.next() + 1;
        self.edits.clear();
    }

    /// Whether no edit from the number `since` on can affect the megaflow with this record and masked key.
    pub fn spares<'f>(
        &self,
        since: u64,
        facts: impl Iterator<Item = &'f Fact>,
        masked_key: (&Context, &Context),
    ) -> bool {
        let is_affected = |reading: Reading| match reading {
            Reading::Lookups(view, lookups) => lookups.iter().any(|&lookup| {
                (self.chain(lookup.table.into(), since)).any(|it| affects(&it.edit, view, lookup))
            }),
            Reading::Other(Dependency::Everything) => true,
            Reading::Other(dependency) => {
                let chain = dependency.table().map_or(NO_TABLE, usize::from);
                (self.chain(chain, since)).any(|it| it.edit.changes().any(|it| it == dependency))
            }
        };
        let check = |reading: Reading| match is_affected(reading) {
            true => ControlFlow::Break(()),
            false => ControlFlow::Continue(()),
        };
        since >= self.first && replay(facts, masked_key, check).is_continue()
    }

    /// The edits of a chain back to the number `since`, which is in the log.
    fn chain(&self, chain: usize, since: u64) -> impl Iterator<Item = &Logged> {
        let get = move |number: u64| {
            (number >= since).then(|| &self.edits[(number - self.first) as usize])
        };
        iter::successors(get(self.latest[chain]), move |edit| get(edit.previous))
    }
}
