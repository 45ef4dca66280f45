//! What a run did, for a person to read at its end.

use std::fmt;
use std::time::Duration;

use crate::ports::{Port, Volume};
use crate::units::{bytes, grouped};
use crate::worker::Report;

pub struct Summary<'a> {
    pub report: &'a Report,
    pub ports: &'a [Port],
    pub elapsed: Duration,
}

impl fmt::Display for Summary<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "\nSummary after {:.1} s", self.elapsed.as_secs_f64())?;
        let width = self
            .ports
            .iter()
            .map(|port| port.name.len() + 3)
            .max()
            .unwrap_or(0)
            .max(10);
        writeln!(
            f,
            "  {:width$} {:>24} {:>24} {:>11}",
            "port", "received", "sent", "missed"
        )?;
        for port in self.ports {
            let (count, name) = (
                &self.report.ports[port.id],
                format!("{} {}", port.id, port.name),
            );
            writeln!(
                f,
                "  {name:width$} {:>24} {:>24} {:>11}",
                volume(count.rx),
                volume(count.tx),
                grouped(count.rx_missed)
            )?;
        }
        let total = |name| self.report.stats.total(name, &[]);
        let mut line = |title: &str, text: String| writeln!(f, "  {title:width$} {text}");
        line("lookups", self.breakdown("weir_lookups_total", "result"))?;
        line("dropped", self.breakdown("weir_drops_total", "reason"))?;
        line(
            "surge",
            format!(
                "{} queued, {} shed",
                grouped(total("weir_surge_jobs_total")),
                grouped(total("weir_surge_shed_packets_total"))
            ),
        )?;
        let has = |name| (self.report.stats.iter()).any(|stat| stat.metric.name == name);
        if has("weir_bbq_workers") {
            let operations = self.breakdown("weir_bbq_operations_total", "operation");
            let fallbacks = self.breakdown("weir_bbq_fallbacks_total", "reason");
            line(
                "bbq",
                format!("operations {operations}, fallbacks {fallbacks}"),
            )?;
        }
        if has("weir_inspected_bytes_total") {
            line("inspected", bytes(total("weir_inspected_bytes_total")))?;
            line(
                "malformed",
                self.breakdown("weir_malformed_packets_total", "reason"),
            )?;
        }
        if has("weir_dns_requests_total") {
            line("dns", self.breakdown("weir_dns_requests_total", "result"))?;
        }
        if has("weir_alerts_total") {
            line("alerts", self.breakdown("weir_alerts_total", "action"))?;
        }
        Ok(())
    }
}

impl Summary<'_> {
    /// A metric's total, and its parts by `label`, as in `12 (flow 10, shed 2)`.
    fn breakdown(&self, metric: &str, label: &str) -> String {
        let stats = &self.report.stats;
        let series = stats
            .iter()
            .filter(|stat| stat.metric.name == metric && stat.value > 0);
        let mut parts: Vec<_> = series
            .flat_map(|stat| &stat.labels)
            .filter(|(name, _)| *name == label)
            .map(|&label| (stats.total(metric, &[label]), label.1))
            .collect();
        parts.sort_unstable_by(|a, b| b.cmp(a));
        parts.dedup();
        let parts: Vec<_> = parts
            .iter()
            .map(|&(count, value)| format!("{} {}", value.replace('_', " "), grouped(count)))
            .collect();
        if parts.is_empty() {
            "0".to_owned()
        } else {
            format!(
                "{} ({})",
                grouped(stats.total(metric, &[])),
                parts.join(", ")
            )
        }
    }
}

fn volume(volume: Volume) -> String {
    format!("{} / {}", grouped(volume.packets), bytes(volume.bytes))
}
