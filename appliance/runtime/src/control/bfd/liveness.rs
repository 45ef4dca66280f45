//! Keeps the sessions and the bridges in step.
//!
//! The ports' settings say which sessions there are, and the sessions say which ports are live. Each round compares
//! the two whole, so no change can be missed, whoever has made it.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use weir_bfd::Monitor;
use weir_switch::{Bridges, PortId, Ports};

use super::Session;
use crate::control::Control;
use crate::ports::PortCounts;
use crate::workers::Command;

pub const INTERVAL: Duration = Duration::from_millis(20);
/// How often the workers are asked for their counts, if any session goes by other traffic.
const TRAFFIC_INTERVAL: Duration = Duration::from_millis(250);

#[derive(Default)]
pub struct Liveness {
    counted_at: Option<Instant>,
}

impl Liveness {
    pub fn poll(&mut self, control: &Control) {
        let bridges = control.snapshot();
        follow_settings(control, &bridges);
        let mut configs = bridges.iter().flat_map(|it| it.ports().bfd_sessions());
        if self
            .counted_at
            .is_none_or(|at| at.elapsed() >= TRAFFIC_INTERVAL)
            && configs.any(|(_, config)| config.watches_traffic())
        {
            note_traffic(control, &bridges);
            self.counted_at = Some(Instant::now());
        }
        for tables in bridges.iter() {
            if !news(control, tables.ports()).is_empty()
                && let Some(bridge) = control.bridge_with(tables.bridge())
            {
                // The ports may have changed while this waited.
                let mut agent = bridge.agent.lock();
                let news = news(control, agent.tables().ports());
                agent.set_bfd_forwarding(&news, control.clock.time());
            }
        }
    }
}

fn is_of(session: &Session, ports: &Ports, port: PortId) -> bool {
    ports.bfd(port).is_some() && ports.names()[port.index()] == session.name
}

fn follow_settings(control: &Control, bridges: &Bridges) {
    let (now, mut missing) = (Instant::now(), Vec::new());
    let mut by_port = control.bfd.by_port.lock();
    let count = by_port.len();
    by_port.retain(|&port, session| is_of(session, bridges.ports_of(port), port));
    let have_ended = by_port.len() < count;
    for (port, &config) in bridges.iter().flat_map(|it| it.ports().bfd_sessions()) {
        match by_port.get_mut(&port) {
            Some(session) => session.monitor.configure(config, now),
            None => missing.push((port, config)),
        }
    }
    drop(by_port);
    if !have_ended && missing.is_empty() {
        return;
    }
    missing.sort_unstable_by_key(|it| it.0);
    for port in control.ports.snapshot() {
        if let Ok(place) = missing.binary_search_by_key(&port.id, |it| it.0) {
            let session = Session {
                name: port.name.clone(),
                monitor: Monitor::new(missing[place].1, fastrand::u64(..), now),
                mac: port.mac(),
                due: now,
                status: Default::default(),
                traffic: None,
                received: 0,
                sent: 0,
            };
            control.bfd.by_port.lock().insert(port.id, session);
        }
    }
    control.bfd.changes.fetch_add(1, Relaxed);
}

/// Control packets are counted after the rest, so one that comes in between is never taken for traffic.
fn note_traffic(control: &Control, bridges: &Bridges) {
    let (mut counts, deadline) = (PortCounts::default(), Instant::now() + TRAFFIC_INTERVAL);
    for report in control.workers.ask(Some(deadline), Command::CountPorts) {
        let Some(report) = report else { return };
        counts.merge(&report);
    }
    for (&port, session) in control.bfd.by_port.lock().iter_mut() {
        let received = match bridges.ports_of(port).tunnel(port) {
            Some(_) => counts[port].tunnel_rx,
            None => counts[port].rx,
        };
        let traffic = received.packets as i64 - control.workers.bfd.posted(port) as i64;
        if session.traffic.is_some_and(|most| traffic > most) {
            session.monitor.note_traffic(Instant::now());
        }
        session.traffic = session.traffic.max(Some(traffic));
    }
}

/// The ports of a bridge whose sessions disagree with it, each with whether it can forward.
fn news(control: &Control, ports: &Ports) -> Vec<(PortId, bool)> {
    let by_port = control.bfd.by_port.lock();
    let finding = |(port, _)| {
        let session = by_port.get(&port).filter(|it| is_of(it, ports, port));
        (
            port,
            session.is_some_and(|it| it.monitor.status().is_forwarding),
        )
    };
    let findings = ports.bfd_sessions().map(finding);
    (findings.filter(|&(port, is_forwarding)| ports.is_bfd_down(port) == is_forwarding)).collect()
}
