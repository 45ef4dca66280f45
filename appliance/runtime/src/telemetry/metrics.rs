//! The rankings as metrics: a series for each rank, so that their number is bounded.

use weir_measure::Metric;

use crate::snapshot::{Costs, Endpoints, Measure, Talkers};

pub const TALKER_RANKS: usize = 100;
pub const COST_RANKS: usize = 10;

/// Each weight, and the most that it may be short of the truth.
static BYTES: [Metric; 2] = [
    Metric::gauge(
        "weir_talker_bytes",
        "Bytes of the heaviest flows in the window.",
    ),
    Metric::gauge(
        "weir_talker_error_bytes",
        "The most that each flow may have sent besides.",
    ),
];
static PACKETS: [Metric; 2] = [
    Metric::gauge(
        "weir_talker_packets",
        "Packets of the busiest flows in the window.",
    ),
    Metric::gauge(
        "weir_talker_error_packets",
        "The most that each flow may have sent besides.",
    ),
];
static CYCLES: [Metric; 2] = [
    Metric::gauge(
        "weir_costly_connection_cycles",
        "Inspection cycles of the costliest connections in the window.",
    ),
    Metric::gauge(
        "weir_costly_connection_error_cycles",
        "The most that each connection may have cost besides.",
    ),
];

/// A reading whose labels are not known in advance.
pub struct Series {
    pub metric: &'static Metric,
    pub labels: Vec<(&'static str, String)>,
    pub value: u64,
}

pub fn series(talkers: Option<Talkers>, costs: Option<Costs>, name_flows: bool) -> Vec<Series> {
    let mut series = Vec::new();
    let mut add =
        |metrics: &'static [Metric; 2], rank: usize, who: &Endpoints, values: [u64; 2]| {
            let mut labels = vec![("rank", (rank + 1).to_string())];
            labels.extend(name_flows.then(|| ("flow", who.to_string())));
            series.extend(metrics.iter().zip(values).map(|(metric, value)| Series {
                metric,
                labels: labels.clone(),
                value,
            }));
        };
    for (measure, metrics) in [(Measure::Bytes, &BYTES), (Measure::Packets, &PACKETS)] {
        for (rank, talker) in talkers.iter().flat_map(|t| t.by(measure)).enumerate() {
            add(metrics, rank, &talker.endpoints, talker.weight(measure));
        }
    }
    for (rank, costly) in costs.iter().flat_map(|c| &c.connections).enumerate() {
        add(
            &CYCLES,
            rank,
            &costly.endpoints,
            [costly.cycles, costly.cycles_error],
        );
    }
    series
}
