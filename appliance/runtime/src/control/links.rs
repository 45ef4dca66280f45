//! Watches the ports' links, and holds down those that are shut or follow a lost one.

mod propagation;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

pub use self::propagation::LinkPair;
use self::propagation::{Propagation, Seen};
use crate::ports::{Port, PortList};

pub struct Links {
    /// By the port's name.
    were_up: HashMap<String, bool>,
    pairs: Vec<(LinkPair, Propagation)>,
    /// The ports that are held down because their partners are.
    followers: Vec<String>,
}

impl Links {
    pub fn new(pairs: &[LinkPair]) -> Self {
        let start = |pair: &LinkPair| (pair.clone(), Propagation::new(Instant::now()));
        Self {
            were_up: HashMap::new(),
            pairs: pairs.iter().map(start).collect(),
            followers: Vec::new(),
        }
    }

    /// Also takes up the interfaces that have returned.
    pub fn poll(&mut self, list: &PortList) {
        let ports = list.snapshot();
        self.log_changes(&ports);
        self.propagate(&ports);
        let followers = self.followers.clone();
        let tend = move |port: Arc<Port>| {
            port.reattach();
            port.hold_down(port.is_shut.load(Relaxed) || followers.contains(&port.name));
        };
        list.thread.run(|| ports.into_iter().for_each(tend)).ok();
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

    fn propagate(&mut self, ports: &[Arc<Port>]) {
        let see = |name: &String| match ports.iter().find(|port| port.name == *name) {
            Some(port) if port.is_up() => Seen::Up,
            Some(port) if !port.is_shut.load(Relaxed) => Seen::NoLink,
            _ => Seen::Off,
        };
        let before = std::mem::take(&mut self.followers);
        for (LinkPair(names), propagation) in &mut self.pairs {
            if let Some(held) = propagation.update(names.each_ref().map(see), Instant::now()) {
                let (follower, lost) = (&names[held], &names[1 - held]);
                if !before.contains(follower) {
                    tracing::warn!("port {follower} is held down for as long as {lost} is down");
                }
                self.followers.push(follower.clone());
            }
        }
    }
}
