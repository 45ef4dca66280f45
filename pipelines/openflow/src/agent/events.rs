//! Tells peers what they have subscribed to: packets and removed flows.

use weir_measure::Timestamp;
use weir_switch::PacketIn;

use super::Agent;
use crate::Datapath;
use crate::session::Event;
use crate::wire::reply;

impl<D: Datapath> Agent<D> {
    /// Shows a frame to the peers that want it.
    pub fn packet_in(&mut self, why: &PacketIn, frame: &[u8]) {
        self.announce(Event::PacketIn, why.reason as u8, |out| {
            reply::put_packet_in(out, why, frame);
        });
    }

    pub(super) fn announce_removals(&mut self, now: Timestamp) {
        let removals = std::mem::take(&mut self.unannounced);
        if !removals.is_empty() && !self.sessions.is_empty() {
            self.datapath.settle();
            for removal in removals {
                self.announce(Event::FlowRemoved, removal.reason as u8, |out| {
                    reply::put_flow_removed(out, &removal, now);
                });
            }
        }
    }

    pub(super) fn announce(&mut self, event: Event, reason: u8, fill: impl FnOnce(&mut Vec<u8>)) {
        let mut body = Vec::new();
        fill(&mut body);
        for session in self
            .sessions
            .values_mut()
            .filter(|s| s.wants(event, reason))
        {
            self.events_lost += u64::from(!session.announce(event, &body));
        }
    }
}
