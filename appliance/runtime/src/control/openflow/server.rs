//! One bridge's OpenFlow sockets, and the saved flows that come of them.

use std::io::ErrorKind;
use std::os::fd::AsFd;

use anyhow::{Context, Result};
use nix::poll::{PollFd, PollFlags};
use tracing::{debug, warn};
use weir_measure::Timestamp;
use weir_openflow::Peer;

use super::channel::Channel;
use super::controller::Controller;
use super::fail_open::FailOpen;
use super::listener::Listener;
use super::tls::Tls;
use super::{Address, ControllerStatus, FailMode, Policy, SavedFlows, Settings};
use crate::control::switching::Agent;

pub(super) const MAX_CLIENTS: usize = 64;

#[derive(Default)]
pub(crate) struct Server {
    listeners: Vec<(Address, Listener)>,
    /// Each with the address of its listener.
    clients: Vec<(Address, Channel)>,
    controllers: Vec<Controller>,
    policy: Policy,
    fail_open: FailOpen,
    tls: Option<Tls>,
    saved_flows: Option<SavedFlows>,
}

impl Server {
    /// Peers can connect from now on, and are answered once it is [served](super::serve).
    pub fn bind(settings: &Settings, policy: &Policy) -> Result<Self> {
        let mut server = Self {
            policy: policy.clone(),
            ..Self::default()
        };
        server.listen(&settings.listen).context("--openflow")?;
        server.tls = settings.load_tls()?;
        server.add_controllers(&settings.controllers);
        Ok(server)
    }

    /// Takes up other settings. The peers that they still have stay connected, unless the versions have
    /// changed. What fails keeps nothing else from it.
    pub fn configure(
        &mut self,
        settings: &Settings,
        policy: &Policy,
        agent: &mut Agent,
    ) -> Result<()> {
        if std::mem::replace(&mut self.policy, policy.clone()).protocols != policy.protocols {
            self.hang_up(agent);
        }
        let is_unwanted = |it: &mut Controller| !settings.controllers.contains(&it.address);
        (self.controllers.extract_if(.., is_unwanted)).for_each(|mut it| it.hang_up(agent));
        for controller in &mut self.controllers {
            let timers = policy.timers_at(&controller.address);
            controller.set_timers(timers.unwrap_or_default(), agent);
        }
        self.add_controllers(&settings.controllers);
        let is_unwanted = |it: &mut (Address, Channel)| !settings.listen.contains(&it.0);
        (self.clients.extract_if(.., is_unwanted)).for_each(|it| agent.close(it.1.session));
        (self.clients.iter()).for_each(|client| self.set_probe_interval(client, agent));
        let loaded = settings.load_tls().map(|tls| self.tls = tls);
        self.listen(&settings.listen).and(loaded)
    }

    /// Drops every peer. Controllers are connected to again at once.
    pub fn hang_up(&mut self, agent: &mut Agent) {
        self.controllers.iter_mut().for_each(|it| it.hang_up(agent));
        (self.clients.drain(..)).for_each(|it| agent.close(it.1.session));
    }

    fn add_controllers(&mut self, addresses: &[Address]) {
        for address in addresses {
            if self.controllers.iter().all(|it| it.address != *address) {
                let timers = self.policy.timers_at(address).unwrap_or_default();
                (self.controllers).push(Controller::new(address.clone(), timers));
            }
        }
    }

    fn set_probe_interval(&self, (address, channel): &(Address, Channel), agent: &mut Agent) {
        if let Some(timers) = self.policy.timers_at(address) {
            agent.set_probe_interval(channel.session, timers.inactivity_probe);
        }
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

    pub(super) fn renew_saved_flows(&mut self, agent: &mut Agent) {
        self.saved_flows.iter_mut().for_each(|it| it.renew(agent));
    }

    pub(super) fn renew_listeners(&mut self) {
        self.listeners.iter_mut().for_each(|it| it.1.renew());
    }

    pub(super) fn tick(&mut self, agent: &mut Agent, times_out_flows: bool, now: Timestamp) {
        agent.datapath().free_old_tables();
        if times_out_flows {
            agent.time_out_flows(now);
        }
        self.renew_saved_flows(agent);
        let awaited = match self.policy.fail_mode {
            FailMode::Standalone => &self.controllers[..],
            FailMode::Secure => &[],
        };
        self.fail_open.follow(awaited, agent, now);
        agent.tick(now);
    }

    /// Those of the controllers, and then of the listeners.
    pub(super) fn statuses(&self, agent: &Agent, now: Timestamp) -> Vec<ControllerStatus> {
        let of_listener = |(address, _): &(Address, Listener)| {
            let mut clients = self.clients.iter().filter(|it| it.0 == *address);
            ControllerStatus::new(address, clients.find_map(|it| agent.role(it.1.session)))
        };
        let controllers = self.controllers.iter().map(|it| it.status(agent, now));
        Vec::from_iter(controllers.chain(self.listeners.iter().map(of_listener)))
    }

    fn channels(&self) -> impl Iterator<Item = &Channel> {
        let controllers = self.controllers.iter().filter_map(|it| it.channel.as_ref());
        controllers.chain(self.clients.iter().map(|it| &it.1))
    }

    /// Those of controllers, then clients, then listeners.
    pub(super) fn sockets(&self, agent: &Agent) -> Vec<PollFd<'_>> {
        let mut sockets = Vec::from_iter(self.channels().map(|channel| channel.interest(agent)));
        if self.clients.len() < MAX_CLIENTS {
            let listeners = self.listeners.iter().filter_map(|it| it.1.socket());
            sockets.extend(listeners.map(|socket| PollFd::new(socket.as_fd(), PollFlags::POLLIN)));
        }
        sockets
    }

    pub(super) fn serve(
        &mut self,
        mut is_ready: impl FnMut() -> bool,
        agent: &mut Agent,
        now: Timestamp,
    ) {
        let protocols = self.policy.protocols;
        for controller in &mut self.controllers {
            let is_ready = controller.channel.is_some() && is_ready();
            controller.serve(is_ready, (self.tls.as_mut(), protocols), agent, now);
        }
        self.clients.retain_mut(|(_, channel)| {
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
        let listeners = self.listeners.iter().filter(|it| it.1.socket().is_some());
        for (address, listener) in listeners.filter(|_| is_ready()) {
            match listener.accept(self.tls.as_mut()) {
                Ok(stream) => {
                    let session = agent.open_with(Peer::Client, protocols, now);
                    let client = (address.clone(), Channel::new(stream, session));
                    self.set_probe_interval(&client, agent);
                    self.clients.push(client);
                }
                Err(why) => debug!("an OpenFlow peer was not accepted: {why}"),
            }
        }
    }
}
