//! What to ask the DNS, and within which limits.

use std::net::SocketAddr;
use std::time::Duration;

use weir_delayed::Policy;
use weir_reputation::Zone;

/// What to ask the DNS, and within which limits.
#[derive(Clone)]
pub struct Settings {
    /// The server to ask.
    pub resolver: SocketAddr,
    /// The zones in which each address outside `HOME_NET` is looked up.
    pub blocklists: Vec<Zone>,
    /// Whether alerts get host names.
    pub reverse_dns: bool,
    /// How long a lookup may take.
    pub timeout: Duration,
    /// The most queries a second, from all workers together.
    pub rate: u32,
    /// The answers that each cache holds.
    pub cache_entries: usize,
    /// Which answer leaves a full cache.
    pub policy: Policy,
}

impl Settings {
    /// Each list once.
    pub(super) fn zones(&self) -> Vec<Zone> {
        let mut zones = self.blocklists.clone();
        zones.sort();
        zones.dedup();
        zones
    }
}
