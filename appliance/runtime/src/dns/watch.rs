//! The block lists, as `weir scan` uses them: it waits for each answer, and only raises alerts.

use weir_capture::CapturedPacket;
use weir_detect::{Event, Listed};
use weir_measure::Stats;
use weir_reputation::Blocklist;

/// Checks the packets of one capture in the blocklists.
pub struct Watch {
    screen: Blocklist<()>,
    alerts: u64,
}

impl Watch {
    pub(super) fn new(screen: Blocklist<()>) -> Self {
        Self { screen, alerts: 0 }
    }

    /// Waits for the answer, and adds any alert to `events`.
    pub fn check(&mut self, packet: &CapturedPacket<'_>, events: &mut Vec<Event>) {
        if let Some(flow) = weir_packet::Datagram::of(packet.frame, packet.link)
            .and_then(|it| self.screen.flow_to_check(&it, packet.time))
        {
            // A screen that is not inline refuses nothing.
            self.screen.check_blocking(&flow, packet.time).ok();
        }
        while let Some(hit) = self.screen.next_hit() {
            self.alerts += 1;
            events.push(super::alert(hit));
        }
    }

    /// Adds its counts.
    pub fn report(&self, stats: &mut Stats) {
        self.screen.report(stats);
        Listed::report(self.alerts, false, stats);
    }
}
