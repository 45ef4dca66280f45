//! What `weir top` and `weir ctl` show, as plain values that can cross the control socket.

mod rankings;
mod table;
pub mod tables;

use std::collections::VecDeque;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use weir_detect::{Event, RuleCost};

pub use self::rankings::{Costs, Endpoints, Measure, Talkers};
pub use self::table::{Row, Table};

/// The most alerts that are kept to be shown.
const RECENT_ALERTS: usize = 100;

/// An appliance, a capture or a network at one moment. Counts are since the start.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Snapshot {
    /// What it is a snapshot of.
    pub title: String,
    /// Since the start.
    pub seconds: f64,
    /// Empty for a capture.
    pub ports: Vec<Port>,
    /// Only a running weir has one.
    pub switch: Option<Switch>,
    /// If they are counted.
    pub talkers: Option<Talkers>,
    /// If there are rules.
    pub inspection: Option<Inspection>,
}

/// One port's state and counts.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Port {
    /// As in flows and metrics.
    pub name: String,
    /// Whether it has a link.
    pub is_up: bool,
    /// Bytes received.
    pub rx_bytes: u64,
    /// Frames received.
    pub rx_packets: u64,
    /// Bytes sent.
    pub tx_bytes: u64,
    /// Frames sent.
    pub tx_packets: u64,
    /// Missed on the way in, or refused on the way out.
    pub lost: u64,
}

/// The counts of all workers together.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Switch {
    /// Answered by the microflow cache, the megaflow cache and the tables.
    pub lookups: [u64; 3],
    /// In the surge queue now.
    pub queued: u64,
    /// Jobs that the surge queue had no room or time for.
    pub shed: u64,
    /// Frames dropped, for any reason.
    pub dropped: u64,
}

/// What inspection has cost and found.
#[derive(Clone, Serialize, Deserialize)]
pub struct Inspection {
    /// The costliest connections.
    pub costs: Costs,
    /// The costliest rules.
    pub rules: Vec<Rule>,
    /// The latest first.
    pub alerts: Vec<Alert>,
}

/// What one rule has cost.
#[derive(Clone, Serialize, Deserialize)]
pub struct Rule {
    /// Its signature ID.
    pub sid: u64,
    /// Its `msg`.
    pub message: String,
    /// Spent on evaluating it.
    pub cycles: u64,
    /// How often it was evaluated.
    pub tries: u64,
    /// How often it matched.
    pub matches: u64,
}

/// An alert, in brief.
#[derive(Clone, Serialize, Deserialize)]
pub struct Alert {
    /// Since the epoch.
    pub second: u64,
    /// The rule's `msg`.
    pub message: String,
    /// 1 is the gravest.
    pub severity: u8,
    /// The source and the destination.
    pub hosts: Option<[IpAddr; 2]>,
}

impl Snapshot {
    /// The same, with its counts and seconds only since `earlier`; unless weir has restarted.
    pub fn since(&self, earlier: &Self) -> Self {
        let mut recent = self.clone();
        if earlier.title != self.title || earlier.seconds >= self.seconds {
            return recent;
        }
        let less = |now: &mut u64, then: u64| *now = now.saturating_sub(then);
        recent.seconds -= earlier.seconds;
        for now in &mut recent.ports {
            let Some(then) = earlier.ports.iter().find(|then| then.name == now.name) else {
                continue;
            };
            less(&mut now.rx_bytes, then.rx_bytes);
            less(&mut now.rx_packets, then.rx_packets);
            less(&mut now.tx_bytes, then.tx_bytes);
            less(&mut now.tx_packets, then.tx_packets);
            less(&mut now.lost, then.lost);
        }
        if let (Some(now), Some(then)) = (&mut recent.switch, earlier.switch) {
            (now.lookups.iter_mut().zip(then.lookups)).for_each(|(now, then)| less(now, then));
            less(&mut now.shed, then.shed);
            less(&mut now.dropped, then.dropped);
        }
        recent
    }
}

impl From<RuleCost> for Rule {
    fn from(cost: RuleCost) -> Self {
        Self {
            sid: cost.signature.sid.into(),
            message: cost.signature.message.to_string(),
            cycles: cost.cycles.0,
            tries: cost.tries,
            matches: cost.matches,
        }
    }
}

/// The latest alerts of a stream of events.
#[derive(Default)]
pub struct RecentAlerts(VecDeque<Alert>);

impl RecentAlerts {
    /// Keeps the event if it is an alert.
    pub fn note(&mut self, event: &Event) {
        if let Some(signature) = event.signature() {
            self.0.truncate(RECENT_ALERTS - 1);
            self.0.push_front(Alert {
                second: event.time().as_secs(),
                message: signature.message.to_string(),
                severity: signature.severity,
                hosts: event.addresses(),
            });
        }
    }

    /// The latest first.
    pub fn latest(&self, count: usize) -> Vec<Alert> {
        self.0.iter().take(count).cloned().collect()
    }
}
