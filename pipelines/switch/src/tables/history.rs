//! Which packets the latest changes to the tables could affect.
//!
//! A worker that is handed new tables asks what changed since the ones that it had, and keeps the
//! megaflows that lie outside those regions. One flow change then costs a few upcalls, not all.

use std::collections::{VecDeque, vec_deque};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::bits::Key;
use crate::{Field, FlowEntry, OfPort, Ports};

/// Past this many changes, checking a megaflow against them costs about as much as an upcall.
pub(crate) const REMEMBERED_CHANGES: usize = 64;

/// The frames that a flow could match, whatever their metadata and registers.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Region {
    value: Key,
    mask: Key,
}

impl Region {
    pub fn overlaps(&self, value: &Key, mask: &Key) -> bool {
        self.value.agrees_with(value, &(self.mask & *mask))
    }
}

/// Names one state of some tables. Clones can diverge, so versions are unique in the process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Version(u64);

impl Default for Version {
    fn default() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(NEXT.fetch_add(1, Relaxed))
    }
}

/// A flow that came or went.
#[derive(Clone, Debug)]
pub(super) struct Edit {
    pub entry: Arc<FlowEntry>,
    pub is_addition: bool,
    /// The versions that it led from and to.
    versions: [Version; 2],
}

impl Edit {
    /// Its region, in terms of megaflows' keys. The history holds no edit from before `ports`.
    pub fn region(&self, ports: &Ports) -> Region {
        let pattern = &self.entry.flow.pattern;
        let (mut value, mut mask) = (pattern.value(), pattern.mask());
        let (number, bits) = pattern.get(Field::InPort);
        if bits == Field::InPort.full_mask() {
            let id = ports.ingress_id(OfPort(number as u16));
            Field::InPort.put(&mut value, id.0.into(), bits);
        } else {
            // Some bits of a number say nothing of the id.
            Field::InPort.put(&mut mask, 0, bits);
        }
        Region {
            value: value.resized(),
            mask: mask.resized(),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct History {
    version: Version,
    /// Oldest first.
    recent: VecDeque<Edit>,
}

impl History {
    /// An edit of the present version.
    pub fn new_edit(&self, entry: Arc<FlowEntry>, is_addition: bool) -> Edit {
        Edit {
            entry,
            is_addition,
            versions: [self.version, Version::default()],
        }
    }

    pub fn record(&mut self, edit: Edit) {
        if self.recent.len() == REMEMBERED_CHANGES {
            self.recent.pop_front();
        }
        self.version = edit.versions[1];
        self.recent.push_back(edit);
    }

    /// Notes a change that could affect any packet.
    pub fn forget(&mut self) {
        *self = Self::default();
    }

    /// What changed since `earlier`, if that is known.
    pub fn since<'a>(&'a self, earlier: &Self) -> Option<vec_deque::Iter<'a, Edit>> {
        let versions = self.recent.iter().map(|edit| edit.versions[0]);
        let first = (versions.chain([self.version])).position(|v| v == earlier.version)?;
        Some(self.recent.range(first..))
    }
}
