//! The alert for an address that is on a blocklist. No rule raises it, but it reads like a rule's.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::LazyLock;

use serde::Serialize;
use weir_measure::Stats;
use weir_rules::Signature;

use crate::counts::ALERTS;

/// Its group is far from those of rules and of Suricata's and Snort's own alerts.
pub(super) static SIGNATURE: LazyLock<Signature> = LazyLock::new(|| {
    Signature::built_in(
        1_000_000,
        1,
        "Address is on a DNS block list",
        "Potentially Bad Traffic",
        2,
    )
});

/// A list's entry for one end of a connection.
#[derive(Clone, Debug, Serialize)]
pub struct Listed {
    /// The end that is listed.
    pub address: IpAddr,
    /// The list.
    pub zone: String,
    /// Its answer.
    pub code: Ipv4Addr,
    /// Whether the connection's packets are dropped.
    #[serde(skip)]
    pub blocked: bool,
}

impl Listed {
    /// Counts such alerts among those of rules.
    pub fn report(alerts: u64, blocked: bool, stats: &mut Stats) {
        let action = if blocked { "blocked" } else { "allowed" };
        stats.add(&ALERTS, &[("severity", "2"), ("action", action)], alerts);
    }
}
