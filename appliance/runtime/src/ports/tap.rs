//! `tap:` and `internal:` ports. DPDK's own tap driver takes no frame above 1,522 bytes, so weir uses the device itself.

use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, thread};

use anyhow::{Context, Result};
use weir_dpdk::Mbuf;
use weir_dpdk::kernel::{Capabilities, Flags, Interface, TapQueue};

use super::gso::Arrivals;
use super::guard::InterfaceGuard;
use super::link::PortLink;
use super::opened::{Opened, PortEnv};
use super::queue::{PortCounts, RxQueue, TxError, TxQueue};
use super::stable_mac::stable_mac;
use super::throttle::Throttle;
use crate::netlink;
use weir_datapath::Now;

/// Room for the largest MTU of a tap, with the link headers and the virtio-net header.
const MAX_FRAME_BYTES: usize = (64 << 10) + 128;
const MAX_LINGER: Duration = Duration::from_secs(2);

pub fn open(name: &str, is_internal: bool, env: &PortEnv) -> Result<Opened> {
    let is_own = Interface::find(name).is_err();
    let queues = Arc::new(
        Queues::open(name, env.workers, is_own)
            .context("a tap needs /dev/net/tun, root or CAP_NET_ADMIN, and a name that is free")?,
    );
    let mac = (is_internal && is_own).then(|| stable_mac(name)).flatten();
    if let Some(mac) = mac {
        netlink::set_mac(Interface::find(name)?.index()?, mac)
            .context("cannot set its MAC address")?;
    }
    let mut guard = InterfaceGuard::take(name, false)?;
    if let Some(mtu) = env.mtu {
        guard.set_mtu(mtu)?;
    }
    let rx_queue = |queue: &Arc<TapQueue>| TapRxQueue {
        queue: queue.clone(),
        room: vec![0; MAX_FRAME_BYTES],
        arrivals: Arrivals::new(env),
        throttle: is_internal.then(Throttle::default),
    };
    let opened = Opened {
        rx_queues: (queues.0.iter())
            .map(|queue| Box::new(rx_queue(queue)) as _)
            .collect(),
        tx_queues: (queues.0.iter().cycle().take(env.workers))
            .map(|queue| Box::new(queue.clone()) as _)
            .collect(),
        link: Some(Box::new(TapLink {
            interface: Interface::find(name)?,
            queues: queues.clone(),
            is_own,
            mtu: env.mtu,
            mac,
        })),
        ..Opened::default()
    };
    // The tap may last only as long as its queues, and must outlast the guard.
    Ok(opened.with_privileges(Capabilities::NET_ADMIN).with_guard((
        guard,
        queues,
        is_own.then(|| OwnTap(name.to_owned())),
    )))
}

/// The name of a tap that weir has made. Dropping it waits until the name is free again.
///
/// A tap goes when the last thread lets go of its queues. DPDK's vhost thread polls the descriptors that it had a
/// moment ago, and so can hold one that has become a tap's, for a second.
struct OwnTap(String);

impl Drop for OwnTap {
    fn drop(&mut self) {
        let deadline = Instant::now() + MAX_LINGER;
        while Interface::find(&self.0).is_ok() && Instant::now() < deadline {
            thread::sleep(Duration::from_millis(5));
        }
    }
}

/// One for each worker, or one in all on a persistent tap that was not made for more.
struct Queues(Vec<Arc<TapQueue>>);

impl Queues {
    fn open(name: &str, workers: usize, is_own: bool) -> io::Result<Self> {
        let first = TapQueue::open()?;
        let has_more = first.attach(name, workers > 1)?;
        // The kernel lets anyone join a tap with several queues, even one that another process has made.
        if !is_own && first.is_persistent() != Some(true) {
            return Err(nix::errno::Errno::EBUSY.into());
        }
        let mut queues = Self(vec![Arc::new(first)]);
        while has_more && queues.0.len() < workers {
            let next = TapQueue::open()?;
            next.attach(name, true)?;
            queues.0.push(Arc::new(next));
        }
        Ok(queues)
    }

    /// Puts them on the tap `name` again, if theirs has been deleted. Tells whether it had been.
    fn renew(&self, name: &str) -> io::Result<bool> {
        if self.0[0].is_persistent().is_some() {
            return Ok(false);
        }
        // If the new tap has one queue, only the first worker can send on it.
        let has_more = self.0[0].attach(name, self.0.len() > 1)?;
        if !has_more && self.0.len() > 1 {
            tracing::warn!(
                "{name} has returned with one queue; make it with `multi_queue`, or restart weir"
            );
            return Ok(true);
        }
        (self.0[1..].iter()).try_for_each(|queue| queue.attach(name, true).map(drop))?;
        Ok(true)
    }
}

impl Drop for Queues {
    fn drop(&mut self) {
        // This fails only if the tap is gone.
        self.0[0].end_offloads().ok();
    }
}

struct TapRxQueue {
    queue: Arc<TapQueue>,
    room: Vec<u8>,
    arrivals: Arrivals,
    /// An internal port has little traffic beside that of the tunnels that end at it.
    throttle: Option<Throttle>,
}

impl RxQueue for TapRxQueue {
    fn receive(&mut self, burst: &mut Vec<Mbuf>, counts: &mut PortCounts) {
        let mut poll = || {
            for _ in 0..burst.capacity() {
                let has_room = self.arrivals.has_room();
                match has_room.then(|| self.queue.receive(&mut self.room)) {
                    Some(Some(frame)) => self.arrivals.add(frame),
                    _ => break,
                }
            }
            !self.arrivals.is_empty()
        };
        match &mut self.throttle {
            Some(throttle) => throttle.poll(poll),
            None => _ = poll(),
        }
        self.arrivals.hand_over(burst, counts);
    }
}

impl TxQueue for Arc<TapQueue> {
    fn send(&mut self, frames: &mut Vec<Mbuf>, _: Now) -> Result<(), TxError> {
        let mut sent = 0;
        let outcome =
            (frames.iter()).try_for_each(|frame| TapQueue::send(self, frame).map(|()| sent += 1));
        frames.drain(..sent);
        outcome.map_err(TxError::from)
    }

    fn takes(&mut self, _: &Mbuf) -> bool {
        true
    }
}

struct TapLink {
    interface: Interface,
    queues: Arc<Queues>,
    /// Whether weir made the tap, and so makes it again. Any other is left to its maker.
    is_own: bool,
    mtu: Option<u16>,
    /// One that weir has chosen.
    mac: Option<[u8; 6]>,
}

impl PortLink for TapLink {
    fn is_up(&self) -> bool {
        self.interface.link_is_up()
    }

    fn missed(&self) -> u64 {
        0
    }

    fn mac(&self) -> Option<[u8; 6]> {
        self.interface.mac().ok().flatten()
    }

    fn reattach(&self) -> io::Result<bool> {
        let tap = &self.interface;
        if !(self.is_own || tap.index().is_ok()) || !self.queues.renew(tap.name())? {
            return Ok(false);
        }
        self.mtu.map_or(Ok(()), |mtu| tap.set_mtu(mtu))?;
        (self.mac).map_or(Ok(()), |mac| netlink::set_mac(tap.index()?, mac))?;
        let flags = Flags {
            up: true,
            ..tap.flags()?
        };
        tap.set_flags(flags).map(|()| true)
    }
}
