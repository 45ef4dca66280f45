//! `tap:` and `internal:` ports. DPDK's own tap driver takes no frame above 1,522 bytes, so weir uses the device itself.
//!
//! A port is its queues and not its name, so the tap may be renamed or moved to another namespace.

use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, thread};

use anyhow::{Context, Result};
use nix::unistd::geteuid;
use weir_dpdk::Mbuf;
use weir_dpdk::kernel::{Capabilities, Flags, Interface, TapQueue};

use super::gso::Arrivals;
use super::guard::InterfaceGuard;
use super::link::PortLink;
use super::opened::{Opened, PortEnv};
use super::queue::{Descriptors, PortCounts, RxQueue, TxError, TxQueue};
use super::scratch;
use super::spec::PortSpec;
use super::stable_mac::stable_mac;
use super::throttle::Throttle;
use crate::netlink;
use weir_datapath::Now;

const MAX_LINGER: Duration = Duration::from_secs(2);
const LINGER_POLL: Duration = Duration::from_micros(200);

pub fn open(name: &str, spec: &PortSpec, env: &PortEnv) -> Result<Opened> {
    let is_new = Interface::find(name).is_err();
    // ovs-vswitchd can take over only a tap with one queue.
    let wanted = if is_new && spec.persists {
        1
    } else {
        env.workers
    };
    let queues = Queues::open(name, wanted, is_new)
        .context("a tap needs /dev/net/tun, root or CAP_NET_ADMIN, and a name that is free")?;
    let link = TapLink {
        name: name.to_owned(),
        queues: Arc::new(queues),
        is_own: is_new || spec.persists,
        persists: spec.persists,
        mtu: env.mtu,
        mac: spec.is_internal.then(|| stable_mac(name)).flatten(),
    };
    let guard = InterfaceGuard::take(name, spec, env.mtu)?;
    if is_new {
        link.adopt_new().context("cannot set the new tap up")?;
    }
    let queues = link.queues.clone();
    let rx_queue = |queue: &Arc<TapQueue>| TapRxQueue {
        queue: queue.clone(),
        arrivals: Arrivals::new(env),
        throttle: spec.is_internal.then(Throttle::default),
    };
    let opened = Opened {
        rx_queues: (queues.0.iter())
            .map(|queue| Box::new(rx_queue(queue)) as _)
            .collect(),
        tx_queues: (queues.0.iter().cycle().take(env.workers))
            .map(|queue| Box::new(queue.clone()) as _)
            .collect(),
        link: Some(Box::new(link)),
        ..Opened::default()
    };
    // The tap may last only as long as its queues, and must outlast the guard.
    Ok((opened.with_privileges(Capabilities::NET_ADMIN)).with_guard((guard, queues)))
}

/// One for each worker, or one in all on a persistent tap that was not made for more.
struct Queues(Vec<Arc<TapQueue>>);

impl Queues {
    fn open(name: &str, wanted: usize, is_new: bool) -> io::Result<Self> {
        let first = TapQueue::open()?;
        let has_more = first.attach(name, wanted > 1)?;
        // The kernel lets anyone join a tap with several queues, even one that another process has made.
        if !is_new && first.is_persistent() != Some(true) {
            return Err(nix::errno::Errno::EBUSY.into());
        }
        let mut queues = Self(vec![Arc::new(first)]);
        while has_more && queues.0.len() < wanted {
            let next = TapQueue::open()?;
            next.attach(name, true)?;
            queues.0.push(Arc::new(next));
        }
        Ok(queues)
    }

    /// Their tap by its present name, unless it has been deleted or moved to another namespace.
    fn interface(&self) -> Option<Interface> {
        let interface = Interface::find(&self.0[0].name()?).ok()?;
        (interface.mac().ok()? == self.0[0].mac()).then_some(interface)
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
    /// If the tap goes with them, this waits until its name is free again.
    ///
    /// It goes when the last thread lets go of its queues. DPDK's vhost thread polls the descriptors that it had a
    /// moment ago, and so can hold one that has become a tap's, for a second.
    fn drop(&mut self) {
        if self.0[0].is_persistent() == Some(true) {
            self.0[0].end_offloads().ok();
        } else if let Some(tap) = self.interface() {
            self.0.clear();
            let deadline = Instant::now() + MAX_LINGER;
            while tap.index().is_ok() && Instant::now() < deadline {
                thread::sleep(LINGER_POLL);
            }
        }
    }
}

struct TapRxQueue {
    queue: Arc<TapQueue>,
    arrivals: Arrivals,
    /// An internal port has little traffic beside that of the tunnels that end at it.
    throttle: Option<Throttle>,
}

impl RxQueue for TapRxQueue {
    fn receive(&mut self, burst: &mut Vec<Mbuf>, counts: &mut PortCounts) {
        let read = |room: &mut [u8]| {
            for _ in 0..burst.capacity() {
                match self.arrivals.has_room().then(|| self.queue.receive(room)) {
                    Some(Some(frame)) => self.arrivals.add(frame),
                    _ => break,
                }
            }
            !self.arrivals.is_empty()
        };
        match &mut self.throttle {
            Some(throttle) => throttle.poll(|| scratch::with(read)),
            None => _ = scratch::with(read),
        }
        self.arrivals.hand_over(burst, counts);
    }

    /// The queue of a deleted tap cannot be waited on: it is always in error, and tells nobody of a new tap.
    fn can_park(&self) -> bool {
        self.arrivals.is_empty() && self.queue.is_persistent().is_some()
    }

    fn descriptors(&self) -> Descriptors<'_> {
        Descriptors::from_iter([self.queue.as_fd()])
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
    name: String,
    queues: Arc<Queues>,
    /// Whether weir makes the tap again when it is deleted. Any other is left to its maker.
    is_own: bool,
    persists: bool,
    mtu: Option<u16>,
    /// For a tap that weir makes.
    mac: Option<[u8; 6]>,
}

impl TapLink {
    /// Sets up a tap that weir has just made. It persists only once nothing else can fail.
    fn adopt_new(&self) -> io::Result<()> {
        if let Some(mac) = self.mac {
            netlink::set_mac(Interface::find(&self.name)?.index()?, mac)?;
        }
        if self.persists {
            self.queues.0[0].set_owner(geteuid().as_raw())?;
            self.queues.0[0].set_persistent(true)?;
        }
        Ok(())
    }
}

impl PortLink for TapLink {
    /// The state of a tap in another namespace cannot be read, so that counts as up.
    fn is_up(&self) -> bool {
        (self.interface()).map_or_else(|| self.queues.0[0].name().is_some(), |it| it.link_is_up())
    }

    fn missed(&self) -> u64 {
        0
    }

    fn mac(&self) -> Option<[u8; 6]> {
        self.queues.0[0].mac()
    }

    fn interface(&self) -> Option<Interface> {
        self.queues.interface()
    }

    fn end_persistence(&self) -> io::Result<()> {
        let first = &self.queues.0[0];
        match self.persists && first.is_persistent() == Some(true) {
            true => first.set_persistent(false),
            false => Ok(()),
        }
    }

    fn reattach(&self) -> io::Result<bool> {
        let is_there = Interface::find(&self.name).is_ok();
        if !(self.is_own || is_there) || !self.queues.renew(&self.name)? {
            return Ok(false);
        }
        let tap = Interface::find(&self.name)?;
        self.mtu.map_or(Ok(()), |mtu| tap.set_mtu(mtu))?;
        if !is_there {
            self.adopt_new()?;
        }
        if !self.persists {
            let flags = tap.flags()?;
            tap.set_flags(Flags { up: true, ..flags })?;
        }
        Ok(true)
    }
}
