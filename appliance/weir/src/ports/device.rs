//! Ports that are DPDK devices.

use std::fs;
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use weir_dpdk::{Device, DeviceConfig, Mbuf, RxQueue, Started, TxQueue};
use weir_switch::PortId;

use super::spec::Role;
use super::{Inlet, Link, Opened, Outlet, PortCounts, Refusal, Site, offload};
use crate::affinity;
use crate::clock::Moment;
use crate::socket_file::Occupant;

/// The frames that each queue of a device holds.
pub const DESCRIPTORS: u16 = 2048;
pub const STANDARD_MTU: u16 = 1500;

/// What weir must know of a driver beyond what DPDK reports.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Driver {
    /// A NIC: a pair of queues for each worker.
    Nic,
    /// Every queue of the interface must be polled, and checksums may be unfinished.
    Xdp { queues: u16 },
    /// One pair of queues, since the other end decides whether it uses more.
    Virtual,
}

pub fn open(devargs: &str, driver: Driver, site: &Site) -> Result<Opened> {
    let (queues, mtu, chains) = match driver {
        Driver::Nic => (
            site.workers as u16,
            site.mtu,
            site.mtu.is_some_and(|mtu| mtu > STANDARD_MTU),
        ),
        Driver::Xdp { queues } => (queues, None, false),
        Driver::Virtual => (1, site.mtu, true),
    };
    let rss = (driver == Driver::Nic).then_some(affinity::RSS);
    let config = DeviceConfig {
        rx_queues: queues,
        tx_queues: queues,
        descriptors: DESCRIPTORS,
        mtu,
        chains,
        rss,
    };
    let Started { device, rx, tx } = Device::open(site.eal, devargs, config, site.pool)?;
    let inlet = |queue| {
        Box::new(DeviceInlet {
            port: site.port,
            queue,
            unmarked_checksums: matches!(driver, Driver::Xdp { .. }),
        }) as _
    };
    Ok(Opened {
        inlets: rx.into_iter().map(inlet).collect(),
        outlets: tx
            .into_iter()
            .map(|queue| Box::new(DeviceOutlet { queue, chains }) as _)
            .collect(),
        link: Some(Box::new(device)),
        ..Opened::default()
    })
}

pub fn open_vhost(path: &str, role: Role, site: &Site) -> Result<Opened> {
    clear_stale_socket(path, role)?;
    let client = u8::from(role == Role::Client);
    open(
        &format!("net_vhost_{},iface={path},client={client}", site.port.0),
        Driver::Virtual,
        site,
    )
}

pub fn open_memif(path: &str, role: Role, site: &Site) -> Result<Opened> {
    clear_stale_socket(path, role)?;
    let role = if role == Role::Client {
        "client"
    } else {
        "server"
    };
    open(
        &format!(
            "net_memif_{},role={role},socket={path},socket-abstract=no",
            site.port.0
        ),
        Driver::Virtual,
        site,
    )
}

/// A server that was killed leaves its socket behind, and DPDK will not replace it.
fn clear_stale_socket(path: &str, role: Role) -> Result<()> {
    match (role, Occupant::of(path.as_ref())) {
        (Role::Client, _) | (_, Occupant::Nothing) => Ok(()),
        (_, Occupant::OtherFile) => bail!("{path} exists and is not a socket"),
        (_, Occupant::Stale) => {
            fs::remove_file(path).with_context(|| format!("cannot replace {path}"))
        }
        (_, Occupant::Server) => {
            bail!("another process listens on {path}; add `,role=client` to connect to it")
        }
    }
}

struct DeviceInlet {
    port: PortId,
    queue: RxQueue,
    unmarked_checksums: bool,
}

impl Inlet for DeviceInlet {
    fn receive(&mut self, burst: &mut Vec<Mbuf>, counts: &mut PortCounts) {
        self.queue.receive(burst);
        if self.unmarked_checksums {
            for frame in burst.iter_mut() {
                offload::finish_unmarked_checksum(frame.head_mut());
            }
        }
        counts.welcome(self.port, burst);
    }
}

struct DeviceOutlet {
    queue: TxQueue,
    chains: bool,
}

impl Outlet for DeviceOutlet {
    fn send(&mut self, frames: &mut Vec<Mbuf>, _: Moment) -> Result<(), Refusal> {
        let sendable = if self.chains {
            frames.len()
        } else {
            frames
                .iter()
                .take_while(|frame| !frame.is_chained())
                .count()
        };
        let sent = self.queue.send(frames, sendable);
        match frames.is_empty() {
            true => Ok(()),
            false if sent == sendable => Err(Refusal::BadLength),
            false => Err(Refusal::Full),
        }
    }
}

impl Link for Arc<Device> {
    fn is_up(&self) -> bool {
        self.link_is_up()
    }

    fn missed(&self) -> u64 {
        Device::missed(self)
    }

    fn mac(&self) -> Option<[u8; 6]> {
        Some(Device::mac(self))
    }
}
