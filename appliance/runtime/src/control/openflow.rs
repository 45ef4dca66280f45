//! Serves OpenFlow: the sockets around each bridge's [agent](weir_openflow::Agent).
//!
//! It has a thread to itself, so that compiling rules does not keep a controller waiting. The
//! thread runs even with no socket to serve, since it also times flows out and takes in learnt ones.

mod address;
mod channel;
mod controller;
mod listener;
mod saved_flows;
mod stream;
mod tls;

use std::io::ErrorKind;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use nix::poll::{PollFd, PollFlags, poll};
use parking_lot::MutexGuard;
use tracing::{debug, warn};
use weir_measure::Timestamp;
use weir_openflow::Peer;

pub use self::address::{Address, Settings};
use self::channel::Channel;
use self::controller::Controller;
use self::listener::Listener;
pub(crate) use self::saved_flows::SavedFlows;
use self::tls::Tls;
pub use self::tls::TlsFiles;
use super::Control;
use super::bridges::Bridge;
use super::switching::Agent;

const MAX_CLIENTS: usize = 64;
const TICK: Duration = Duration::from_millis(200);
/// Workers make no system call, so nothing wakes this thread for a packet-in. While there is a
/// peer to take them, it looks this often, in milliseconds.
const PACKET_IN_WAIT: u8 = 1;
const IDLE_WAIT: u8 = 20;

/// One bridge's sockets and saved flows.
#[derive(Default)]
pub(crate) struct Server {
    listeners: Vec<(Address, Listener)>,
    clients: Vec<Channel>,
    controllers: Vec<Controller>,
    tls: Option<Tls>,
    saved_flows: Option<SavedFlows>,
}

/// Serves every bridge until the workers are told to stop.
pub(crate) fn serve(control: &Control) {
    let mut next_tick = Timestamp::default();
    while !control.workers.is_stopping() {
        let bridges = control.bridges();
        let mut servers = Vec::from_iter(bridges.iter().map(|bridge| bridge.openflow.lock()));
        let mut ready = wait(&bridges, &mut servers).into_iter();
        let now = control.clock.time();
        let is_tick = now >= next_tick;
        if is_tick {
            next_tick = now + TICK;
        }
        show_packets(control, &bridges);
        for (bridge, mut server) in bridges.iter().zip(servers) {
            let (mut agent, now) = (bridge.agent.lock(), control.clock.time());
            agent.take_learnt(now);
            if is_tick {
                server.tick(&mut agent, control, now);
            }
            let mut ready = ready.next().unwrap_or_default().into_iter();
            server.serve(|| ready.next() == Some(true), &mut agent, now);
            // Lets a scrape or a change in, however busy a peer keeps this thread.
            MutexGuard::unlock_fair(agent);
            MutexGuard::unlock_fair(server);
        }
    }
    for bridge in control.bridges() {
        let (mut server, mut agent) = (bridge.openflow.lock(), bridge.agent.lock());
        agent.take_learnt(control.clock.time());
        (server.saved_flows.iter_mut()).for_each(|it| it.renew(&mut agent));
        agent.finish_saving();
        *server = Server::default();
    }
}

/// For each bridge, which of its [sockets](Server::sockets) are ready.
fn wait(bridges: &[Arc<Bridge>], servers: &mut [MutexGuard<Server>]) -> Vec<Vec<bool>> {
    let listeners = servers.iter_mut().flat_map(|server| &mut server.listeners);
    listeners.for_each(|(_, listener)| listener.renew());
    let (mut sockets, mut ends) = (Vec::new(), Vec::new());
    for (bridge, server) in bridges.iter().zip(&*servers) {
        sockets.extend(server.sockets(&bridge.agent.lock()));
        ends.push(sockets.len());
    }
    let millis = match servers.iter().any(|it| it.channels().next().is_some()) {
        true => PACKET_IN_WAIT,
        false => IDLE_WAIT,
    };
    // After an interruption, nothing is ready.
    poll(&mut sockets, millis).ok();
    let starts = std::iter::once(0).chain(ends.iter().copied());
    let readiness = |(start, &end)| {
        Vec::from_iter(
            sockets[start..end]
                .iter()
                .map(|it: &PollFd| it.any() == Some(true)),
        )
    };
    starts.zip(&ends).map(readiness).collect()
}

/// Gives each packet-in that waits to its bridge, if that is still there.
fn show_packets(control: &Control, bridges: &[Arc<Bridge>]) {
    let (waiting, mut scratch) = (&control.workers.packet_ins, Vec::new());
    for (op, frame) in std::iter::from_fn(|| waiting.pop()).take(waiting.len()) {
        if let Some(bridge) = bridges.iter().find(|it| it.id == op.bridge()) {
            (bridge.agent.lock())
                .packet_in_with(&op.details(&frame), frame.contiguous(&mut scratch));
        }
    }
}

impl Server {
    /// Peers can connect from now on, and are answered once it is [served](serve).
    pub fn bind(settings: &Settings) -> Result<Self> {
        let mut server = Self::default();
        server.listen(&settings.listen).context("--openflow")?;
        server.tls = settings.load_tls()?;
        server.controllers = (settings.controllers.iter().cloned().map(Controller::new)).collect();
        Ok(server)
    }

    /// Takes up other settings. The peers that they still have stay connected. What fails keeps nothing else from it.
    pub fn configure(&mut self, settings: &Settings, agent: &mut Agent) -> Result<()> {
        let is_unwanted = |it: &mut Controller| !settings.controllers.contains(&it.address);
        let channels = self
            .controllers
            .extract_if(.., is_unwanted)
            .filter_map(|it| it.channel);
        channels.for_each(|channel| agent.close(channel.session));
        for address in &settings.controllers {
            if self.controllers.iter().all(|it| it.address != *address) {
                self.controllers.push(Controller::new(address.clone()));
            }
        }
        let loaded = settings.load_tls().map(|tls| self.tls = tls);
        self.listen(&settings.listen).and(loaded)
    }

    /// Whether nothing of these settings has failed.
    pub fn has_all_of(&self, settings: &Settings) -> bool {
        let is_bound = |address: &Address| self.listeners.iter().any(|it| it.0 == *address);
        settings.listen.iter().all(is_bound) && settings.tls.is_some() == self.tls.is_some()
    }

    fn listen(&mut self, addresses: &[Address]) -> Result<()> {
        self.listeners.retain(|it| addresses.contains(&it.0));
        let mut outcome = Ok(());
        for address in addresses {
            if self.listeners.iter().all(|it| it.0 != *address) {
                let bound =
                    Listener::bind(address).with_context(|| format!("cannot listen on {address}"));
                outcome = outcome.and(bound.map(|it| self.listeners.push((address.clone(), it))));
            }
        }
        outcome
    }

    /// Restores what peers did to the tables before, and from now on keeps it there.
    pub fn keep_flows(
        &mut self,
        saved: SavedFlows,
        agent: &mut Agent,
        now: Timestamp,
    ) -> Result<()> {
        agent.keep_flows_in(&saved.path(), now)?;
        self.saved_flows = Some(saved);
        Ok(())
    }

    fn tick(&mut self, agent: &mut Agent, control: &Control, now: Timestamp) {
        agent.datapath().free_old_tables();
        if control.config.times_out_flows {
            agent.time_out_flows(now);
        }
        self.saved_flows.iter_mut().for_each(|it| it.renew(agent));
        agent.tick(now);
    }

    fn channels(&self) -> impl Iterator<Item = &Channel> {
        let controllers = self.controllers.iter().filter_map(|it| it.channel.as_ref());
        controllers.chain(&self.clients)
    }

    /// Those of controllers, then clients, then listeners.
    fn sockets(&self, agent: &Agent) -> Vec<PollFd<'_>> {
        let mut sockets = Vec::from_iter(self.channels().map(|channel| channel.interest(agent)));
        if self.clients.len() < MAX_CLIENTS {
            let listeners = self.listeners.iter().filter_map(|it| it.1.socket());
            sockets.extend(listeners.map(|socket| PollFd::new(socket.as_fd(), PollFlags::POLLIN)));
        }
        sockets
    }

    fn serve(&mut self, mut is_ready: impl FnMut() -> bool, agent: &mut Agent, now: Timestamp) {
        for controller in &mut self.controllers {
            let is_ready = controller.channel.is_some() && is_ready();
            controller.serve(is_ready, self.tls.as_mut(), agent, now);
        }
        self.clients.retain_mut(|channel| {
            let outcome = channel.serve(is_ready(), agent, now);
            match &outcome {
                Err(why) if why.kind() == ErrorKind::Other => {
                    warn!("dropped an OpenFlow peer: {why}")
                }
                Err(why) => debug!("an OpenFlow session has ended: {why}"),
                Ok(()) => {}
            }
            outcome.is_ok()
        });
        let listeners = self
            .listeners
            .iter()
            .map(|it| &it.1)
            .filter(|it| it.socket().is_some());
        for listener in listeners.filter(|_| is_ready()) {
            match listener.accept(self.tls.as_mut()) {
                Ok(stream) => (self.clients).push(Channel::new(stream, Peer::Client, agent, now)),
                Err(why) => debug!("an OpenFlow peer was not accepted: {why}"),
            }
        }
    }
}
