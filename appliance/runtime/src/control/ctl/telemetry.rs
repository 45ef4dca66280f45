//! The answers that come from flow telemetry, and the snapshot that `weir top` shows.

use anyhow::{Context, Result};
use weir_datapath::metrics::{DROPS, QUEUE_DEPTH, SHED};
use weir_switch::metrics::LOOKUPS;

use super::inspection::{self, MAX_ENTRIES, NOT_INSPECTING};
use super::switch::Scope;
use crate::control::Control;
use crate::snapshot::{Inspection, Measure, Port, Rule, Snapshot, Switch, tables};

pub fn talkers(control: &Control, count: usize, by: Option<Measure>, json: bool) -> Result<String> {
    let talkers =
        (control.telemetry.talkers(&control.workers, count)).context(tables::NO_TALKERS)?;
    Ok(match json {
        true => talkers.json(by)?,
        false => tables::talkers_text(&talkers, by),
    })
}

pub fn costs(control: &Control, count: usize, json: bool) -> Result<String> {
    let costs = (control.telemetry.costs(&control.workers, count)).context(NOT_INSPECTING)?;
    Ok(match json {
        true => serde_json::to_string_pretty(&costs.connections)? + "\n",
        false => tables::connections(&costs).to_string(),
    })
}

pub fn sample(control: &Control) -> Result<String> {
    let sample = (control.telemetry.sample(&control.workers))
        .context("packets are not sampled; start weir run with --packet-sample N")?;
    Ok(serde_json::to_string(&sample)? + "\n")
}

pub fn snapshot(scope: &Scope, count: usize) -> Result<String> {
    let (control, count) = (scope.control, count.min(MAX_ENTRIES as usize));
    let (report, seconds) = (scope.report(), control.started.elapsed().as_secs_f64());
    let total = |metric| report.stats.sum(metric, &[]);
    let lookups = |result| (report.stats).sum(&LOOKUPS, &[("result", result)]);
    let ports = report.ports.iter().map(|port| {
        let count = &port.frames;
        Port {
            name: port.label.clone(),
            is_up: port.is_up,
            rx_bytes: count.rx.bytes,
            rx_packets: count.rx.packets,
            tx_bytes: count.tx.bytes,
            tx_packets: count.tx.packets,
            lost: count.rx_missed + count.tx_dropped,
        }
    });
    let inspection = control
        .telemetry
        .costs(&control.workers, count)
        .map(|costs| {
            let rules = inspection::rule_costs(control, count).unwrap_or_default();
            Inspection {
                costs,
                rules: rules.into_iter().map(Rule::from).collect(),
                alerts: control.events.recent_alerts(count),
            }
        });
    Ok(serde_json::to_string(&Snapshot {
        title: format!(
            "weir {}, process {}",
            env!("CARGO_PKG_VERSION"),
            std::process::id()
        ),
        seconds,
        ports: ports.collect(),
        switch: Some(Switch {
            lookups: ["microflow", "megaflow", "slow_path"].map(lookups),
            queued: total(&QUEUE_DEPTH),
            shed: total(&SHED),
            dropped: total(&DROPS),
        }),
        talkers: control.telemetry.talkers(&control.workers, count),
        inspection,
    })?)
}
