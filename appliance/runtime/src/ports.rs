//! Opens the ports, and assigns their queues to the workers.
//!
//! Whatever the port, a frame inside weir is as it would be on a wire: whole, with its tags and
//! with finished checksums.

mod bare_ip;
mod capture;
pub mod claim;
mod device;
mod gso;
mod guard;
mod interface;
mod link;
mod opened;
mod paced;
mod piped;
mod queue;
mod record;
mod replay;
mod socket;
mod spec;
mod standby;
mod tap;

use std::any::Any;

use anyhow::{Context, Result};
use weir_dpdk::Mbuf;
use weir_dpdk::kernel::Capabilities;
use weir_switch::PortId;

pub use self::capture::Capture;
use self::device::Driver;
pub use self::device::{DESCRIPTORS, STANDARD_MTU};
pub use self::interface::{MAX_XDP_MTU, xdp_queues};
pub use self::link::{LINK_INTERVAL, PortLink};
use self::opened::Opened;
pub use self::opened::PortEnv;
use self::paced::Paced;
use self::queue::Discard;
pub use self::queue::{PortCount, PortCounts, RxQueue, TxError, TxQueue, Volume};
use self::replay::{Replay, Unpaced};
pub use self::spec::{Kind, PortSpec, Role, Via};
use crate::spool::Spooler;
use crate::stop;

/// A port, for the control side.
pub struct Port {
    pub id: PortId,
    pub name: String,
    pub link: Option<Box<dyn PortLink>>,
}

impl Port {
    pub fn is_up(&self) -> bool {
        self.link.as_ref().is_none_or(|link| link.is_up())
    }

    pub fn reattach(&self) {
        match self.link.as_ref().map(|link| link.reattach()) {
            Some(Ok(true)) => tracing::info!("port {} has its interface again", self.name),
            Some(Err(error)) => tracing::debug!("port {} has no interface: {error}", self.name),
            _ => {}
        }
    }
}

/// The queues that one worker polls and sends on.
#[derive(Default)]
pub struct WorkerQueues {
    pub rx_queues: Vec<Box<dyn RxQueue>>,
    /// By port index.
    pub tx_paths: Vec<TxPath>,
}

/// How a worker sends on a port.
pub enum TxPath {
    Own(Box<dyn TxQueue>),
    /// The port has too few queues, so this other worker sends for it.
    Through(usize),
}

/// What must be finished or undone when the workers have ended and the devices are closed.
#[derive(Default)]
pub struct Cleanup {
    recorders: Vec<Spooler<Mbuf>>,
    guards: Vec<Box<dyn Any>>,
    /// What the ports still need, now that they are open.
    pub privileges: Capabilities,
}

impl Cleanup {
    pub fn close(self) -> Result<()> {
        self.recorders
            .into_iter()
            .map(Spooler::close)
            .fold(Ok(()), Result::and)
    }
}

/// The file descriptors that a port takes before it has a peer.
pub fn files_held(spec: &PortSpec) -> usize {
    /// A device or a packet socket, and the handles by which it is set up and watched.
    const DEVICE: usize = 4;
    match &spec.kind {
        Kind::Null => 0,
        Kind::Pcap { input, output, .. } => input.iter().chain(output).count(),
        Kind::Interface { name, via } => match xdp_queues(name, *via) {
            0 => DEVICE,
            // AF_XDP adds its program, its maps and a standby packet socket.
            queues => 3 * DEVICE + 2 * queues,
        },
        _ => DEVICE,
    }
}

/// The most packet buffers that a port holds on to.
pub fn buffers_held(spec: &PortSpec, workers: usize) -> usize {
    let queue_pair = 2 * usize::from(DESCRIPTORS);
    match &spec.kind {
        Kind::Pci(_) => queue_pair * workers,
        Kind::Interface { name, via } => {
            gso::MAX_SEGMENTS + xdp_queues(name, *via) * queue_pair * 2
        }
        Kind::Pcap {
            output: Some(_), ..
        } => record::BACKLOG,
        Kind::Pcap { .. } | Kind::Null | Kind::Tap(_) => 0,
        Kind::Vhost { .. } | Kind::Memif { .. } | Kind::Virtual(_) => queue_pair,
    }
}

/// Opens every port. What has to be undone goes into `cleanup`, even if a later port fails.
pub fn open(
    specs: &[PortSpec],
    env: PortEnv,
    cleanup: &mut Cleanup,
) -> Result<(Vec<Port>, Vec<WorkerQueues>)> {
    let mut by_worker: Vec<_> = (0..env.workers).map(|_| WorkerQueues::default()).collect();
    let (mut ports, mut unpaced) = (Vec::new(), Vec::new());
    for (index, spec) in specs.iter().enumerate() {
        let id = PortId::from_index(index);
        let mut opened = open_one(spec, &PortEnv { port: id, ..env })
            .with_context(|| format!("port {} ({})", id.0, spec.text))?;
        if spec.is_mirror {
            opened = opened.receive_only();
        }
        cleanup.recorders.extend(opened.recorder);
        cleanup.guards.extend(opened.guard);
        cleanup.privileges = cleanup.privileges | opened.privileges;
        unpaced.extend(opened.unpaced.map(|capture| (id, capture)));
        assign_queues(opened.rx_queues, opened.tx_queues, index, &mut by_worker);
        ports.push(Port {
            id,
            name: spec.name(index),
            link: opened.link,
        });
    }
    if !unpaced.is_empty() {
        by_worker[0]
            .rx_queues
            .push(Box::new(Replay::new(unpaced, env.pool)));
    }
    Ok((ports, by_worker))
}

/// A port that is no part of the switch, such as that of a BBQ.
pub struct DedicatedPort {
    pub rx_queues: Vec<Box<dyn RxQueue>>,
    pub tx_queue: Box<dyn TxQueue>,
    pub port: Port,
}

/// `env.port` is a number that no port of the switch has.
pub fn open_dedicated(
    spec: &PortSpec,
    env: PortEnv,
    cleanup: &mut Cleanup,
) -> Result<DedicatedPort> {
    let env = PortEnv {
        workers: 1,
        sees_outgoing: false,
        ..env
    };
    let opened = open_one(spec, &env)?;
    cleanup.guards.extend(opened.guard);
    cleanup.privileges = cleanup.privileges | opened.privileges;
    Ok(DedicatedPort {
        rx_queues: opened.rx_queues,
        tx_queue: (opened.tx_queues.into_iter().next()).context("the port cannot send")?,
        port: Port {
            id: env.port,
            name: spec.text.clone(),
            link: opened.link,
        },
    })
}

fn open_one(spec: &PortSpec, env: &PortEnv) -> Result<Opened> {
    let discards = || (0..env.workers).map(|_| Box::new(Discard) as _).collect();
    // Some drivers go through the kernel to set a device up and to close it.
    let driver = Capabilities::NET_ADMIN | Capabilities::NET_RAW;
    match &spec.kind {
        Kind::Pci(devargs) => device::open(devargs, Driver::Nic, env)
            .map(|opened| opened.with_privileges(driver | Capabilities::IPC_LOCK))
            .context("check that the NIC is bound to vfio-pci: `dpdk-devbind.py --status`"),
        Kind::Virtual(devargs) => {
            device::open(devargs, Driver::Virtual, env).map(|opened| opened.with_privileges(driver))
        }
        Kind::Interface { name, via } => interface::open(name, *via, spec.is_mirror, env),
        Kind::Vhost { path, role } => device::open_vhost(path, *role, env),
        Kind::Memif { path, role } => device::open_memif(path, *role, env),
        Kind::Tap(name) => tap::open(name, env),
        Kind::Null => Ok(Opened {
            tx_queues: discards(),
            ..Opened::default()
        }),
        Kind::Pcap {
            input,
            output,
            speed,
        } => {
            let mut opened = Opened {
                tx_queues: discards(),
                ..Opened::default()
            };
            match (input.clone(), *speed) {
                (Some(path), Some(speed)) => {
                    let PortEnv { port, pool, .. } = *env;
                    let load = move || Paced::load(port, Capture::open(&path)?, speed, pool);
                    opened.rx_queues.push(Box::new(stop::load(load)?));
                }
                (Some(path), None) => opened.unpaced = Some(Unpaced::open(&path)?),
                (None, _) => {}
            }
            if let Some(path) = output {
                let recorder = record::start(path, env.when_full, env.clock)?;
                opened
                    .tx_queues
                    .fill_with(|| Box::new(recorder.spool.clone()));
                opened.recorder = Some(recorder);
            }
            Ok(opened)
        }
    }
}

/// Queue `n` goes to worker `n`, which is where RSS steers. Ports with one queue take turns.
fn assign_queues(
    rx_queues: Vec<Box<dyn RxQueue>>,
    tx_queues: Vec<Box<dyn TxQueue>>,
    index: usize,
    by_worker: &mut [WorkerQueues],
) {
    let workers = by_worker.len();
    let first = if rx_queues.len() == 1 { index } else { 0 };
    for (queue, rx_queue) in rx_queues.into_iter().enumerate() {
        by_worker[(first + queue) % workers]
            .rx_queues
            .push(rx_queue);
    }
    let (queues, mut tx_queues) = (tx_queues.len().max(1), tx_queues.into_iter());
    for turn in 0..workers {
        let path = tx_queues.next().map_or(
            TxPath::Through((first + turn % queues) % workers),
            TxPath::Own,
        );
        by_worker[(first + turn) % workers].tx_paths.push(path);
    }
}
