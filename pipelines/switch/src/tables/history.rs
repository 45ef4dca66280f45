//! The latest edits of the tables.
//!
//! A worker that is handed new tables asks what changed since the ones that it had, and revalidates only
//! the megaflows that those edits can affect. A copy of the tables catches up by repeating them.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use imbl::Vector;

use crate::FlowEntry;
use crate::record::Dependency;

/// Past this many edits, looking for the megaflows of each costs about as much as translating them all.
const REMEMBERED_EDITS: usize = 4096;

/// Names one state of some tables. Clones can diverge, so versions are unique in the process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Version(u64);

impl Default for Version {
    fn default() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(NEXT.fetch_add(1, Relaxed))
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Edit {
    Added(Arc<FlowEntry>),
    Removed(Arc<FlowEntry>),
    /// Of something other than a flow.
    Changed(Dependency),
}

impl Edit {
    /// The flow that came or went.
    pub fn entry(&self) -> Option<&Arc<FlowEntry>> {
        match self {
            Self::Added(entry) | Self::Removed(entry) => Some(entry),
            Self::Changed(_) => None,
        }
    }

    /// What it changes, apart from the results of lookups.
    pub fn changes(&self) -> impl Iterator<Item = Dependency> {
        let changes = match self {
            Self::Added(entry) | Self::Removed(entry) => [
                Some(Dependency::Table(entry.flow.table)),
                Some(Dependency::counterpart_of(&entry.flow)),
                Some(Dependency::Cookie(entry.flow.table, entry.flow.cookie)),
            ],
            Self::Changed(dependency) => [Some(*dependency), None, None],
        };
        changes.into_iter().flatten()
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct History {
    pub version: Version,
    /// Each with the version that it led from, oldest first.
    recent: Vector<(Version, Edit)>,
}

impl History {
    pub fn record(&mut self, edit: Edit) {
        if self.recent.len() == REMEMBERED_EDITS {
            self.recent.pop_front();
        }
        let old = std::mem::take(&mut self.version);
        self.recent.push_back((old, edit));
    }

    /// Notes a change that affects only the upcalls which declared this dependency.
    pub fn touch(&mut self, dependency: Dependency) {
        self.record(Edit::Changed(dependency));
    }

    /// Notes a change that could affect any packet.
    pub fn forget(&mut self) {
        *self = Self::default();
    }

    /// What changed since `earlier`, if that is known.
    pub fn since(&self, earlier: Version) -> Option<impl Iterator<Item = &Edit>> {
        let count = self.recent.len();
        let first = match self.version == earlier {
            true => count,
            false => (0..count).rfind(|&at| self.recent[at].0 == earlier)?,
        };
        Some((first..count).map(|at| &self.recent[at].1))
    }
}
