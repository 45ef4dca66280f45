//! Adds, sets up and deletes bridges while traffic flows.
//!
//! The first is that of the flags, and lasts as long as the run. Each has an agent that keeps its tables, OpenFlow
//! sockets, and a folder for its saved flows.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use parking_lot::Mutex;
use weir_measure::{Metric, Stats, Timestamp};
use weir_openflow::Datapath;
use weir_switch::{BridgeId, Bridges, OfPort, Station, Tables};
use weir_text::Printable;

use super::openflow::{self, ControllerStatus, FailMode, Policy, SavedFlows};
use super::switching::{Agent, WorkerDatapaths, default_datapath_id};
use super::{Control, REPORT_TIMEOUT};
use crate::workers::Command;

/// The most bridges besides the first. Each takes about 600 KB, and a little of every burst.
const MAX_BRIDGES: usize = 256;
/// In the state folder. It has a folder for each bridge but the first.
const FOLDERS: &str = "bridges";

/// All that can change in a bridge, apart from its ports and flows.
#[derive(Clone, PartialEq)]
pub struct BridgeSettings {
    pub openflow: openflow::Settings,
    pub policy: Policy,
    /// Until a client has restored its flows, it calls no controller and is no learning switch.
    pub awaits_flows: bool,
}

impl BridgeSettings {
    /// The fail mode, unless there is a controller to wait for. When this changes, the flows are
    /// flushed, as in Open vSwitch.
    fn mode_alone(&self) -> Option<FailMode> {
        (self.openflow.controllers.is_empty()).then_some(self.policy.fail_mode)
    }
}

pub struct Bridge {
    pub name: String,
    pub id: BridgeId,
    /// The keeper of its flow tables.
    pub agent: Mutex<Agent>,
    /// Whoever takes both locks takes this one first.
    pub(super) openflow: Mutex<openflow::Server>,
    /// As of the last tick.
    pub(super) controllers: Mutex<Vec<ControllerStatus>>,
    /// The agent's latest counts, for when it is busy with a large change or a slow disk.
    stats: Mutex<Stats>,
    /// With whether all of them are in force. Nothing for the first, and until it has been set up.
    settings: Mutex<Option<(BridgeSettings, bool)>>,
    folder: PathBuf,
}

impl Bridge {
    pub fn new(agent: Agent, openflow: openflow::Server, folder: PathBuf) -> Self {
        Self {
            name: agent.tables().name().to_owned(),
            id: agent.tables().bridge(),
            agent: Mutex::new(agent),
            openflow: Mutex::new(openflow),
            controllers: Mutex::default(),
            stats: Mutex::default(),
            settings: Mutex::default(),
            folder,
        }
    }

    /// The state of each controller, and of each listener.
    pub fn controllers(&self) -> Vec<ControllerStatus> {
        self.controllers.lock().clone()
    }

    /// The master copy of its tables, as it is now.
    pub fn tables(&self) -> Tables {
        self.agent.lock().tables().clone()
    }

    /// The same, once its counters include every packet so far.
    pub fn settled_tables(&self) -> Tables {
        self.agent.lock().datapath().settle();
        self.tables()
    }

    /// The addresses that `normal` has learnt, by port.
    pub fn stations(&self, now: Timestamp) -> Vec<(OfPort, Station)> {
        let tables = self.tables();
        let numbered = |station: Station| Some((tables.ports().number(station.port)?, station));
        let mut stations = Vec::from_iter(tables.stations(now).filter_map(numbered));
        stations.sort_unstable_by_key(|&(port, station)| (port, station.vlan, station.mac));
        stations
    }

    /// One of its agent's metrics, as of the last report.
    pub(super) fn latest(&self, metric: &Metric) -> u64 {
        self.stats.lock().sum(metric, &[])
    }

    pub(super) fn report(&self, stats: &mut Stats) {
        let mut latest = self.stats.lock();
        if let Some(agent) = self.agent.try_lock_for(REPORT_TIMEOUT) {
            *latest = Stats::default();
            agent.report(&mut latest);
        }
        stats.merge(&latest);
    }
}

impl Control {
    pub fn first_bridge(&self) -> &Arc<Bridge> {
        &self.first_bridge
    }

    /// All of them, the oldest first.
    pub fn bridges(&self) -> Vec<Arc<Bridge>> {
        let first = std::slice::from_ref(&self.first_bridge);
        [first, &self.other_bridges.lock()].concat()
    }

    /// Those that people are shown. Beside a database's, the first is one only if it has ports.
    pub fn bridges_in_use(&self) -> Vec<Arc<Bridge>> {
        let is_idle = self.ovsdb.get().is_some() && self.snapshot().first().ports().count() == 0;
        self.bridges().split_off(is_idle.into())
    }

    /// One of the others may have the first one's name.
    pub fn bridge(&self, name: &str) -> Option<Arc<Bridge>> {
        self.bridges().into_iter().rfind(|it| it.name == name)
    }

    /// The same for a name that somebody has typed.
    pub fn bridge_named(&self, name: &str) -> Result<Arc<Bridge>> {
        (self.bridge(name)).with_context(|| format!("no such bridge: {}", Printable(name)))
    }

    pub fn bridge_with(&self, id: BridgeId) -> Option<Arc<Bridge>> {
        self.bridges().into_iter().find(|it| it.id == id)
    }

    /// The tables of all bridges, as the workers were last given them.
    pub fn snapshot(&self) -> Bridges {
        self.publisher.snapshot()
    }

    /// Makes a bridge that drops everything until it is [set up](Self::configure_bridge). Its flows are saved under
    /// `state`, which is fit to name a folder.
    pub fn add_bridge(&self, name: &str, state: &str) -> Result<Arc<Bridge>> {
        let _turn = self.take_turn()?;
        let mut others = self.other_bridges.lock();
        ensure!(
            others.iter().all(|it| it.name != name),
            "there is a bridge called {name} already"
        );
        ensure!(
            others.len() < MAX_BRIDGES,
            "weir takes at most {MAX_BRIDGES} bridges"
        );
        let tables = self.snapshot().first().another_bridge(name);
        let datapaths = WorkerDatapaths::new(self.publisher.clone(), Arc::new(tables.clone()));
        let folder = self.first_bridge.folder.join(FOLDERS).join(state);
        let agent = Agent::new(
            tables,
            datapaths,
            default_datapath_id(&folder),
            self.clock.time(),
        );
        let bridge = Arc::new(Bridge::new(agent, openflow::Server::default(), folder));
        others.push(bridge.clone());
        tracing::info!("added bridge {name}");
        Ok(bridge)
    }

    /// Gives a bridge other than the first its sockets and its way without flows. The first call also restores its
    /// saved flows, which follow their ports by name, so add those before. A socket that cannot be opened is an
    /// error, and is tried again by the next call; the rest is in force all the same.
    pub fn configure_bridge(&self, bridge: &Bridge, settings: BridgeSettings) -> Result<()> {
        let mut in_force = bridge.settings.lock();
        if matches!(&*in_force, Some((old, true)) if *old == settings) {
            return Ok(());
        }
        let (mut server, now) = (bridge.openflow.lock(), self.clock.time());
        let (mut agent, mode) = (bridge.agent.lock(), settings.mode_alone());
        if in_force.as_ref().map(|it| it.0.mode_alone()) != Some(mode) {
            agent.flush(mode == Some(FailMode::Standalone), now);
        }
        if in_force.is_none()
            && let Err(error) = SavedFlows::claim(&bridge.folder)
                .and_then(|it| server.keep_flows(it, &mut agent, now))
        {
            // Its controller can give them again, but only to a bridge that is there.
            tracing::error!(
                "bridge {} starts without saved flows, and saves none: {error:#}",
                bridge.name
            );
        }
        if mode == Some(FailMode::Standalone) {
            agent.hold_normal(settings.awaits_flows, now);
        }
        let mut peers = settings.openflow.clone();
        peers.controllers.retain(|_| !settings.awaits_flows);
        let datapath_id = settings.openflow.datapath_id;
        agent.set_datapath_id(datapath_id.unwrap_or_else(|| default_datapath_id(&bridge.folder)));
        let outcome = server.configure(&peers, &settings.policy, &mut agent);
        *in_force = Some((settings, outcome.is_ok()));
        outcome
    }

    /// Deletes a bridge other than the first, with its ports and its saved flows.
    pub fn delete_bridge(&self, bridge: &Bridge) -> Result<()> {
        let ports = bridge.agent.lock().tables().ports().clone();
        let closed =
            (ports.iter().map(|(_, _, name)| self.delete_port(name))).fold(Ok(()), Result::and);
        let _turn = self.take_turn()?;
        self.other_bridges.lock().retain(|it| it.id != bridge.id);
        *bridge.openflow.lock() = openflow::Server::default();
        bridge.agent.lock().abandon_saving();
        self.publisher.withdraw(bridge.id);
        // The agent has copies of its tables until then, so no worker is the one to free those.
        self.workers.ask(None, Command::Ping);
        tracing::info!("deleted bridge {}", bridge.name);
        closed.and(remove_folder(&bridge.folder))
    }

    /// Deletes the saved flows of bridges that there are no more.
    pub fn forget_other_bridges(&self) -> Result<()> {
        let (bridges, all) = (self.bridges(), self.first_bridge.folder.join(FOLDERS));
        let folders = fs::read_dir(all)
            .into_iter()
            .flatten()
            .flatten()
            .map(|it| it.path());
        let mut unused = folders.filter(|folder| bridges.iter().all(|it| it.folder != *folder));
        unused.try_for_each(|folder| remove_folder(&folder))
    }
}

fn remove_folder(folder: &Path) -> Result<()> {
    match folder.exists() {
        true => fs::remove_dir_all(folder)
            .with_context(|| format!("cannot delete {}", folder.display())),
        false => Ok(()),
    }
}
