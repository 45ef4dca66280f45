//! The sockets by which a running weir is controlled, each served by a thread of its own, and the files
//! of the state folder that go with them.

use std::path::PathBuf;
use std::sync::Arc;
use std::thread;

use anyhow::Result;
use weir_measure::Timestamp;
use weir_switch::Tables;

use super::input::Input;
use super::options::Options;
use super::settings::Settings;
use crate::control::bridges::Bridge;
use crate::control::connection_file::ConnectionFile;
use crate::control::openflow::SavedFlows;
use crate::control::switching::{Agent, Publisher, WorkerDatapaths, default_datapath_id};
use crate::control::{Control, appctl, ctl, openflow, ovsdb, periodic};

pub struct Services {
    /// This and the saved flows go to the first bridge.
    openflow: openflow::Server,
    ctl: Option<ctl::Server>,
    appctl: Option<appctl::Server>,
    saved_flows: Option<SavedFlows>,
    /// Of an IPS on live traffic, if no other weir serves the state folder.
    pub connection_file: Option<Arc<ConnectionFile>>,
    /// Whether the tracker's table is saved: on live traffic, if no other weir serves the state folder.
    pub keeps_conntrack: bool,
    datapath_id: u64,
    state_dir: PathBuf,
}

impl Services {
    pub fn bind(settings: &Settings, options: &Options) -> Result<Self> {
        let state_dir = &settings.state_dir;
        let saved_flows = (settings
            .openflow
            .is_used()
            .then(|| SavedFlows::claim(state_dir)))
        .transpose()?;
        let ctl = ctl::Server::bind(state_dir);
        let absolute: PathBuf = std::path::absolute(state_dir)?.components().collect();
        let is_live = Input::of(&settings.ports) == Input::Live;
        // The database can make any port an IPS.
        let may_block = settings.blocks() || options.ovsdb.is_some();
        let is_live_ips = is_live && may_block && !settings.rules.is_empty();
        Ok(Self {
            openflow: openflow::Server::bind(&settings.openflow, &options.openflow)?,
            connection_file: (is_live_ips && ctl.is_some())
                .then(|| ConnectionFile::open(state_dir))
                .flatten()
                .map(Arc::new),
            keeps_conntrack: is_live && ctl.is_some(),
            ctl,
            appctl: (options
                .ovsdb
                .as_ref()
                .map(|it| appctl::Server::bind(&it.run_dir)))
            .transpose()?,
            saved_flows,
            datapath_id: (settings.openflow.datapath_id)
                .unwrap_or_else(|| default_datapath_id(&absolute)),
            state_dir: absolute,
        })
    }

    /// The bridge of the flags. Any saved flows are waiting for the workers when this returns.
    pub fn first_bridge(&mut self, publisher: &Arc<Publisher>, now: Timestamp) -> Result<Bridge> {
        let tables = publisher.snapshot().first().clone();
        let datapaths = WorkerDatapaths::new(publisher.clone(), tables.clone());
        let mut agent = Agent::new(Tables::clone(&tables), datapaths, self.datapath_id, now);
        let mut server = std::mem::take(&mut self.openflow);
        if let Some(saved) = self.saved_flows.take() {
            server.keep_flows(saved, &mut agent, now)?;
        }
        Ok(Bridge::new(agent, server, self.state_dir.clone()))
    }

    /// Serves while `work` runs, and then tells the workers to stop.
    pub fn serve_during(self, control: &Control, work: impl FnOnce()) -> Result<()> {
        type Task = Box<dyn FnOnce(&Control) + Send>;
        let mut tasks: Vec<(&str, Task)> = vec![("weir-openflow", Box::new(openflow::serve))];
        if let Some(server) = self.ctl {
            tasks.push(("weir-ctl", Box::new(|control| server.run(control))));
        }
        if let Some(server) = self.appctl {
            tasks.push(("weir-appctl", Box::new(|control| server.run(control))));
        }
        if control.ovsdb.get().is_some() {
            tasks.push(("weir-ovsdb", Box::new(ovsdb::follow)));
        }
        tasks.extend(periodic::ALL.map(|(name, task)| (name, Box::new(task) as Task)));
        thread::scope(|scope| {
            let started = tasks.into_iter().try_for_each(|(name, task)| {
                let thread = thread::Builder::new().name(name.to_owned());
                thread.spawn_scoped(scope, move || task(control)).map(drop)
            });
            let outcome = started.map(|()| work());
            control.workers.stop();
            Ok(outcome?)
        })
    }
}
