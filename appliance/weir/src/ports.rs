//! Opens the ports, and shares their queues out among the workers.
//!
//! Whatever the port, a frame inside weir is as it would be on a wire: whole, with its tags and
//! with finished checksums.

mod capture;
mod device;
mod interface;
mod offload;
mod paced;
mod record;
mod replay;
mod socket;
mod spec;
mod standby;
mod tap;
mod traffic;

use std::any::Any;
use std::io;
use std::time::Duration;

use anyhow::{Context, Result};
use weir_dpdk::kernel::Capabilities;
use weir_dpdk::{Eal, Mbuf, Pool};
use weir_switch::PortId;

use self::capture::Capture;
use self::device::Driver;
pub use self::device::STANDARD_MTU;
pub use self::interface::MAX_XDP_MTU;
use self::paced::Paced;
use self::replay::Replay;
pub use self::spec::{Kind, PortSpec, Role, Via};
use self::traffic::Discard;
pub use self::traffic::{Inlet, Outlet, PortCount, PortCounts, Refusal, Volume};
use crate::spool::Spooler;

/// How often a link is looked at, and [mended](Link::mend).
pub const LINK_INTERVAL: Duration = Duration::from_millis(250);

/// What the control side can ask of a port that has a far end.
pub trait Link: Send + Sync {
    fn is_up(&self) -> bool;
    /// Frames lost before a worker could see them.
    fn missed(&self) -> u64;
    fn mac(&self) -> Option<[u8; 6]>;

    /// Takes up a kernel interface that has been deleted and is back. Tells whether there was one.
    fn mend(&self) -> io::Result<bool> {
        Ok(false)
    }
}

/// A port, for the control side.
pub struct Port {
    pub id: PortId,
    pub name: String,
    pub link: Option<Box<dyn Link>>,
}

impl Port {
    pub fn is_up(&self) -> bool {
        self.link.as_ref().is_none_or(|link| link.is_up())
    }

    pub fn mend(&self) {
        match self.link.as_ref().map(|link| link.mend()) {
            Some(Ok(true)) => tracing::info!("port {} has its interface again", self.name),
            Some(Err(error)) => tracing::debug!("port {} has no interface: {error}", self.name),
            _ => {}
        }
    }
}

/// One worker's share of the ports.
#[derive(Default)]
pub struct Share {
    pub inlets: Vec<Box<dyn Inlet>>,
    /// By port index.
    pub exits: Vec<Exit>,
}

/// How a worker sends on a port.
pub enum Exit {
    Own(Box<dyn Outlet>),
    /// The port has too few queues, so this other worker sends for it.
    Through(usize),
}

/// What must be finished or undone when the workers have ended and the devices are closed.
#[derive(Default)]
pub struct Fixtures {
    recorders: Vec<Spooler<Mbuf>>,
    loans: Vec<Box<dyn Any>>,
    /// What the ports still need, now that they are open.
    pub privileges: Capabilities,
}

impl Fixtures {
    pub fn close(self) -> Result<()> {
        self.recorders
            .into_iter()
            .map(Spooler::close)
            .fold(Ok(()), Result::and)
    }
}

/// The circumstances in which a port is opened.
#[derive(Clone, Copy)]
pub struct Site {
    pub eal: Eal,
    pub pool: Pool,
    pub workers: usize,
    pub mtu: Option<u16>,
    pub lossless: bool,
    pub is_only_port: bool,
    pub port: PortId,
}

#[derive(Default)]
struct Opened {
    inlets: Vec<Box<dyn Inlet>>,
    outlets: Vec<Box<dyn Outlet>>,
    link: Option<Box<dyn Link>>,
    /// A capture that is read as fast as it goes, together with the other such captures.
    unpaced: Option<Capture>,
    recorder: Option<Spooler<Mbuf>>,
    privileges: Capabilities,
    /// Last, so that it is dropped after the device.
    loan: Option<Box<dyn Any>>,
}

impl Opened {
    fn keeping(self, loan: impl Any) -> Self {
        Self {
            loan: Some(Box::new(loan)),
            ..self
        }
    }

    fn needing(self, privileges: Capabilities) -> Self {
        Self {
            privileges: self.privileges | privileges,
            ..self
        }
    }
}

/// Whether every input is a capture without a speed, so that weir sets the pace and loses nothing.
pub fn are_lossless(specs: &[PortSpec]) -> bool {
    let paced =
        |spec: &PortSpec| spec.is_live() || matches!(spec.kind, Kind::Pcap { speed: Some(_), .. });
    !specs.iter().any(paced)
        && specs
            .iter()
            .any(|spec| matches!(spec.kind, Kind::Pcap { input: Some(_), .. }))
}

/// The most packet buffers that a port holds on to.
pub fn buffers_held(spec: &PortSpec, workers: usize) -> usize {
    let queue_pair = 2 * usize::from(device::DESCRIPTORS);
    match &spec.kind {
        Kind::Pci(_) => queue_pair * workers,
        Kind::Interface { name, via } => {
            offload::MAX_SEGMENTS + interface::xdp_queues(name, *via) * queue_pair * 2
        }
        Kind::Pcap {
            output: Some(_), ..
        } => record::BACKLOG,
        Kind::Pcap { .. } | Kind::Null | Kind::Tap(_) => 0,
        Kind::Vhost { .. } | Kind::Memif { .. } | Kind::Virtual(_) => queue_pair,
    }
}

/// Opens every port. What has to be undone goes into `fixtures`, even if a later port fails.
pub fn open(
    specs: &[PortSpec],
    site: Site,
    fixtures: &mut Fixtures,
) -> Result<(Vec<Port>, Vec<Share>)> {
    let mut shares: Vec<_> = (0..site.workers).map(|_| Share::default()).collect();
    let (mut ports, mut unpaced) = (Vec::new(), Vec::new());
    for (index, spec) in specs.iter().enumerate() {
        let id = PortId::from_index(index);
        let opened = open_one(spec, &Site { port: id, ..site })
            .with_context(|| format!("port {} ({})", id.0, spec.text))?;
        fixtures.recorders.extend(opened.recorder);
        fixtures.loans.extend(opened.loan);
        fixtures.privileges = fixtures.privileges | opened.privileges;
        unpaced.extend(opened.unpaced.map(|capture| (id, capture)));
        share_out(opened.inlets, opened.outlets, index, &mut shares);
        ports.push(Port {
            id,
            name: spec.name(index),
            link: opened.link,
        });
    }
    if !unpaced.is_empty() {
        shares[0]
            .inlets
            .push(Box::new(Replay::new(unpaced, site.pool)));
    }
    Ok((ports, shares))
}

/// A port that is no part of the switch, with all its queues in one hand.
pub struct Aside {
    pub inlets: Vec<Box<dyn Inlet>>,
    pub outlet: Box<dyn Outlet>,
    pub port: Port,
}

/// `site.port` is a number that no port of the switch has.
pub fn open_aside(spec: &PortSpec, site: Site, fixtures: &mut Fixtures) -> Result<Aside> {
    let site = Site {
        workers: 1,
        mtu: None,
        is_only_port: false,
        ..site
    };
    let opened = open_one(spec, &site)?;
    fixtures.loans.extend(opened.loan);
    fixtures.privileges = fixtures.privileges | opened.privileges;
    Ok(Aside {
        inlets: opened.inlets,
        outlet: (opened.outlets.into_iter().next()).context("the port cannot send")?,
        port: Port {
            id: site.port,
            name: spec.text.clone(),
            link: opened.link,
        },
    })
}

fn open_one(spec: &PortSpec, site: &Site) -> Result<Opened> {
    let discards = || (0..site.workers).map(|_| Box::new(Discard) as _).collect();
    // Some drivers go through the kernel to set a device up and to close it.
    let driver = Capabilities::NET_ADMIN | Capabilities::NET_RAW;
    match &spec.kind {
        Kind::Pci(devargs) => device::open(devargs, Driver::Nic, site)
            .map(|opened| opened.needing(driver | Capabilities::IPC_LOCK))
            .context("check that the NIC is bound to vfio-pci: `dpdk-devbind.py --status`"),
        Kind::Virtual(devargs) => {
            device::open(devargs, Driver::Virtual, site).map(|opened| opened.needing(driver))
        }
        Kind::Interface { name, via } => interface::open(name, *via, site),
        Kind::Vhost { path, role } => device::open_vhost(path, *role, site),
        Kind::Memif { path, role } => device::open_memif(path, *role, site),
        Kind::Tap(name) => tap::open(name, site),
        Kind::Null => Ok(Opened {
            outlets: discards(),
            ..Opened::default()
        }),
        Kind::Pcap {
            input,
            output,
            speed,
        } => {
            let mut opened = Opened {
                outlets: discards(),
                ..Opened::default()
            };
            match (input.as_deref().map(Capture::open).transpose()?, speed) {
                (Some(capture), Some(speed)) => opened.inlets.push(Box::new(Paced::load(
                    site.port, capture, *speed, site.pool,
                )?)),
                (capture, _) => opened.unpaced = capture,
            }
            if let Some(path) = output {
                let recorder = record::start(path, site.lossless)?;
                opened
                    .outlets
                    .fill_with(|| Box::new(recorder.spool.clone()));
                opened.recorder = Some(recorder);
            }
            Ok(opened)
        }
    }
}

/// Queue `n` goes to worker `n`, which is where RSS steers. Ports with one queue take turns.
fn share_out(
    inlets: Vec<Box<dyn Inlet>>,
    outlets: Vec<Box<dyn Outlet>>,
    index: usize,
    shares: &mut [Share],
) {
    let workers = shares.len();
    let first = if inlets.len() == 1 { index } else { 0 };
    for (queue, inlet) in inlets.into_iter().enumerate() {
        shares[(first + queue) % workers].inlets.push(inlet);
    }
    let (queues, mut outlets) = (outlets.len().max(1), outlets.into_iter());
    for turn in 0..workers {
        let exit = outlets
            .next()
            .map_or(Exit::Through((first + turn % queues) % workers), Exit::Own);
        shares[(first + turn) % workers].exits.push(exit);
    }
}
