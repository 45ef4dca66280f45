//! The metrics of each bridge, where there are several. Those of the whole switch are their sums.

use weir_measure::Metric;
use weir_openflow::metrics::{FLOWS, SESSIONS};

use super::Control;
use crate::telemetry::Series;

static BRIDGE_METRICS: [Metric; 3] = [
    Metric::gauge("weir_bridge_flows", "Flows in the bridge's tables."),
    Metric::gauge(
        "weir_bridge_openflow_sessions",
        "The bridge's OpenFlow peers that have completed the handshake.",
    ),
    Metric::gauge("weir_bridge_ports", "The bridge's ports."),
];
static PORT: Metric = Metric::gauge(
    "weir_bridge_port_info",
    "Which bridge has a port, as labels.",
);

/// As of the last [report](Control::report).
pub fn series(control: &Control) -> Vec<Series> {
    let (tables, mut all) = (control.snapshot(), Vec::new());
    for bridge in control
        .bridges_in_use()
        .iter()
        .filter(|_| !tables.is_single())
    {
        let Some(ports) = tables.get(bridge.id).map(|it| it.ports()) else {
            continue;
        };
        let label = ("bridge", bridge.name.clone());
        let values = [
            bridge.latest(&FLOWS),
            bridge.latest(&SESSIONS),
            ports.count() as u64,
        ];
        all.extend(
            BRIDGE_METRICS
                .iter()
                .zip(values)
                .map(|(metric, value)| Series {
                    metric,
                    labels: vec![label.clone()],
                    value,
                }),
        );
        all.extend(ports.iter().map(|(_, _, name)| Series {
            metric: &PORT,
            labels: vec![label.clone(), ("name", name.to_owned())],
            value: 1,
        }));
    }
    all
}
