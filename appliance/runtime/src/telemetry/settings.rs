//! What flow telemetry counts, and where it sends it.

use std::net::SocketAddr;
use std::time::Duration;

const SLOTS_PER_TALKER: usize = 32;
const FEWEST_TALKER_SLOTS: usize = 4096;

/// What flow telemetry counts, and where it sends it.
#[derive(Clone)]
pub struct Settings {
    /// How many of the heaviest flows to find, if any.
    pub talkers: Option<usize>,
    /// How far back the talkers, the costs and the packet sample reach.
    pub window: Duration,
    /// Whether the metrics name the flow of each rank.
    pub talker_labels: bool,
    /// The IPFIX collector, if flows are exported.
    pub ipfix: Option<SocketAddr>,
    /// The flows in each export.
    pub ipfix_sample: usize,
    /// The time between exports.
    pub ipfix_interval: Duration,
    /// The observation domain of the exports.
    pub ipfix_domain: u32,
    /// How many packets to sample, if any.
    pub packet_sample: Option<usize>,
    /// The key of the hash that chooses them.
    pub packet_sample_key: String,
}

impl Settings {
    /// The counters in a worker's table of talkers.
    pub(super) fn talker_slots(&self) -> usize {
        FEWEST_TALKER_SLOTS.max(SLOTS_PER_TALKER * self.talkers.unwrap_or(0))
    }
}
