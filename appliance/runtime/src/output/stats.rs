//! The `stats` event: those of weir's metrics that mean what one of Suricata's counters does.

use std::time::Duration;

use weir_detect::Event;
use weir_measure::{Stats, Timestamp};
use weir_protocols::AppProto;
use weir_protocols::json::Object;

/// Each section, with its counters and their metrics.
const COUNTERS: &[(&str, &[(&str, &str)])] = &[
    (
        "decoder",
        &[
            ("pkts", "weir_inspected_packets_total"),
            ("bytes", "weir_inspected_bytes_total"),
            ("invalid", "weir_malformed_packets_total"),
        ],
    ),
    (
        "tcp",
        &[
            ("invalid_checksum", "weir_bad_checksums_total"),
            ("reassembly_gap", "weir_tcp_gaps_total"),
            ("reassembly_memuse", "weir_connection_memory_bytes"),
        ],
    ),
    (
        "flow",
        &[
            ("total", "weir_connections_total"),
            ("active", "weir_connections"),
            ("memcap", "weir_untracked_packets_total"),
        ],
    ),
    ("defrag", &[("memuse", "weir_fragment_memory_bytes")]),
    (
        "detect",
        &[
            ("alert", "weir_alerts_total"),
            ("alerts_suppressed", "weir_alerts_suppressed_total"),
        ],
    ),
];

/// The event at `time`. `ports` has the packets that ports have received and missed, if there are ports.
pub fn stats_event(
    time: Timestamp,
    uptime: Duration,
    stats: &Stats,
    ports: Option<(u64, u64)>,
) -> Event {
    let mut all = Object::default().with("uptime", uptime.as_secs());
    if let Some((received, missed)) = ports {
        let capture = Object::default().with("kernel_packets", received + missed);
        all.put("capture", capture.with("kernel_drops", missed));
    }
    for &(name, counters) in COUNTERS {
        let mut section = Object::default();
        for &(counter, metric) in counters {
            section.put(counter, stats.total(metric, &[]));
        }
        all.put(name, section);
    }
    let by_protocol = |metric| {
        (AppProto::ALL.iter().map(|it| it.name())).fold(Object::default(), |section, name| {
            section.with(name, stats.total(metric, &[("protocol", name)]))
        })
    };
    let total = |metric, label, value| stats.total(metric, &[(label, value)]);
    let blocked = total("weir_drops_total", "reason", "rule");
    all.put("ips", Object::default().with("blocked", blocked));
    let errors =
        (AppProto::ALL.iter().map(|it| it.name())).fold(Object::default(), |section, name| {
            let failures = total("weir_protocol_errors_total", "protocol", name);
            section.with(name, Object::default().with("parser", failures))
        });
    let app_layer = (Object::default()
        .with("error", errors)
        .with("flow", by_protocol("weir_protocol_connections_total")))
    .with("tx", by_protocol("weir_protocol_transactions_total"));
    Event::stats(time, all.with("app_layer", app_layer))
}
