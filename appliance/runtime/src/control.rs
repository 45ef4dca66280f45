//! The control side of a running appliance: everything that may wait.
//!
//! It reads files, answers scrapers and writes logs. It gives the workers immutable snapshots and
//! asks them for their counts, always between bursts, and no worker ever waits for it.

pub mod appctl;
mod bfd;
mod bonds;
mod bridge_metrics;
pub mod bridges;
pub mod config;
pub mod connection_file;
pub mod conntrack_file;
pub mod ctl;
pub mod events;
mod handover;
pub mod http;
pub mod links;
mod metrics;
pub mod metrics_file;
mod mirrors;
pub mod openflow;
pub mod ovsdb;
pub mod periodic;
pub mod ports;
mod private_socket;
mod reloads;
pub mod signals;
pub mod summary;
pub mod supervisor;
pub mod switching;
mod totals;
mod underlay;

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use anyhow::Result;
use parking_lot::Mutex;
use weir_conntrack::Conntrack;
use weir_measure::{Metric, Stats};

use self::bridges::Bridge;
use self::config::Config;
use self::events::EventLog;
use self::ports::PortChanges;
use self::reloads::Reloads;
use self::switching::Publisher;
use self::totals::Reports;
use crate::clock::Clock;
use crate::ports::PortList;
use crate::telemetry::FlowTelemetry;
use crate::workers::Workers;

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
    pub ports: Arc<PortList>,
    port_changes: PortChanges,
    pub clock: Clock,
    pub started: Instant,
    pub telemetry: Arc<FlowTelemetry>,
    pub events: Arc<EventLog>,
    conntrack: Arc<Conntrack>,
    config: Config,
    first_bridge: Arc<Bridge>,
    other_bridges: Mutex<Vec<Arc<Bridge>>>,
    publisher: Arc<Publisher>,
    bfd: bfd::Sessions,
    /// Set before the run is served, if it follows a database.
    pub ovsdb: OnceLock<ovsdb::Database>,
    pub reloads: Reloads,
    reports: Mutex<Reports>,
}

impl Control {
    pub fn new(
        publisher: Arc<Publisher>,
        port_changes: PortChanges,
        clock: Clock,
        config: Config,
        first_bridge: Bridge,
        Records { events, telemetry }: Records,
    ) -> Self {
        Self {
            reports: Mutex::new(Reports::new(publisher.workers.count())),
            workers: publisher.workers.clone(),
            ports: publisher.ports.clone(),
            port_changes,
            clock,
            started: Instant::now(),
            telemetry,
            config,
            events,
            conntrack: publisher.snapshot().first().conntrack().clone(),
            first_bridge: Arc::new(first_bridge),
            other_bridges: Mutex::default(),
            publisher,
            bfd: bfd::Sessions::default(),
            ovsdb: OnceLock::new(),
            reloads: Reloads::new(),
        }
    }

    pub fn metrics_text(&self) -> Result<String> {
        let mut series = self.telemetry.series(&self.workers);
        series.extend(bonds::series(self));
        series.extend(mirrors::series(self));
        series.extend(bfd::show::series(self));
        let report = self.report();
        series.extend(bridge_metrics::series(self));
        Ok(metrics::render(&report, &series)?)
    }

    fn report_own(&self, stats: &mut Stats) {
        self.reloads.report(stats);
        (self.bridges().iter()).for_each(|bridge| bridge.report(stats));
        stats.add(&BUFFERS, &[], self.port_changes.pools.in_use());
        self.ovsdb.get().inspect(|it| it.report(stats));
        self.conntrack.report(stats);
        self.events.report(stats);
        crate::log::report(stats);
        self.telemetry.report(stats);
    }
}
