//! Keeps a connection to one controller, for as long as weir runs.

use std::time::Duration;

use nix::errno::Errno;
use tracing::{info, warn};
use weir_measure::Timestamp;
use weir_openflow::{Peer, Protocols, Role};

use super::address::Address;
use super::channel::Channel;
use super::policy::Timers;
use super::status::ControllerStatus;
use super::stream::Stream;
use super::tls::Tls;
use crate::control::switching::Agent;

/// The pause after a failure doubles from this to the controller's `max_backoff`.
const SHORTEST_PAUSE: Duration = Duration::from_millis(250);
/// A controller that changes nothing is in charge once it has stayed this long. One that turns the
/// switch away does so sooner.
const TRIAL: Duration = Duration::from_secs(2);

pub struct Controller {
    pub address: Address,
    pub timers: Timers,
    pub channel: Option<Channel>,
    /// What the log last said. An outage is reported once, however many attempts it takes.
    is_connected: Option<bool>,
    connected_at: Option<Timestamp>,
    disconnected_at: Option<Timestamp>,
    last_error: Option<String>,
    next_attempt: Timestamp,
    pause: Duration,
}

impl Controller {
    pub fn new(address: Address, timers: Timers) -> Self {
        Self {
            address,
            timers,
            channel: None,
            is_connected: None,
            connected_at: None,
            disconnected_at: None,
            last_error: None,
            next_attempt: Timestamp::default(),
            pause: SHORTEST_PAUSE,
        }
    }

    pub fn serve(
        &mut self,
        is_ready: bool,
        (tls, protocols): (Option<&mut Tls>, Protocols),
        agent: &mut Agent,
        now: Timestamp,
    ) {
        let outcome = match &mut self.channel {
            Some(channel) => channel.serve(is_ready, agent, now),
            None if now >= self.next_attempt => Stream::connect(&self.address, tls).map(|stream| {
                let session = agent.open_with(Peer::Controller, protocols, now);
                self.channel = Some(Channel::new(stream, session));
                self.set_timers(self.timers, agent);
            }),
            None => Ok(()),
        };
        if let Err(cause) = outcome {
            let was_connected = self.is_connected.replace(false);
            if was_connected != Some(false) {
                let address = &self.address;
                warn!(
                    "no controller at {address}: {cause}; the flows stay in force, and weir keeps trying"
                );
            }
            if was_connected == Some(true) {
                self.disconnected_at = Some(now);
            }
            self.last_error = Some(match cause.raw_os_error() {
                Some(code) => Errno::from_raw(code).desc().to_owned(),
                None => cause.to_string(),
            });
            self.pause = self.pause.min(self.timers.max_backoff);
            (self.channel, self.next_attempt) = (None, now + self.pause);
            self.pause = self.pause.saturating_mul(2);
        } else if self.role(agent).is_some() && self.is_connected.replace(true) != Some(true) {
            info!("connected to the controller at {}", self.address);
            (self.pause, self.connected_at) = (SHORTEST_PAUSE, Some(now));
        }
    }

    pub fn set_timers(&mut self, timers: Timers, agent: &mut Agent) {
        self.timers = timers;
        if let Some(channel) = &self.channel {
            agent.set_probe_interval(channel.session, timers.inactivity_probe);
        }
    }

    /// It connects again when it is next served.
    pub fn hang_up(&mut self, agent: &mut Agent) {
        if let Some(channel) = self.channel.take() {
            agent.close(channel.session);
        }
        (self.is_connected, self.next_attempt) = (None, Timestamp::default());
    }

    fn role(&self, agent: &Agent) -> Option<Role> {
        agent.role(self.channel.as_ref()?.session)
    }

    /// When it was last heard, if it is connected and in charge of the flows.
    pub fn heard_in_charge(&self, agent: &Agent, now: Timestamp) -> Option<Timestamp> {
        let session = self.role(agent).and(self.channel.as_ref())?.session;
        let has_stayed = self.connected_at.is_some_and(|at| now.since(at) >= TRIAL);
        (agent.last_heard(session)).filter(|_| has_stayed || agent.has_taken_charge(session))
    }

    pub fn status(&self, agent: &Agent, now: Timestamp) -> ControllerStatus {
        let role = self.role(agent);
        ControllerStatus {
            is_connecting: self.channel.is_some() && role.is_none(),
            last_error: self.last_error.clone(),
            since_connect: self.connected_at.map(|at| now.since(at)),
            since_disconnect: self.disconnected_at.map(|at| now.since(at)),
            ..ControllerStatus::new(&self.address, role)
        }
    }
}
