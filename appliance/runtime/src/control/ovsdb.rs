//! Takes bridges and ports from Open vSwitch's database, in the place of `ovs-vswitchd`.
//!
//! ```text
//! connection -> replica -> model -> reconcile -> Control
//!      ^                                            |
//!      +------- write_back <- status <--------------+
//! ```
//!
//! Changes are put in force a batch at a time, and nothing is written back meanwhile, so a client
//! that sees its `cur_cfg` also sees every `ofport` and `error`. The switch goes on as it is while
//! the server is away.

mod columns;
mod connection;
mod model;
mod notices;
mod reconcile;
mod status;
mod write_back;

use std::collections::BTreeSet;
use std::env;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use anyhow::{Result, anyhow};
use weir_measure::{Metric, Stats};

use self::connection::Connection;
use self::model::Model;
use self::notices::Notices;
use self::reconcile::Reconciler;
use self::write_back::WriteBack;
use super::openflow::{Address, Tls, TlsFiles};
use super::{Control, supervisor};

/// IANA's port for OVSDB.
const DEFAULT_PORT: u16 = 6640;

static CONNECTED: Metric = Metric::gauge(
    "weir_ovsdb_connected",
    "Whether weir follows its database, and has the lock on it.",
);
static SESSIONS: Metric = Metric::counter(
    "weir_ovsdb_sessions_total",
    "Times that weir has begun to follow its database.",
);
static FAILED_INTERFACES: Metric = Metric::gauge(
    "weir_ovsdb_failed_interfaces",
    "Interfaces of the database that have an error.",
);
static FAILED_WRITES: Metric = Metric::counter(
    "weir_ovsdb_failed_writes_total",
    "Transactions of weir's that the database has refused.",
);

/// Where the database is.
#[derive(Clone)]
#[non_exhaustive]
pub struct Settings {
    /// Of `ovsdb-server`.
    pub address: Address,
    /// For that address. It also takes the place of the database's `SSL` table.
    pub tls: Option<TlsFiles>,
    /// Where Open vSwitch's programs look for sockets.
    pub run_dir: PathBuf,
}

impl Settings {
    /// For a `remote` as Open vSwitch's programs take it, and with their folder from the environment.
    pub fn new(remote: &str) -> Result<Self, &'static str> {
        let run_dir = env::var_os("OVS_RUNDIR").filter(|folder| !folder.is_empty());
        let run_dir = run_dir.map_or("/var/run/openvswitch".into(), PathBuf::from);
        let address = match Address::active(remote, DEFAULT_PORT)? {
            Address::Unix(path) => Address::Unix(run_dir.join(path)),
            other => other,
        };
        Ok(Self {
            address,
            tls: None,
            run_dir,
        })
    }
}

/// A database that is followed, and what other threads can know of that.
pub(crate) struct Database {
    pub settings: Settings,
    is_configured: AtomicBool,
    is_connected: AtomicBool,
    sessions: AtomicU64,
    failed_interfaces: AtomicU64,
    failed_writes: AtomicU64,
}

impl Database {
    /// Refuses what no number of attempts would get past.
    pub fn new(settings: Settings, why_ports_are_fixed: Option<&str>) -> Result<Self> {
        why_ports_are_fixed.map_or(Ok(()), |why| Err(anyhow!("{why}")))?;
        settings.tls.as_ref().map(Tls::load).transpose()?;
        Ok(Self {
            settings,
            is_configured: false.into(),
            is_connected: false.into(),
            sessions: 0.into(),
            failed_interfaces: 0.into(),
            failed_writes: 0.into(),
        })
    }

    pub fn report(&self, stats: &mut Stats) {
        stats.add(&CONNECTED, &[], self.is_connected.load(Relaxed).into());
        for (metric, value) in [
            (&SESSIONS, &self.sessions),
            (&FAILED_INTERFACES, &self.failed_interfaces),
            (&FAILED_WRITES, &self.failed_writes),
        ] {
            stats.add(metric, &[], value.load(Relaxed));
        }
    }
}

impl Control {
    /// Whether the switch has no database, or has put what that says in force.
    pub fn is_configured(&self) -> bool {
        (self.ovsdb.get()).is_none_or(|it| it.is_configured.load(Relaxed))
    }
}

/// Follows the database, if there is one, until the workers are told to stop.
pub(crate) fn follow(control: &Control) {
    let Some(database) = control.ovsdb.get() else {
        return;
    };
    let mut connection = Connection::new(database);
    let (mut model, mut notices) = (Model::new(database.settings.clone()), Notices::default());
    let (mut reconciler, mut write_back) = (Reconciler::new(control), WriteBack::new());
    // The ports that the model may have otherwise than the switch, unless the two agree in everything.
    let mut backlog = Some(BTreeSet::new());
    while !control.workers.is_stopping() {
        connection.wait();
        let changes = connection.take_changes();
        if !changes.is_empty() {
            let replica = connection.client.replica();
            columns::unhonoured(replica, &changes, &mut notices);
            let touched = model.update(replica, &changes, &mut notices);
            backlog.get_or_insert_default().extend(touched);
        }
        if connection.is_displaced() {
            reconciler.withdraw();
            backlog = Some(BTreeSet::new());
        }
        if let Some(touched) = backlog.take_if(|_| connection.client.is_in_charge()) {
            reconciler.apply(&model, touched, &mut || connection.exchange());
        }
        if backlog.is_none() {
            reconciler.tend(&model, &mut || connection.exchange());
        }
        database.failed_interfaces.store(reconciler.errors, Relaxed);
        // A port that was refused because weir is stopping has no error.
        if backlog.is_none() && !control.workers.is_stopping() {
            write_back.poll(control, &model, &reconciler, &mut connection);
            if !database.is_configured.swap(true, Relaxed) {
                supervisor::ready();
            }
        }
    }
}
