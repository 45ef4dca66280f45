//! Tells peers what they have subscribed to.

use weir_measure::Timestamp;

use super::Agent;
use crate::Datapath;
use crate::wire::flow_stats::{put_flow_removed, removal_reason};
use crate::wire::subscriptions::Event;
use crate::wire::{Dialect, Version};

impl<D: Datapath> Agent<D> {
    pub(super) fn announce_removals(&mut self, now: Timestamp) {
        let removals = std::mem::take(&mut self.unannounced);
        if !removals.is_empty() && !self.sessions.is_empty() {
            self.datapath.settle();
            for removal in removals {
                self.announce(
                    Event::FlowRemoved,
                    |version| removal_reason(removal.reason, version),
                    |out, dialect| put_flow_removed(out, dialect, &removal, now),
                );
            }
        }
    }

    pub(super) fn announce(
        &mut self,
        event: Event,
        reason: impl Fn(Version) -> u8,
        put: impl Fn(&mut Vec<u8>, Dialect),
    ) {
        for session in self.sessions.values_mut() {
            if session.wants(event, reason(session.dialect.version)) {
                self.events_lost += u64::from(!session.announce(event, &put));
            }
        }
    }
}
