//! The metrics, in Prometheus's text format.

use std::collections::BTreeMap;

use prometheus::TextEncoder;
use prometheus::core::Collector;
use prometheus::process_collector::ProcessCollector;
use prometheus::proto::{self, MetricFamily, MetricType};
use weir_measure::{Delays, Kind, Metric};

use super::totals::{PortStatus, Totals};
use crate::ports::PortCount;
use crate::telemetry::Series;

type PortValue = fn(&PortCount) -> u64;
type StatusValue = fn(&PortStatus) -> u64;

static PORT_METRICS: [(Metric, PortValue); 6] = [
    (
        Metric::counter("weir_port_rx_packets_total", "Packets received."),
        |count| count.rx.packets,
    ),
    (
        Metric::counter("weir_port_rx_bytes_total", "Bytes received."),
        |count| count.rx.bytes,
    ),
    (
        Metric::counter("weir_port_tx_packets_total", "Packets sent."),
        |count| count.tx.packets,
    ),
    (
        Metric::counter("weir_port_tx_bytes_total", "Bytes sent."),
        |count| count.tx.bytes,
    ),
    (
        Metric::counter(
            "weir_port_rx_missed_total",
            "Packets lost before weir could receive them.",
        ),
        |count| count.rx_missed,
    ),
    (
        Metric::counter(
            "weir_port_tx_dropped_total",
            "Packets that the port did not take.",
        ),
        |count| count.tx_dropped,
    ),
];
static TUNNEL_METRICS: [(Metric, PortValue); 4] = [
    (
        Metric::counter(
            "weir_tunnel_rx_packets_total",
            "Packets that have come out of the tunnel.",
        ),
        |count| count.tunnel_rx.packets,
    ),
    (
        Metric::counter(
            "weir_tunnel_rx_bytes_total",
            "Their bytes, without the outer headers.",
        ),
        |count| count.tunnel_rx.bytes,
    ),
    (
        Metric::counter(
            "weir_tunnel_tx_packets_total",
            "Packets that have gone into the tunnel.",
        ),
        |count| count.tunnel_tx.packets,
    ),
    (
        Metric::counter(
            "weir_tunnel_tx_bytes_total",
            "Their bytes, without the outer headers.",
        ),
        |count| count.tunnel_tx.bytes,
    ),
];
/// These end with their port, as do those of a tunnel.
static STATUS_METRICS: [(Metric, StatusValue); 6] = [
    (
        Metric::gauge("weir_port_up", "Whether the port has a link or a peer."),
        |port| port.is_up.into(),
    ),
    (
        Metric::gauge(
            "weir_port_failed",
            "Whether the port's device is removed, or does not start after a reset.",
        ),
        |port| port.has_failed.into(),
    ),
    (
        Metric::counter(
            "weir_port_resets_total",
            "Times that the port's device was started again after a reset.",
        ),
        |port| port.device.resets,
    ),
    (
        Metric::counter(
            "weir_port_rx_errors_total",
            "Missed packets that the device found damaged, too long or too short.",
        ),
        |port| port.device.rx_errors,
    ),
    (
        Metric::counter(
            "weir_port_rx_no_buffer_total",
            "Times that the device's driver found no free buffer.",
        ),
        |port| port.device.rx_no_buffer,
    ),
    (
        Metric::counter(
            "weir_port_tx_errors_total",
            "Packets that the device took and could not send.",
        ),
        |port| port.device.tx_errors,
    ),
];
/// Deleted ports share one series, so that sums over all ports never fall.
const DELETED_PORTS: [(&str, &str); 2] = [("port", "deleted"), ("name", "(deleted)")];
static BUILD: Metric = Metric::gauge("weir_build_info", "The version of weir, as a label.");

pub fn render(report: &Totals, rankings: &[Series]) -> prometheus::Result<String> {
    let mut exposition = Exposition::default();
    exposition.set(&BUILD, &[("version", env!("CARGO_PKG_VERSION"))], 1);
    for stat in report.stats.iter() {
        exposition.set(stat.metric, &stat.labels, stat.value);
    }
    for port in &report.ports {
        let labels = [("port", &*port.number.to_string()), ("name", &port.name)];
        exposition.set_counts(&labels, &port.count);
        for (metric, value) in &STATUS_METRICS {
            exposition.set(metric, &labels, value(port));
        }
        for (metric, value) in TUNNEL_METRICS.iter().filter(|_| port.is_tunnel) {
            exposition.set(metric, &labels, value(&port.count));
        }
    }
    if let Some(count) = &report.deleted {
        exposition.set_counts(&DELETED_PORTS, count);
    }
    for series in rankings {
        let labels = Vec::from_iter(series.labels.iter().map(|(name, value)| (*name, &**value)));
        exposition.set(series.metric, &labels, series.value);
    }
    exposition.text()
}

/// The counts live with the workers, so each scrape is gathered afresh.
#[derive(Default)]
struct Exposition(BTreeMap<&'static str, MetricFamily>);

impl Exposition {
    fn set_counts(&mut self, labels: &[(&str, &str)], count: &PortCount) {
        for (metric, value) in &PORT_METRICS {
            self.set(metric, labels, value(count));
        }
    }

    fn set(&mut self, metric: &Metric, labels: &[(&str, &str)], value: u64) {
        let family = self
            .0
            .entry(metric.name)
            .or_insert_with(|| family_of(metric));
        let mut series = proto::Metric::default();
        match metric.kind {
            Kind::Counter => {
                let mut counter = proto::Counter::default();
                counter.set_value(value as f64);
                series.set_counter(counter);
            }
            Kind::Gauge => {
                let mut gauge = proto::Gauge::default();
                gauge.set_value(value as f64);
                series.set_gauge(gauge);
            }
            Kind::Histogram => {
                let so_far = family
                    .mut_metric()
                    .pop()
                    .map(|series| series.get_histogram().clone());
                series.set_histogram(with_part(so_far.unwrap_or_default(), labels, value));
                return family.mut_metric().push(series);
            }
        }
        series.set_label(labels.iter().map(label_pair).collect());
        family.mut_metric().push(series);
    }

    fn text(self) -> prometheus::Result<String> {
        let families: Vec<_> = ProcessCollector::for_self()
            .collect()
            .into_iter()
            .chain(self.0.into_values())
            .collect();
        TextEncoder::new().encode_to_string(&families)
    }
}

fn family_of(metric: &Metric) -> MetricFamily {
    let mut family = MetricFamily::default();
    family.set_name(metric.name.to_owned());
    family.set_help(metric.help.to_owned());
    family.set_field_type(match metric.kind {
        Kind::Counter => MetricType::COUNTER,
        Kind::Gauge => MetricType::GAUGE,
        Kind::Histogram => MetricType::HISTOGRAM,
    });
    family
}

fn label_pair(&(name, value): &(&str, &str)) -> proto::LabelPair {
    let mut pair = proto::LabelPair::default();
    pair.set_name(name.to_owned());
    pair.set_value(value.to_owned());
    pair
}

/// Adds one of the stats that [`Delays::report`] makes.
fn with_part(
    mut histogram: proto::Histogram,
    labels: &[(&str, &str)],
    value: u64,
) -> proto::Histogram {
    match labels {
        [Delays::COUNT] => histogram.set_sample_count(value),
        [Delays::SUM_OF_MICROS] => histogram.set_sample_sum(value as f64 / 1e6),
        [("le", bound)] => {
            let mut bucket = proto::Bucket::default();
            bucket.set_upper_bound(bound.parse().unwrap_or(f64::INFINITY));
            bucket.set_cumulative_count(value);
            histogram.set_bucket([histogram.get_bucket(), &[bucket]].concat());
        }
        _ => {}
    }
    histogram
}
