//! Serves OpenFlow: the sockets around each bridge's [agent](weir_openflow::Agent).
//!
//! It has a thread to itself, so that compiling rules does not keep a controller waiting. The
//! thread runs even with no socket to serve, since it also times flows out and takes in learnt ones.

mod address;
mod channel;
mod controller;
mod fail_open;
mod listener;
mod policy;
mod saved_flows;
mod server;
mod status;
mod stream;
mod tls;

use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, poll};
use parking_lot::MutexGuard;
use weir_measure::Timestamp;
pub use weir_openflow::Protocols;

pub use self::address::{Address, Settings};
pub use self::policy::{FailMode, Policy, Timers};
pub(crate) use self::saved_flows::SavedFlows;
pub(crate) use self::server::Server;
pub(crate) use self::status::ControllerStatus;
pub(crate) use self::stream::Stream;
pub(crate) use self::tls::Tls;
pub use self::tls::TlsFiles;
use super::Control;
use super::bridges::Bridge;
use crate::workers::Workers;

const TICK: Duration = Duration::from_millis(200);
/// A packet-in wakes this thread. For learnt flows, new bridges and the end, it looks this often, in milliseconds.
const WAIT: u8 = 20;

/// Serves every bridge until the workers are told to stop.
pub(crate) fn serve(control: &Control) {
    let mut next_tick = Timestamp::default();
    while !control.workers.is_stopping() {
        let bridges = control.bridges();
        let mut servers = Vec::from_iter(bridges.iter().map(|bridge| bridge.openflow.lock()));
        let mut ready = wait(&bridges, &mut servers, &control.workers).into_iter();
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
                server.tick(&mut agent, control.config.times_out_flows, now);
                *bridge.controllers.lock() = server.statuses(&agent, now);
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
        server.renew_saved_flows(&mut agent);
        agent.finish_saving();
        *server = Server::default();
    }
}

/// For each bridge, which of its [sockets](Server::sockets) are ready.
fn wait(
    bridges: &[Arc<Bridge>],
    servers: &mut [MutexGuard<Server>],
    workers: &Workers,
) -> Vec<Vec<bool>> {
    servers.iter_mut().for_each(|it| it.renew_listeners());
    let (mut sockets, mut ends) = (Vec::new(), Vec::new());
    for (bridge, server) in bridges.iter().zip(&*servers) {
        sockets.extend(server.sockets(&bridge.agent.lock()));
        ends.push(sockets.len());
    }
    let doorbell = &workers.packet_in_doorbell;
    sockets.push(PollFd::new(doorbell.as_fd(), PollFlags::POLLIN));
    doorbell.while_blocked(|| {
        // After an interruption, nothing is ready.
        poll(
            &mut sockets,
            if workers.packet_ins.is_empty() {
                WAIT
            } else {
                0
            },
        )
        .ok();
    });
    if sockets.pop().is_some_and(|it| it.any() == Some(true)) {
        doorbell.silence();
    }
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
