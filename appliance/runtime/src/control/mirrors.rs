//! The mirrors' counts, as metrics.

use weir_measure::Metric;

use super::Control;
use crate::telemetry::Series;

static METRICS: [Metric; 2] = [
    Metric::counter(
        "weir_mirror_packets_total",
        "Packets that the mirror has selected.",
    ),
    Metric::counter(
        "weir_mirror_bytes_total",
        "Their bytes, before any snaplen.",
    ),
];

pub fn series(control: &Control) -> Vec<Series> {
    let mut all = Vec::new();
    for tables in control.snapshot().iter() {
        for (mirror, counters) in tables.ports().mirrors() {
            let values = [counters.packets(), counters.bytes()];
            all.extend(METRICS.iter().zip(values).map(|(metric, value)| Series {
                metric,
                labels: vec![
                    ("bridge", tables.name().to_owned()),
                    ("mirror", mirror.name.clone()),
                ],
                value,
            }));
        }
    }
    all
}
