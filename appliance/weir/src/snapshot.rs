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
    pub title: String,
    /// Since the start.
    pub seconds: f64,
    pub ports: Vec<Port>,
    pub switch: Option<Switch>,
    pub talkers: Option<Talkers>,
    pub inspection: Option<Inspection>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Port {
    pub name: String,
    pub is_up: bool,
    pub rx_bytes: u64,
    pub rx_packets: u64,
    pub tx_bytes: u64,
    pub tx_packets: u64,
    /// Missed on the way in, or refused on the way out.
    pub lost: u64,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Switch {
    /// Answered by the microflow cache, the megaflow cache and the tables.
    pub lookups: [u64; 3],
    /// In the surge queue now.
    pub queued: u64,
    pub shed: u64,
    pub dropped: u64,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Inspection {
    pub costs: Costs,
    pub rules: Vec<Rule>,
    /// The latest first.
    pub alerts: Vec<Alert>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Rule {
    pub sid: u64,
    pub message: String,
    pub cycles: u64,
    pub tries: u64,
    pub matches: u64,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Alert {
    /// Since the epoch.
    pub second: u64,
    pub message: String,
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
        for (now, then) in recent.ports.iter_mut().zip(&earlier.ports) {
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

    pub fn latest(&self, count: usize) -> Vec<Alert> {
        self.0.iter().take(count).cloned().collect()
    }
}
