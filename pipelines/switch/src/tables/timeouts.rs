//! Idle and hard timeouts.

use std::sync::Arc;

use weir_measure::Timestamp;

use super::Tables;
use crate::{Action, FlowEntry, Removal};

impl Tables {
    /// Whether any flow can time out.
    #[inline]
    pub fn has_timeouts(&self) -> bool {
        !self.timed.is_empty()
    }

    /// Makes every flow that can time out count as added `now`.
    pub(crate) fn restart_timeouts(&mut self, now: Timestamp) {
        let can_time_out = |entry: &&Arc<FlowEntry>| {
            entry.flow.has_timeout()
                || Action::flatten(&entry.flow.actions)
                    .any(|it| matches!(it, Action::FinTimeout { .. }))
        };
        for old in Vec::from_iter(self.flows().filter(can_time_out).cloned()) {
            self.remove(&old);
            self.insert(FlowEntry {
                created: now,
                modified: now,
                ..old.duplicate()
            });
        }
    }

    /// Whether [`expire`](Self::expire) would remove any flow.
    pub fn has_expired_flows(&self, now: Timestamp) -> bool {
        self.timed.values().any(|entry| entry.expiry(now).is_some())
    }

    /// Removes the flows whose timeouts have passed.
    pub fn expire(&mut self, now: Timestamp) -> Vec<Removal> {
        let removal = |entry: &Arc<FlowEntry>| {
            let (reason, entry) = (entry.expiry(now)?, entry.clone());
            Some(Removal { entry, reason })
        };
        let mut removals: Vec<_> = self.timed.values().filter_map(removal).collect();
        removals.iter().for_each(|r| self.remove(&r.entry));
        removals.extend(self.delete_learnt());
        removals
    }
}
