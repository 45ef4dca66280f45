//! Adds and deletes ports while traffic flows, for whoever asks.
//!
//! Workers can send on a port before the tables have it and after they have lost it, and receive
//! from it only in between. A port is deleted only when no frame from it or for it is left, so its
//! id can go to the next port at once.

use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use parking_lot::Mutex;
use weir_switch::{PortId, Ports};

use super::Control;
use crate::overwrites::Files;
use crate::ports::{
    self, Identity, Kind, MAX_PORTS, OpenPorts, Pools, PortEnv, PortSpec, Via, WorkerQueues,
};
use crate::preflight::{Failures, Plan};
use crate::sink::is_standard_output;
use crate::workers::Command;

/// How often the workers are asked whether a deleted port's frames have left their queues.
const QUEUE_POLL: Duration = Duration::from_millis(2);

/// What it takes to open a port in a run that has started.
pub struct PortChanges {
    pub env: PortEnv,
    pub pools: Pools,
    /// Of the run as it started.
    pub plan: Plan,
    /// Those that are no port's.
    pub files: Files,
    pub are_mirrors: bool,
    /// Why the ports of this run cannot change, if so.
    pub refusal: Option<&'static str>,
    /// One change is made at a time.
    pub turn: Mutex<()>,
}

impl Control {
    /// Returns when the port forwards. If it fails, nothing has changed.
    pub fn add_port(&self, spec: PortSpec) -> Result<Identity> {
        let changes = &self.port_changes;
        let _turn = self.take_turn()?;
        let spec = fit_for_adding(spec)?.mirror(changes.are_mirrors);
        let identity = identify(&spec, self.switching.lock().tables().ports().clone())?;
        let running = changes.plan.with_ports(self.ports.specs());
        let all = Vec::from_iter(running.ports.iter().chain([&spec]).cloned());
        let forwards = !changes.are_mirrors;

        let neighbours = self.ports.snapshot();
        if let Some(port) = (neighbours.iter())
            .find(|it| spec.interface().is_some() && it.spec.interface() == spec.interface())
        {
            bail!("{} is the port {} already", spec.text, port.name);
        }
        changes.files.check(&all).map_err(anyhow::Error::msg)?;
        let mut failures = Failures::before_adding(&spec, &running);
        failures.refuse()?;
        let lone = (neighbours.first()).filter(|_| neighbours.len() == 1 && forwards);
        let lone_claim = (lone.filter(|port| !port.has_claim()))
            .map_or(Ok(None), |port| {
                ports::claim(&port.spec, &port.name, forwards)
            })
            .context("with a second port, weir would forward on the first")?;

        let env = PortEnv {
            sees_outgoing: !forwards,
            ..changes.env
        };
        let (wanted, pools) = (
            vec![(spec.clone(), identity.clone())],
            changes.pools.clone(),
        );
        let open = move || ports::open(wanted, forwards, env, &pools);
        let opened =
            (self.ports.thread.run_and_confine(open)?).map_err(|it| failures.explain(&it))?;
        lone.inspect(|port| port.start_forwarding(lone_claim));
        self.put_in_force(opened, &spec, &identity)?;
        tracing::info!(
            "added port {} {} ({})",
            identity.number,
            identity.name,
            spec.text
        );
        Ok(identity)
    }

    fn put_in_force(&self, opened: OpenPorts, spec: &PortSpec, new: &Identity) -> Result<()> {
        let split = |queues: WorkerQueues| (queues.rx_queues, queues.tx_paths);
        let (rx_queues, tx_paths): (Vec<_>, Vec<_>) = opened.queues.into_iter().map(split).unzip();
        let (mut rx_queues, mut tx_paths) = (rx_queues.into_iter(), tx_paths.into_iter());
        (opened.ports.into_iter()).for_each(|port| self.ports.insert(port));
        self.workers.ask(None, |reply| {
            Command::StartSending(tx_paths.next().unwrap_or_default(), reply)
        });
        (self.switching.lock()).add_port(&new.name, spec.ofport, self.clock.time())?;
        self.workers.ask(None, |reply| {
            Command::StartReceiving(rx_queues.next().unwrap_or_default(), reply)
        });
        Ok(())
    }

    /// Returns when the port is closed. It is known by its name, or else by its number.
    pub fn delete_port(&self, name: &str) -> Result<()> {
        let _turn = self.take_turn()?;
        let (id, workers) = (self.find_for_deleting(name)?, &self.workers);
        let rx_queues = workers.ask(None, |reply| Command::StopReceiving(id, reply));
        (self.switching.lock()).remove_port(id, self.clock.time())?;
        // A worker that has answered has the new tables, and puts no more of its frames in a ring.
        workers.ask(None, Command::Ping);
        workers.await_rings();
        while (workers.ask(None, |reply| Command::HoldsFramesFrom(id, reply))).contains(&Some(true))
        {
            thread::sleep(QUEUE_POLL);
        }
        let (port, tx_paths) = self.retire(id)?;
        let label = format!("port {} {}", port.number, port.name);
        let closed = self.ports.close(port, (rx_queues, tx_paths));
        tracing::info!("deleted {label}");
        closed.with_context(|| format!("{label} is deleted"))
    }

    fn find_for_deleting(&self, name: &str) -> Result<PortId> {
        let ports = self.ports.snapshot();
        let port = (ports.iter().find(|port| port.name == name))
            .or_else(|| ports.iter().find(|port| name.parse() == Ok(port.number.0)))
            .ok_or_else(|| anyhow!("there is no port {name}; `weir ctl status` lists them"))?;
        ensure!(
            !port.spec.replays(),
            "{name} replays a capture, which goes on until it ends or weir is stopped"
        );
        Ok(port.id)
    }

    fn take_turn(&self) -> Result<parking_lot::MutexGuard<'_, ()>> {
        let turn = self.port_changes.turn.lock();
        ensure!(!self.workers.is_stopping(), "weir is stopping");
        (self.port_changes.refusal).map_or(Ok(turn), |why| bail!("{why}"))
    }
}

/// Refuses what only a start can open.
fn fit_for_adding(mut spec: PortSpec) -> Result<PortSpec> {
    ensure!(
        !spec.replays(),
        "a run ends with its captures, so in= can be given only at the start"
    );
    ensure!(
        !spec.recording().is_some_and(is_standard_output),
        "standard output is in use, so out= needs a file"
    );
    if let Kind::Interface { via, .. } = &mut spec.kind {
        ensure!(
            via.replace(Via::Packet) != Some(Via::Xdp),
            "AF_XDP needs CAP_SYS_ADMIN, which weir gives up as it starts; \
             leave out via=xdp, or give this port with --port"
        );
    }
    Ok(spec)
}

/// The names that the port will get in `table`.
fn identify(spec: &PortSpec, mut table: Ports) -> Result<Identity> {
    ensure!(
        table.count() < MAX_PORTS,
        "weir takes at most {MAX_PORTS} ports"
    );
    let number = spec.ofport.or(table.next_number());
    let name = spec.name(number.context("no port number is free")?);
    let id = table.add(&name, spec.ofport)?;
    let number = table.number(id).context("the port has no number")?;
    Ok(Identity { id, number, name })
}
