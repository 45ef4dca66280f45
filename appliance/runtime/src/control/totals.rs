//! Adds up the workers' counts, and keeps those of deleted ports in the sums.

use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result};
use weir_dpdk::DeviceStats;
use weir_measure::Stats;
use weir_switch::{BridgeId, OfPort, PortId};
use weir_text::Printable;

use super::{Control, REPORT_TIMEOUT};
use crate::ports::{Port, PortCount, PortCounts, TxPath};
use crate::workers::{Command, Report};

/// The counts of a whole run at one time.
pub struct Totals {
    pub stats: Stats,
    /// In order of number.
    pub ports: Vec<PortStatus>,
    /// Of all the ports that have been deleted, if any has.
    pub deleted: Option<PortCount>,
}

pub struct PortStatus {
    pub bridge: BridgeId,
    /// For people: its number and name, after those of its bridge if there are several.
    pub label: String,
    pub number: OfPort,
    pub name: String,
    pub is_up: bool,
    pub is_tunnel: bool,
    pub has_failed: bool,
    pub device: DeviceStats,
    pub count: PortCount,
    /// The same as people count it: with the frames inside a tunnel, and those that have crossed a patch port.
    pub frames: PortCount,
}

/// What is known of the counts. A packet is in one of these, and moves only under their lock.
pub(super) struct Reports {
    /// Each worker's latest.
    by_worker: Vec<Report>,
    deleted: Option<PortCount>,
}

impl Reports {
    pub fn new(workers: usize) -> Self {
        Self {
            by_worker: vec![Report::default(); workers],
            deleted: None,
        }
    }
}

impl Control {
    /// Keeps the report that a worker made as it ended.
    pub fn keep_last_report(&self, worker: usize, report: Report) {
        self.reports.lock().by_worker[worker] = report;
    }

    /// The counts of all workers, and the control side's own.
    pub fn report(&self) -> Totals {
        let mut reports = self.reports.lock();
        let fresh = (self.workers).ask(Some(Instant::now() + REPORT_TIMEOUT), Command::Report);
        let (mut stats, mut counts) = (Stats::default(), PortCounts::default());
        for (kept, fresh) in reports.by_worker.iter_mut().zip(fresh) {
            if let Some(fresh) = fresh {
                *kept = fresh;
            }
            stats.merge(&kept.stats);
            counts.merge(&kept.ports);
        }
        let (ports, deleted) = (self.ports.snapshot(), reports.deleted);
        drop(reports);
        let bridges = self.snapshot();
        let status = |port: Arc<Port>| {
            let mut count = counts[port.id];
            let link = port.link.as_ref();
            // First, so that its errors are never more than the missed packets that they are part of.
            let device = link.map(|link| link.device_stats()).unwrap_or_default();
            count.rx_missed += port.missed();
            let bridge = bridges.get(port.bridge).filter(|_| !bridges.is_single());
            let bridge = bridge.map(|it| format!("{} ", Printable(it.name())));
            PortStatus {
                bridge: port.bridge,
                label: format!(
                    "{}{} {}",
                    bridge.unwrap_or_default(),
                    port.number,
                    Printable(&port.name)
                ),
                number: port.number,
                name: port.name.clone(),
                is_up: port.is_up(),
                is_tunnel: port.spec.is_tunnel(),
                has_failed: link.is_some_and(|link| link.failure().is_some()),
                device,
                count,
                frames: port.frames(count, &bridges),
            }
        };
        let ports = ports.into_iter().map(status).collect();
        self.report_own(&mut stats);
        Totals {
            stats,
            ports,
            deleted,
        }
    }

    /// A line for each port that is out of service. This waits for no worker and no device.
    pub fn port_failures(&self) -> String {
        let line = |port: Arc<Port>| {
            let failure = port.link.as_ref()?.failure()?;
            Some(format!("port {} has failed: {failure}\n", port.name))
        };
        self.ports.snapshot().into_iter().filter_map(line).collect()
    }

    /// Takes a port that has no more frames from the workers and from the list, and adds its counts to
    /// those of the deleted ports. A worker that has ended has them in its last report, so then the port stays.
    pub(super) fn retire(&self, id: PortId) -> Result<(Arc<Port>, Vec<TxPath>)> {
        let reports = &mut *self.reports.lock();
        let answers = (self.workers).ask(None, |reply| Command::StopSending(id, reply));
        let (deleted, mut tx_paths) = (reports.deleted.get_or_insert_default(), Vec::new());
        for (kept, answer) in reports.by_worker.iter_mut().zip(answers) {
            if let Some((tx_path, count)) = answer {
                kept.ports[id] = PortCount::default();
                *deleted += count;
                tx_paths.push(tx_path);
            }
        }
        let port = (tx_paths.len() == self.workers.count()).then(|| self.ports.remove(id));
        let port = port.flatten().context("weir is stopping")?;
        deleted.rx_missed += port.missed();
        Ok((port, tx_paths))
    }
}
