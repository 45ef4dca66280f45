//! Serves OpenFlow: the sockets around the [agent](weir_openflow::Agent).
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
use std::time::Duration;

use anyhow::{Context, Result};
use nix::poll::{PollFd, PollFlags, poll};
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
use super::switching::Agent;

const MAX_CLIENTS: usize = 64;
const TICK: Duration = Duration::from_millis(200);
/// Workers make no system call, so nothing wakes this thread for a packet-in. While there is a
/// peer to take them, it looks this often, in milliseconds.
const PACKET_IN_WAIT: u8 = 1;
const IDLE_WAIT: u8 = 20;

pub(crate) struct Server {
    listeners: Vec<Listener>,
    clients: Vec<Channel>,
    controllers: Vec<Controller>,
    tls: Option<Tls>,
}

impl Server {
    /// Peers can connect from now on, and are answered once the server [runs](Self::run).
    pub fn bind(settings: &Settings) -> Result<Self> {
        let listeners = settings.listen.iter().map(|address| {
            Listener::bind(address)
                .with_context(|| format!("--openflow: cannot listen on {address}"))
        });
        Ok(Self {
            tls: settings.load_tls()?,
            listeners: listeners.collect::<Result<_>>()?,
            clients: Vec::new(),
            controllers: (settings.controllers.iter().cloned().map(Controller::new)).collect(),
        })
    }

    /// Serves until the workers are told to stop.
    pub fn run(mut self, control: &Control, mut saved_flows: Option<SavedFlows>) {
        let mut next_tick = Timestamp::default();
        while !control.workers.is_stopping() {
            self.listeners.iter_mut().for_each(Listener::renew);
            let mut ready = self.wait(control).into_iter();
            let (mut agent, now) = (control.switching.lock(), control.clock.time());
            agent.take_learnt(now);
            if now >= next_tick {
                agent.datapath().free_old_tables();
                if control.config.times_out_flows {
                    agent.time_out_flows(now);
                }
                saved_flows.iter_mut().for_each(|it| it.renew(&mut agent));
                agent.tick(now);
                next_tick = now + TICK;
            }
            let mut scratch = Vec::new();
            for _ in 0..control.workers.packet_ins.len() {
                if let Some((op, frame)) = control.workers.packet_ins.pop() {
                    agent.packet_in_with(&op.details(&frame), frame.contiguous(&mut scratch));
                }
            }
            self.serve(|| ready.next() == Some(true), &mut agent, now);
            // Lets a scrape or a reload in, however busy a peer keeps this thread.
            parking_lot::MutexGuard::unlock_fair(agent);
        }
        let mut agent = control.switching.lock();
        agent.take_learnt(control.clock.time());
        saved_flows.iter_mut().for_each(|it| it.renew(&mut agent));
        agent.finish_saving();
    }

    /// Which sockets are ready: those of controllers, then clients, then listeners.
    fn wait(&self, control: &Control) -> Vec<bool> {
        let agent = control.switching.lock();
        let controllers = self.controllers.iter().filter_map(|c| c.channel.as_ref());
        let channels = controllers.chain(&self.clients);
        let mut sockets = Vec::from_iter(channels.map(|channel| channel.interest(&agent)));
        drop(agent);
        let millis = if sockets.is_empty() {
            IDLE_WAIT
        } else {
            PACKET_IN_WAIT
        };
        if self.clients.len() < MAX_CLIENTS {
            let listeners = self.listeners.iter().filter_map(Listener::socket);
            sockets.extend(listeners.map(|socket| PollFd::new(socket.as_fd(), PollFlags::POLLIN)));
        }
        // After an interruption, nothing is ready.
        poll(&mut sockets, millis).ok();
        sockets.iter().map(|s| s.any() == Some(true)).collect()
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
        let listeners = self.listeners.iter().filter(|it| it.socket().is_some());
        for listener in listeners.filter(|_| is_ready()) {
            match listener.accept(self.tls.as_mut()) {
                Ok(stream) => (self.clients).push(Channel::new(stream, Peer::Client, agent, now)),
                Err(why) => debug!("an OpenFlow peer was not accepted: {why}"),
            }
        }
    }
}
