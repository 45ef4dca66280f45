//! Adds and deletes ports while traffic flows, for whoever asks.
//!
//! Workers can send on a port before the tables have it and after they have lost it, and receive
//! from it only in between. A port is deleted only when no frame from it or for it is left, so its
//! id can go to the next port at once.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use parking_lot::Mutex;
use weir_switch::{Bridges, OfPort, PortId, PortSettings};

use super::Control;
use super::bridges::Bridge;
use crate::overwrites::Files;
use crate::ports::{
    self, Identity, Kind, MAX_PORTS, OpenPorts, Pools, Port, PortEnv, PortSpec, Resource, Taps,
    Via, WorkerQueues,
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

impl PortChanges {
    /// Makes the checks of a start, and gives what may explain a failure to open the port.
    fn preflight(&self, new: &PortSpec, others: &[Arc<Port>]) -> Result<Failures> {
        let matters =
            |it: &&PortSpec| !self.plan.has_database || matches!(it.kind, Kind::Pcap { .. });
        let specs = (others.iter().map(|port| &port.spec).filter(matters)).chain([new]);
        let plan = self.plan.with_ports(specs.cloned());
        self.files.check(&plan.ports).map_err(anyhow::Error::msg)?;
        let mut failures = Failures::before_adding(new, &plan);
        failures.refuse().map(|()| failures)
    }
}

/// A port that has been added.
pub struct Added {
    pub port: Identity,
    /// What a start with this port would have warned of.
    pub warnings: Vec<String>,
}

impl Control {
    /// Returns when the port forwards. If it fails, nothing has changed.
    pub fn add_port(&self, bridge: &Bridge, spec: PortSpec) -> Result<Added> {
        let (_turn, changes) = (self.take_turn()?, &self.port_changes);
        let spec = fit_for_adding(spec)?.mirror(changes.are_mirrors);
        let others = self.ports.snapshot();
        ensure!(
            others.len() < MAX_PORTS,
            "weir takes at most {MAX_PORTS} ports"
        );
        let port = identify(&spec, bridge, &self.snapshot())?;
        let same_nic = same_nic(&spec, &others)?;
        let failures = changes.preflight(&spec, &others)?;

        let lone = (others.first()).filter(|_| others.len() == 1 && !changes.are_mirrors);
        let lone_claim = (lone.filter(|lone| !lone.has_claim()))
            .map_or(Ok(None), |lone| ports::claim(&lone.spec, &lone.name, true))
            .context("with a second port, weir would forward on the first")?;
        let opened = self.open(&spec, &port).map_err(|error| match same_nic {
            Some(taken) => error.context(taken),
            None => failures.explain(&error),
        })?;
        lone.inspect(|lone| lone.start_forwarding(lone_claim));
        self.put_in_force(opened, bridge, &spec, &port)?;
        tracing::info!("added port {} {} ({})", port.number, port.name, spec.text);
        let warnings = failures.warnings;
        Ok(Added { port, warnings })
    }

    fn open(&self, spec: &PortSpec, port: &Identity) -> Result<OpenPorts> {
        let (changes, wanted) = (&self.port_changes, vec![(spec.clone(), port.clone())]);
        let (pools, forwards) = (changes.pools.clone(), !changes.are_mirrors);
        let env = PortEnv {
            sees_outgoing: !forwards,
            ..changes.env
        };
        let open = move || ports::open(wanted, forwards, env, &pools);
        match spec.may_start_threads() {
            true => self.ports.thread.run_and_confine(open)?,
            false => self.ports.thread.run(open)?,
        }
    }

    fn put_in_force(
        &self,
        opened: OpenPorts,
        bridge: &Bridge,
        spec: &PortSpec,
        new: &Identity,
    ) -> Result<()> {
        let split = |queues: WorkerQueues| (queues.rx_queues, queues.tx_paths);
        let (rx_queues, tx_paths): (Vec<_>, Vec<_>) = opened.queues.into_iter().map(split).unzip();
        let (mut rx_queues, mut tx_paths) = (rx_queues.into_iter(), tx_paths.into_iter());
        (opened.ports.into_iter()).for_each(|port| self.ports.insert(port));
        self.workers.ask(None, |reply| {
            Command::StartSending(tx_paths.next().unwrap_or_default(), reply)
        });
        (bridge.agent.lock()).add_port_as(
            new.id,
            &new.name,
            spec.ofport,
            spec.settings(),
            self.clock.time(),
        )?;
        self.ports.note_change();
        self.workers.ask(None, |reply| {
            Command::StartReceiving(rx_queues.next().unwrap_or_default(), reply)
        });
        Ok(())
    }

    /// Gives a port other settings while it stays open. They must leave it a port of the same kind.
    pub fn change_port(&self, name: &str, settings: PortSettings) -> Result<()> {
        let _turn = self.take_turn()?;
        let (port, bridge) = self.find_port(name)?;
        Ok((bridge.agent.lock()).change_port(port, settings, self.clock.time())?)
    }

    /// Returns when the port is closed. It is known by its name, or else by its number.
    pub fn delete_port(&self, name: &str) -> Result<()> {
        self.remove_port(name, Taps::Delete)
    }

    /// The same for a port that is to be added again. A tap that persists stays, with its addresses.
    pub fn close_port(&self, name: &str) -> Result<()> {
        self.remove_port(name, Taps::Keep)
    }

    fn remove_port(&self, name: &str, taps: Taps) -> Result<()> {
        let _turn = self.take_turn()?;
        let ((id, bridge), workers) = (self.find_port(name)?, &self.workers);
        ensure!(
            !(self.ports.snapshot().iter()).any(|port| port.id == id && port.spec.replays()),
            "{name} replays a capture, which goes on until it ends or weir is stopped"
        );
        let rx_queues = workers.ask(None, |reply| Command::StopReceiving(id, reply));
        (bridge.agent.lock()).remove_port(id, self.clock.time())?;
        // A worker that has answered has the new tables, and puts no more of its frames in a ring.
        workers.ask(None, Command::Ping);
        workers.await_rings();
        while (workers.ask(None, |reply| Command::HoldsFramesFrom(id, reply))).contains(&Some(true))
        {
            thread::sleep(QUEUE_POLL);
        }
        let (port, tx_paths) = self.retire(id)?;
        let label = format!("port {} {}", port.number, port.name);
        let is_tunnel = port.spec.is_tunnel();
        let closed = self.ports.close(port, (rx_queues, tx_paths), taps);
        if is_tunnel {
            workers.ask(None, Command::AdoptOrphans);
        }
        tracing::info!("deleted {label}");
        closed.with_context(|| format!("{label} is deleted"))
    }

    /// A number is one of the first bridge's.
    fn find_port(&self, name: &str) -> Result<(PortId, Arc<Bridge>)> {
        let bridges = self.snapshot();
        let numbered = || bridges.first().ports().id(OfPort(name.parse().ok()?));
        let with_bridge = |id| Some((id, self.bridge_with(bridges.of_port(id).bridge())?));
        (bridges.find(name).or_else(numbered).and_then(with_bridge))
            .ok_or_else(|| anyhow!("there is no port {name}; `weir ctl status` lists them"))
    }

    pub(super) fn take_turn(&self) -> Result<parking_lot::MutexGuard<'_, ()>> {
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
            "AF_XDP needs CAP_BPF, which weir gives up as it starts; \
             leave out via=xdp, or give this port with --port"
        );
    }
    Ok(spec)
}

/// Refuses what is one of the `others` already, even to a listener. A NIC may have a further port, so
/// for one this gives the words in case it has not.
fn same_nic(spec: &PortSpec, others: &[Arc<Port>]) -> Result<Option<String>> {
    let Some(wanted) = Resource::of(spec, true) else {
        return Ok(None);
    };
    // To name a port's resource takes system calls, and one that is not claimed can only be a listener's.
    let is_claimed = wanted.owner().is_some();
    let has_it = |port: &&Arc<Port>| {
        (is_claimed || !port.has_claim())
            && Resource::of(&port.spec, true).is_some_and(|it| it.is_same(&wanted))
    };
    let taken = |port: &Arc<Port>| format!("{} is the port {} already", wanted.subject, port.name);
    match others.iter().find(has_it).map(taken) {
        Some(taken) if !wanted.is_nic() => bail!(taken),
        taken => Ok(taken),
    }
}

/// The names that the port will get in `bridge`.
fn identify(spec: &PortSpec, bridge: &Bridge, all: &Bridges) -> Result<Identity> {
    let tables = all.get(bridge.id).context("the bridge has been deleted")?;
    let mut table = tables.ports().clone();
    let number = spec.ofport.or(table.next_number());
    let name = spec.name(number.context("no port number is free")?);
    let id = all.id_for(&name, &spec.settings())?;
    table.add_as(id, &name, spec.ofport, spec.settings())?;
    let number = table.number(id).context("the port has no number")?;
    Ok(Identity {
        id,
        bridge: bridge.id,
        number,
        name,
    })
}
