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
/// A session takes up new settings, and what is known of its port's traffic, within this time.
const LONGEST_REST: Duration = Duration::from_millis(100);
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
    /// When it is next to be advanced, and its status when it last was.
    due: Instant,
    status: Status,
    /// The most that the port has been seen to have received besides control packets.
    traffic: Option<i64>,
    received: u64,
    sent: u64,
}

impl Session {
    /// Gives the frame to send now, if any.
    fn advance(&mut self, now: Instant) -> Option<Vec<u8>> {
        let packet = self.monitor.advance(now);
        let latest = now + LONGEST_REST;
        self.due = self.monitor.deadline().map_or(latest, |at| at.min(latest));
        self.status = self.monitor.status();
        self.sent += u64::from(packet.is_some());
        Some(packet?.to_frame(self.monitor.config(), self.mac))
    }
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
        Some(self.by_port.lock().get(&port)?.status)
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
        // What has come while this thread was late counts before any timer does.
        for (port, packet) in control.workers.bfd.take() {
            if let Some(session) = by_port.get_mut(&port) {
                session.received += u64::from(session.monitor.receive(packet, now));
                session.due = now;
            }
        }
        for (&port, session) in by_port.iter_mut() {
            if session.due <= now {
                let before = session.status;
                frames.extend(session.advance(now).map(|frame| (port, frame)));
                self.changes
                    .fetch_add((session.status != before).into(), Relaxed);
                if session.status.is_forwarding != before.is_forwarding {
                    news.push((session.name.clone(), session.status));
                }
            }
            next = next.min(session.due);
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
