//! Watches the ports' links, and holds down those that are shut or follow a lost one.
//!
//! A kernel interface is looked at when the kernel gives notice of it, and now and then in case it has not.

mod propagation;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

pub use self::propagation::LinkPair;
use self::propagation::{Propagation, Seen};
use crate::netlink::notices::Notices;
use crate::ports::{Kind, LINK_INTERVAL, Port, PortList, Role};

/// How many interfaces are looked at unasked in each interval. The kernel may hold a notice back for a second, and
/// gives none for a tap in another namespace.
const INTERFACES_IN_TURN: usize = 64;

pub struct Links {
    /// By the port's name.
    were_up: HashMap<String, bool>,
    /// The paths of the ports' sockets that have been deleted.
    lost_sockets: Vec<String>,
    pairs: Vec<(LinkPair, Propagation)>,
    notices: Option<Notices>,
    /// The place among the interfaces at which the next turn starts.
    turn: usize,
    next_round: Instant,
}

impl Links {
    pub fn new(pairs: &[LinkPair]) -> Self {
        let start = |pair: &LinkPair| (pair.clone(), Propagation::new(Instant::now()));
        let warn = |error: &_| tracing::warn!("a change of a link may be noticed late: {error}");
        Self {
            notices: Notices::of_links().inspect_err(warn).ok(),
            turn: 0,
            next_round: Instant::now(),
            were_up: HashMap::new(),
            lost_sockets: Vec::new(),
            pairs: pairs.iter().map(start).collect(),
        }
    }

    /// Also takes up the interfaces that have returned. Call it as often as a change should be noticed.
    pub fn poll(&mut self, list: &PortList) {
        let noticed = self.noticed(list);
        if !noticed.is_empty() {
            tend(list, noticed);
        }
        if Instant::now() >= self.next_round {
            self.next_round = Instant::now() + LINK_INTERVAL;
            let ports = list.snapshot();
            tend(list, self.in_turn(&ports));
            self.log_changes(&ports);
            self.log_lost_sockets(&ports);
            self.propagate(&ports);
            if !self.pairs.is_empty() {
                (list
                    .thread
                    .run(move || ports.iter().for_each(|port| port.update_link())))
                .ok();
            }
        }
    }

    fn noticed(&mut self, list: &PortList) -> Vec<Arc<Port>> {
        let links = match self.notices.as_mut().map(Notices::take_links) {
            Some(Some(links)) if !links.is_empty() => links,
            Some(None) => {
                list.note_change();
                return list.snapshot();
            }
            _ => return Vec::new(),
        };
        // Somebody may be waiting for an interface that is no port yet.
        list.note_change();
        let indexes = HashSet::<_>::from_iter(links.iter().map(|link| link.index));
        let names = HashSet::<_>::from_iter(links.iter().map(|link| link.name.as_str()));
        let mut ports = list.snapshot();
        ports.retain(|port| {
            port.spec
                .interface()
                .is_some_and(|name| names.contains(name))
                || port
                    .status()
                    .ifindex
                    .is_some_and(|it| indexes.contains(&it))
        });
        ports
    }

    /// Every port with a link of which the kernel knows nothing, and some of the others.
    fn in_turn(&mut self, ports: &[Arc<Port>]) -> Vec<Arc<Port>> {
        let (interfaces, others): (Vec<_>, Vec<_>) =
            (ports.iter().filter(|port| !port.spec.is_tunnel()))
                .partition(|port| port.spec.interface().is_some());
        let count = interfaces.len().min(INTERFACES_IN_TURN);
        self.turn = (self.turn + count)
            .checked_rem(interfaces.len())
            .unwrap_or(0);
        let some = interfaces.into_iter().cycle().skip(self.turn).take(count);
        some.chain(others).cloned().collect()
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

fn tend(list: &PortList, ports: Vec<Arc<Port>>) {
    let tend = |port: Arc<Port>| {
        port.reattach();
        port.update_link();
        port.refresh();
    };
    (list.thread.run(move || ports.into_iter().for_each(tend))).ok();
}
