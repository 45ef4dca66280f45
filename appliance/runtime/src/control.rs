//! The control side of a running appliance: everything that may wait.
//!
//! It reads files, answers scrapers and writes logs. It gives the workers immutable snapshots and
//! asks them for their counts, always between bursts, and no worker ever waits for it.

pub mod config;
pub mod ctl;
pub mod events;
pub mod http;
mod metrics;
pub mod metrics_file;
pub mod openflow;
pub mod periodic;
mod private_socket;
mod reloads;
pub mod signals;
pub mod summary;
pub mod supervisor;
pub mod switching;

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use parking_lot::Mutex;
use weir_dpdk::Pool;
use weir_measure::{Metric, Stats};

use self::config::Config;
use self::events::EventLog;
use self::reloads::Reloads;
use self::switching::Agent;
use crate::clock::Clock;
use crate::ports::{Port, PortCounts};
use crate::telemetry::FlowTelemetry;
use crate::workers::{Command, Report, Workers};

/// A worker that takes longer than this to give its counts is shown with its previous ones.
const REPORT_TIMEOUT: Duration = Duration::from_secs(1);

static BUFFERS: Metric = Metric::gauge(
    "weir_packet_buffers_used",
    "Packet buffers in frames and in devices' rings.",
);

/// Where the workers leave what they have seen.
pub struct Records {
    pub events: Arc<EventLog>,
    pub telemetry: Arc<FlowTelemetry>,
}

pub struct Control {
    pub workers: Arc<Workers>,
    pub ports: Arc<[Port]>,
    pub pool: Pool,
    pub clock: Clock,
    pub started: Instant,
    pub telemetry: Arc<FlowTelemetry>,
    pub events: Arc<EventLog>,
    config: Config,
    /// The keeper of the flow tables.
    pub switching: Mutex<Agent>,
    /// Its latest counts, for when it is busy with a large change or a slow disk.
    switching_stats: Mutex<Stats>,
    pub reloads: Reloads,
    /// Each worker's latest report.
    reports: Mutex<Vec<Report>>,
}

impl Control {
    pub fn new(
        workers: Arc<Workers>,
        ports: Arc<[Port]>,
        pool: Pool,
        clock: Clock,
        config: Config,
        agent: Agent,
        Records { events, telemetry }: Records,
    ) -> Self {
        Self {
            reports: Mutex::new(vec![Report::default(); workers.count()]),
            workers,
            ports,
            pool,
            clock,
            started: Instant::now(),
            telemetry,
            config,
            events,
            switching: Mutex::new(agent),
            switching_stats: Mutex::default(),
            reloads: Reloads::new(),
        }
    }

    /// Keeps the report that a worker made as it ended.
    pub fn keep_last_report(&self, worker: usize, report: Report) {
        self.reports.lock()[worker] = report;
    }

    /// The counts of all workers, and the control side's own.
    pub fn report(&self) -> Report {
        let mut reports = self.reports.lock();
        let fresh = (self.workers).ask(Some(Instant::now() + REPORT_TIMEOUT), Command::Report);
        let mut sum = Report {
            stats: Stats::default(),
            ports: PortCounts::new(self.ports.len()),
        };
        for (kept, fresh) in reports.iter_mut().zip(fresh) {
            if let Some(fresh) = fresh {
                *kept = fresh;
            }
            sum.stats.merge(&kept.stats);
            sum.ports.merge(&kept.ports);
        }
        drop(reports);
        for port in self.ports.iter() {
            sum.ports[port.id].rx_missed += port.link.as_ref().map_or(0, |link| link.missed());
        }
        self.report_own(&mut sum.stats);
        sum
    }

    pub fn metrics_text(&self) -> Result<String> {
        let rankings = self.telemetry.series(&self.workers);
        Ok(metrics::render(&self.report(), &self.ports, &rankings)?)
    }

    fn report_own(&self, stats: &mut Stats) {
        self.reloads.report(stats);
        let mut latest = self.switching_stats.lock();
        if let Some(agent) = self.switching.try_lock_for(REPORT_TIMEOUT) {
            *latest = Stats::default();
            agent.report(&mut latest);
        }
        stats.merge(&latest);
        stats.add(&BUFFERS, &[], self.pool.in_use().into());
        self.events.report(stats);
        crate::log::report(stats);
        self.telemetry.report(stats);
    }
}
