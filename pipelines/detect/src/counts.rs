//! What an inspector counts.

use weir_measure::{Metric, Stats, Timestamp};
use weir_packet::{Malformed, Unopened};

use crate::event::RateLimit;
use crate::limit::Limit;

/// Those that were shed are not among them.
pub static PACKETS: Metric = Metric::counter(
    "weir_inspected_packets_total",
    "Frames that were inspected.",
);
/// The bytes of [`PACKETS`].
pub static BYTES: Metric = Metric::counter(
    "weir_inspected_bytes_total",
    "Bytes of the frames that were inspected.",
);
/// By `severity` and `action`.
pub static ALERTS: Metric = Metric::counter(
    "weir_alerts_total",
    "Alerts, by severity and by what became of the traffic.",
);
/// A connection counts once, however many of its packets are dropped.
pub static BLOCKED_CONNECTIONS: Metric = Metric::counter(
    "weir_blocked_connections_total",
    "Connections of which inspection dropped at least one packet.",
);
static SUPPRESSED: Metric = Metric::counter(
    "weir_alerts_suppressed_total",
    "Matches that a threshold kept from alerting.",
);
/// By `reason`.
pub static MALFORMED: Metric = Metric::counter(
    "weir_malformed_packets_total",
    "Frames that could not be decoded, by the header at fault.",
);
/// By `reason`.
pub static UNOPENED: Metric = Metric::counter(
    "weir_unopened_packets_total",
    "Frames that may carry a packet which could not be inspected, by the reason.",
);
/// Rules about single packets still see them.
pub static CHECKSUMS: Metric = Metric::counter(
    "weir_bad_checksums_total",
    "Packets kept out of their connection for a wrong checksum.",
);
static TRIES: Metric = Metric::counter(
    "weir_rule_evaluations_total",
    "Times that a rule got past the prefilter and was evaluated.",
);
static LIMITS_REACHED: Metric = Metric::counter(
    "weir_inspection_limits_total",
    "Times that a limit kept rules from seeing all of a connection.",
);
static OMITTED: Metric = Metric::counter(
    "weir_events_omitted_total",
    "Drop and anomaly events that were not written, since there were too many in one second.",
);
static RESTORED: Metric = Metric::counter(
    "weir_connections_restored_total",
    "Connections that have gone on from before a restart.",
);
static LIFTED: Metric = Metric::counter(
    "weir_decisions_lifted_total",
    "Blocks and passes of open connections that a reload has ended.",
);
static RULE_LIMITS: Metric = Metric::counter(
    "weir_rule_limits_total",
    "Evaluations that were given up at a limit on backtracking.",
);
static YIELDS: Metric = Metric::counter(
    "weir_inspection_yields_total",
    "Times that a job gave way to be ranked again.",
);
static INTERRUPTIONS: Metric = Metric::counter(
    "weir_rule_interruptions_total",
    "Evaluations that overran a deadline, and were put off as costly.",
);
static ABANDONED: Metric = Metric::counter(
    "weir_inspections_abandoned_total",
    "Ended connections whose last bytes there was no room or time to inspect.",
);

/// The last stands for every lower severity too.
const SEVERITIES: [&str; 4] = ["1", "2", "3", "4"];

#[derive(Debug, Default)]
pub(crate) struct Counts {
    pub packets: u64,
    pub bytes: u64,
    /// By severity, allowed and blocked.
    alerts: [[u64; 2]; SEVERITIES.len()],
    pub blocked_connections: u64,
    pub suppressed: u64,
    pub malformed: [u64; Malformed::ALL.len()],
    pub unopened: [u64; Unopened::ALL.len()],
    pub bad_checksums: u64,
    pub tries: u64,
    pub limits: u64,
    pub limits_reached: [u64; Limit::ALL.len()],
    pub lifted: u64,
    /// Events about drops by a rule that does not alert, about other drops, and about limits.
    pub rule_drops: RateLimit<1000>,
    pub faults: RateLimit<100>,
    pub anomalies: RateLimit<100>,
    pub restored: u64,
    pub yields: u64,
    pub interruptions: u64,
    pub abandoned: u64,
}

impl Counts {
    pub fn alert(&mut self, severity: u8, blocked: bool) {
        self.alerts[usize::from(severity).clamp(1, SEVERITIES.len()) - 1][usize::from(blocked)] +=
            1;
    }

    /// Counts that `limit` was reached so many times, and tells whether an event may say so.
    pub fn reach_limit(&mut self, limit: Limit, times: u64, now: Timestamp) -> bool {
        self.limits_reached[limit as usize] += times;
        self.anomalies.admits(now)
    }

    pub fn report(&self, stats: &mut Stats) {
        for (metric, count) in [
            (&PACKETS, self.packets),
            (&BYTES, self.bytes),
            (&BLOCKED_CONNECTIONS, self.blocked_connections),
            (&SUPPRESSED, self.suppressed),
            (&CHECKSUMS, self.bad_checksums),
            (&TRIES, self.tries),
            (&RULE_LIMITS, self.limits),
            (&LIFTED, self.lifted),
            (&RESTORED, self.restored),
            (
                &OMITTED,
                self.rule_drops.omitted + self.faults.omitted + self.anomalies.omitted,
            ),
            (&YIELDS, self.yields),
            (&INTERRUPTIONS, self.interruptions),
            (&ABANDONED, self.abandoned),
        ] {
            stats.add(metric, &[], count);
        }
        for (severity, counts) in SEVERITIES.into_iter().zip(self.alerts) {
            for (action, count) in ["allowed", "blocked"].into_iter().zip(counts) {
                stats.add(
                    &ALERTS,
                    &[("severity", severity), ("action", action)],
                    count,
                );
            }
        }
        for (limit, count) in Limit::ALL.iter().zip(self.limits_reached) {
            stats.add(&LIMITS_REACHED, &[("limit", limit.name())], count);
        }
        for (reason, count) in Unopened::ALL.iter().zip(self.unopened) {
            stats.add(&UNOPENED, &[("reason", reason.name())], count);
        }
        for (reason, count) in Malformed::ALL.iter().zip(self.malformed) {
            stats.add(&MALFORMED, &[("reason", reason.name())], count);
        }
    }
}

/// A sentence for each limit that `stats` counts as reached, with how often it was.
pub fn limits_reached(stats: &Stats) -> impl Iterator<Item = (&'static str, u64)> {
    let count = |limit: Limit| stats.sum(&LIMITS_REACHED, &[("limit", limit.name())]);
    let rules = (
        "a rule was given up at its limit on backtracking",
        stats.sum(&RULE_LIMITS, &[]),
    );
    let all = Limit::ALL.map(|limit| (limit.description(), count(limit)));
    all.into_iter()
        .chain([rules])
        .filter(|&(_, count)| count > 0)
}
