//! Runs the ports' BFD sessions.
//!
//! One thread keeps their time and sends their packets. It waits for nothing but a worker, so no change of flows or
//! rules can make a session flap. [Another](liveness) is its go-between with the bridges, whose locks may be held for long.

pub mod liveness;
pub mod show;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use parking_lot::Mutex;
use weir_bfd::{Monitor, Status};
use weir_switch::{MAX_BURST, PortId};

use super::Control;
use crate::workers::Command;

/// Nothing wakes the thread for a packet, so it looks this often.
const POLL: Duration = Duration::from_millis(10);
/// Sessions whose packets are due this close together are served together.
const MIN_SLEEP: Duration = Duration::from_millis(1);
/// A worker that takes no command for this long is not waited for.
const WORKER_TIMEOUT: Duration = Duration::from_millis(20);

/// BFD on one port.
#[derive(Clone)]
pub struct Session {
    pub name: String,
    pub monitor: Monitor,
    mac: [u8; 6],
    /// The most that the port has been seen to have received besides control packets.
    traffic: Option<i64>,
    received: u64,
    sent: u64,
}

#[derive(Default)]
pub struct Sessions {
    /// Nobody waits for anything while holding this.
    by_port: Mutex<BTreeMap<PortId, Session>>,
    changes: AtomicU64,
}

impl Sessions {
    /// A copy of each, in order of name.
    pub fn all(&self) -> Vec<Session> {
        let mut all = Vec::from_iter(self.by_port.lock().values().cloned());
        all.sort_unstable_by(|a, b| a.name.cmp(&b.name));
        all
    }

    /// That of the port with this id, if it has a session.
    pub fn status(&self, port: PortId) -> Option<Status> {
        Some(self.by_port.lock().get(&port)?.monitor.status())
    }

    /// It grows whenever a session comes or goes, or has another status.
    pub fn changes(&self) -> u64 {
        self.changes.load(Relaxed)
    }

    /// See [`Monitor::force`]. Without a name it is for every session.
    pub fn force(&self, name: Option<&str>, is_forwarding: Option<bool>) -> Result<()> {
        let mut by_port = self.by_port.lock();
        let chosen = (by_port.values_mut()).filter(|it| name.is_none_or(|name| it.name == name));
        match (
            chosen.map(|it| it.monitor.force(is_forwarding)).count(),
            name,
        ) {
            (0, Some(name)) => Err(anyhow!("there is no port {name} with BFD")),
            _ => Ok(()),
        }
    }

    /// Gives the frames to send, and when to do this again.
    fn advance(&self, control: &Control) -> (Vec<(PortId, Vec<u8>)>, Instant) {
        let (mut by_port, now) = (self.by_port.lock(), Instant::now());
        let (mut frames, mut next, mut news) = (Vec::new(), now + POLL, Vec::new());
        let before = Vec::from_iter(by_port.values().map(|it| it.monitor.status()));
        // What has come while this thread was late counts before any timer does.
        for (port, packet) in control.workers.bfd.take() {
            if let Some(session) = by_port.get_mut(&port) {
                session.received += u64::from(session.monitor.receive(packet, now));
            }
        }
        for ((&port, session), before) in by_port.iter_mut().zip(before) {
            let monitor = &mut session.monitor;
            if let Some(packet) = monitor.advance(now) {
                frames.push((port, packet.to_frame(monitor.config(), session.mac)));
                session.sent += 1;
            }
            next = monitor.deadline().map_or(next, |at| at.min(next));
            let after = monitor.status();
            if after != before {
                self.changes.fetch_add(1, Relaxed);
            }
            if after.is_forwarding != before.is_forwarding {
                news.push((session.name.clone(), after));
            }
        }
        drop(by_port);
        news.iter()
            .for_each(|(name, status)| log_change(name, status));
        (frames, next)
    }
}

fn log_change(name: &str, status: &Status) {
    let (own, remote) = (status.diagnostic, status.remote_diagnostic);
    match status.is_forwarding {
        true => tracing::info!("BFD finds that port {name} can forward"),
        false => tracing::warn!(
            "BFD finds that port {name} cannot forward: {own}; at the far end: {remote}"
        ),
    }
}

/// Runs until the workers are told to stop.
pub fn run(control: &Control) {
    while !control.workers.is_stopping() {
        let (frames, next) = control.bfd.advance(control);
        for batch in frames.chunks(MAX_BURST) {
            let buffers = batch
                .iter()
                .filter_map(|(port, bytes)| control.publisher.frame(*port, bytes));
            let deadline = Instant::now() + WORKER_TIMEOUT;
            control.workers.mailboxes[0].send(Some(deadline), Command::SendBfd(buffers.collect()));
        }
        thread::sleep(
            next.saturating_duration_since(Instant::now())
                .max(MIN_SLEEP),
        );
    }
}
