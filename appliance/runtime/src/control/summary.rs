//! What a run did, for a person to read at its end.

use std::fmt;
use std::time::Duration;

use weir_bbq::metrics as bbq;
use weir_datapath::metrics as datapath;
use weir_detect::metrics as detect;
use weir_measure::Metric;
use weir_reputation::metrics as dns;
use weir_switch::metrics as switch;

use super::totals::Totals;
use crate::ports::Volume;
use crate::units::{bytes, grouped};

pub struct Summary<'a> {
    pub report: &'a Totals,
    pub elapsed: Duration,
}

impl fmt::Display for Summary<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "\nSummary after {:.1} s", self.elapsed.as_secs_f64())?;
        let ports = self.report.ports.iter();
        let ports = ports.map(|port| (port.label.clone(), port.frames));
        let deleted = (self.report.deleted).map(|count| ("(deleted)".to_owned(), count));
        let rows = Vec::from_iter(ports.chain(deleted));
        let width = rows.iter().map(|row| row.0.len() + 1).fold(10, usize::max);
        writeln!(
            f,
            "  {:width$} {:>24} {:>24} {:>11}",
            "port", "received", "sent", "missed"
        )?;
        for (name, count) in rows {
            writeln!(
                f,
                "  {name:width$} {:>24} {:>24} {:>11}",
                volume(count.rx),
                volume(count.tx),
                grouped(count.rx_missed)
            )?;
        }
        let total = |metric| self.report.stats.sum(metric, &[]);
        let mut line = |title: &str, text: String| writeln!(f, "  {title:width$} {text}");
        line("lookups", self.breakdown(&switch::LOOKUPS, "result"))?;
        line("dropped", self.breakdown(&datapath::DROPS, "reason"))?;
        line(
            "surge",
            format!(
                "{} queued, {} shed",
                grouped(total(&datapath::JOBS)),
                grouped(total(&datapath::SHED))
            ),
        )?;
        let has = |metric| self.report.stats.series(metric).next().is_some();
        if has(&bbq::OFFLOADED) {
            let operations = self.breakdown(&bbq::OPERATIONS, "operation");
            let fallbacks = self.breakdown(&bbq::FALLBACKS, "reason");
            line(
                "bbq",
                format!("operations {operations}, fallbacks {fallbacks}"),
            )?;
        }
        if has(&detect::BYTES) {
            line("inspected", bytes(total(&detect::BYTES)))?;
            line("malformed", self.breakdown(&detect::MALFORMED, "reason"))?;
        }
        if has(&dns::REQUESTS) {
            line("dns", self.breakdown(&dns::REQUESTS, "result"))?;
        }
        if has(&detect::ALERTS) {
            line("alerts", self.breakdown(&detect::ALERTS, "action"))?;
        }
        Ok(())
    }
}

impl Summary<'_> {
    /// A metric's total, and its parts by `label`, as in `12 (flow 10, shed 2)`.
    fn breakdown(&self, metric: &Metric, label: &str) -> String {
        let stats = &self.report.stats;
        let series = stats.series(metric).filter(|stat| stat.value > 0);
        let mut parts: Vec<_> = series
            .flat_map(|stat| &stat.labels)
            .filter(|(name, _)| *name == label)
            .map(|&label| (stats.sum(metric, &[label]), label.1))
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
            format!("{} ({})", grouped(stats.sum(metric, &[])), parts.join(", "))
        }
    }
}

fn volume(volume: Volume) -> String {
    format!("{} / {}", grouped(volume.packets), bytes(volume.bytes))
}
