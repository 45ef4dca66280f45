//! The alert for an address that is on a blocklist. No rule raises it, but it reads like a rule's.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::LazyLock;

use serde::Serialize;
use weir_measure::{ClockStep, Stats, Timestamp};
use weir_packet::FlowKey;
use weir_protocols::Recognition;
use weir_rules::Signature;
use weir_stream::{Direction, Tuple};

use super::{Body, Event, Subject};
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
    /// The alert for a packet of `flow`.
    pub fn alert(self, flow: &FlowKey, time: Timestamp) -> Event {
        let (src, dst) = (flow.src(), flow.dst());
        let subject = Subject {
            tuple: Tuple {
                src: src.ip(),
                dst: dst.ip(),
                src_port: src.port(),
                dst_port: dst.port(),
                protocol: flow.proto(),
                vlans: [0; 2],
            },
            direction: Direction::ToServer,
            flow: None,
            recognition: Recognition::Pending,
            icmp: None,
        };
        Event {
            clock_step: ClockStep::default(),
            time,
            subject: Some(subject),
            body: Body::Listed(self),
        }
    }

    /// Counts such alerts among those of rules.
    pub fn report(alerts: u64, blocked: bool, stats: &mut Stats) {
        let action = if blocked { "blocked" } else { "allowed" };
        stats.add(&ALERTS, &[("severity", "2"), ("action", action)], alerts);
    }
}
