//! Watches the ports' links, and holds down those that are shut or follow a lost one.

mod propagation;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

pub use self::propagation::LinkPair;
use self::propagation::{Propagation, Seen};
use crate::ports::{Kind, Port, PortList, Role};

pub struct Links {
    /// By the port's name.
    were_up: HashMap<String, bool>,
    /// The paths of the ports' sockets that have been deleted.
    lost_sockets: Vec<String>,
    pairs: Vec<(LinkPair, Propagation)>,
}

impl Links {
    pub fn new(pairs: &[LinkPair]) -> Self {
        let start = |pair: &LinkPair| (pair.clone(), Propagation::new(Instant::now()));
        Self {
            were_up: HashMap::new(),
            lost_sockets: Vec::new(),
            pairs: pairs.iter().map(start).collect(),
        }
    }

    /// Also takes up the interfaces that have returned.
    pub fn poll(&mut self, list: &PortList) {
        let ports = list.snapshot();
        self.log_changes(&ports);
        self.log_lost_sockets(&ports);
        self.propagate(&ports);
        let tend = |port: Arc<Port>| {
            port.reattach();
            port.update_link();
        };
        list.thread
            .run(move || ports.into_iter().for_each(tend))
            .ok();
    }

    fn log_changes(&mut self, ports: &[Arc<Port>]) {
        let were_up = std::mem::take(&mut self.were_up);
        for port in ports {
            let (name, is_up) = (&port.name, port.is_up());
            match (were_up.get(name), is_up) {
                (Some(true), false) => tracing::warn!("port {name} is down"),
                (Some(false), true) => tracing::info!("port {name} is up"),
                _ => {}
            }
            self.were_up.insert(name.clone(), is_up);
        }
    }

    /// DPDK can listen again only on a new device, which would cut off a peer that is connected.
    fn log_lost_sockets(&mut self, ports: &[Arc<Port>]) {
        let known = std::mem::take(&mut self.lost_sockets);
        for port in ports {
            if let Kind::Vhost { path, role } | Kind::Memif { path, role } = &port.spec.kind
                && *role == Role::Server
                && matches!(std::fs::exists(path), Ok(false))
            {
                if !known.contains(path) {
                    tracing::warn!(
                        "{path} was deleted, so no new peer can reach port {}; \
                         `weir ctl del-port` and `add-port` make it again",
                        port.name
                    );
                }
                self.lost_sockets.push(path.clone());
            }
        }
    }

    fn propagate(&mut self, ports: &[Arc<Port>]) {
        for (LinkPair(names), propagation) in &mut self.pairs {
            let sides = (names.each_ref()).map(|name| ports.iter().find(|port| port.name == *name));
            let seen = sides.map(|side| match side {
                Some(port) if port.is_up() => Seen::Up,
                Some(port) if !port.is_shut.load(Relaxed) => Seen::NoLink,
                _ => Seen::Off,
            });
            let held = propagation.update(seen, Instant::now());
            for (side, port) in sides.into_iter().enumerate() {
                let follows = held == Some(side);
                if port.is_some_and(|port| !port.follows_partner.swap(follows, Relaxed) && follows)
                {
                    let (name, lost) = (&names[side], &names[1 - side]);
                    tracing::warn!("port {name} is held down for as long as {lost} is down");
                }
            }
        }
    }
}
