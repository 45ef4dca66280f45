//! Ports that are DPDK devices.

mod guest;

use std::path::Path;
use std::sync::Arc;
use std::{fs, io};

use anyhow::{Context, Result, bail};
use weir_dpdk::kernel::{self, Speed};
use weir_dpdk::{Device, DeviceConfig, DeviceStats, Guest, Mbuf, Offloads, Rss, Started, Unsent};

use super::gso::{self, Adopting};
use super::link::PortLink;
use super::opened::{Opened, PortEnv};
use super::queue::{PortCounts, RxQueue, TxError, TxQueue};
use super::spec::Role;
use crate::socket_file::SocketFile;
use weir_datapath::{Now, rss};

/// The frames that each queue of a device holds.
pub const DESCRIPTORS: u16 = 2048;
pub const STANDARD_MTU: u16 = 1500;
/// With this a NIC steers as the workers do.
const RSS: Rss = Rss {
    key: rss::KEY.to_be_bytes(),
    queue_of: rss::queue_of,
};

/// What weir must know of a driver beyond what DPDK reports.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Driver {
    /// A NIC: a pair of queues for each worker.
    Nic,
    /// Every queue of the interface must be polled, and checksums may be unfinished.
    Xdp { queues: u16 },
    /// One pair of queues, unless the other end decides how many it uses.
    Virtual,
}

pub fn open(devargs: &str, driver: Driver, env: &PortEnv) -> Result<Opened> {
    let (queues, mtu, chains) = match driver {
        Driver::Nic => (env.workers as u16, env.mtu, false),
        Driver::Xdp { queues } => (queues, None, false),
        Driver::Virtual => (1, env.mtu, true),
    };
    let offloads = match driver {
        Driver::Nic => env.nic_offloads,
        Driver::Xdp { .. } => Offloads::default(),
        // Unless it may leave a guest's checksums unfinished, the vhost driver finishes each, and calls
        // it right whatever the guest has put there.
        Driver::Virtual => Offloads {
            rx_checksum: true,
            tx_checksum: true,
            tso: true,
            ..Offloads::default()
        },
    };
    let rss = (driver == Driver::Nic).then_some(RSS);
    let config = DeviceConfig {
        rx_queues: queues,
        tx_queues: queues,
        descriptors: DESCRIPTORS,
        mtu,
        chains,
        rss,
    };
    let probed = Device::probe(env.eal, devargs).map_err(|error| {
        match binding_fault(devargs).filter(|_| driver == Driver::Nic) {
            Some(fault) => anyhow::Error::new(error).context(fault),
            None => error.into(),
        }
    })?;
    let Started { device, rx, tx } = probed.start(config, offloads, env.pool)?;
    let rx_queue = |queue| {
        Box::new(DeviceRxQueue {
            queue,
            unmarked_checksums: matches!(driver, Driver::Xdp { .. }),
        }) as _
    };
    let tx_queue = |queue| Box::new(DeviceTxQueue { queue }) as _;
    let mut rx_queues: Vec<_> = rx.into_iter().map(rx_queue).collect();
    let mut tx_queues = tx.into_iter().map(tx_queue).collect();
    if device.guest().is_some() {
        (rx_queues, tx_queues) = guest::share(&device, rx_queues, tx_queues, env);
    }
    let verifies = device.plan().offloads.rx_checksum;
    let adopting = |queue| Adopting::around(queue, verifies, env);
    Ok(Opened {
        rx_queues: rx_queues.into_iter().map(adopting).collect(),
        tx_queues,
        link: Some(Box::new(device)),
        ..Opened::default()
    })
}

/// Why DPDK cannot have the NIC, if the kernel's driver for it is the reason.
fn binding_fault(devargs: &str) -> Option<String> {
    const SUITABLE: [&str; 5] = [
        "vfio-pci",
        "igb_uio",
        "uio_pci_generic",
        "mlx4_core",
        "mlx5_core",
    ];
    let address = devargs.split(',').next()?;
    let link = fs::read_link(format!("/sys/bus/pci/devices/{address}/driver")).ok();
    let driver = link.as_deref().and_then(Path::file_name);
    (!driver.is_some_and(|driver| SUITABLE.iter().any(|name| driver == *name))).then(|| {
        format!("no NIC at {address} is bound to vfio-pci; see `dpdk-devbind.py --status`")
    })
}

pub fn open_vhost(path: &str, role: Role, env: &PortEnv) -> Result<Opened> {
    clear_stale_socket(path, role)?;
    let (id, client) = (env.port.0, u8::from(role == Role::Client));
    let queues = Guest::MAX_QUEUES;
    open(
        &format!("net_vhost_{id},iface={path},client={client},queues={queues},tso=1"),
        Driver::Virtual,
        env,
    )
}

pub fn open_memif(path: &str, role: Role, env: &PortEnv) -> Result<Opened> {
    clear_stale_socket(path, role)?;
    // The driver takes no relative path.
    let path = std::path::absolute(path)?;
    let path = path.display();
    let role = if role == Role::Client {
        "client"
    } else {
        "server"
    };
    open(
        &format!(
            "net_memif_{},role={role},socket={path},socket-abstract=no",
            env.port.0
        ),
        Driver::Virtual,
        env,
    )
}

/// A server that was killed leaves its socket behind, and DPDK will not replace it.
fn clear_stale_socket(path: &str, role: Role) -> Result<()> {
    match (role, SocketFile::of(path.as_ref())) {
        (Role::Client, _) | (_, SocketFile::Nothing) => Ok(()),
        (_, SocketFile::OtherFile) => bail!("{path} exists and is not a socket"),
        (_, SocketFile::Stale) => {
            fs::remove_file(path).with_context(|| format!("cannot replace {path}"))
        }
        (_, SocketFile::Server) => {
            bail!("another process listens on {path}; add `,role=client` to connect to it")
        }
    }
}

/// It leaves the counting to [`Adopting`].
struct DeviceRxQueue {
    queue: weir_dpdk::RxQueue,
    unmarked_checksums: bool,
}

impl RxQueue for DeviceRxQueue {
    fn receive(&mut self, burst: &mut Vec<Mbuf>, _: &mut PortCounts) {
        self.queue.receive(burst);
        if self.unmarked_checksums {
            for frame in burst.iter_mut() {
                gso::finish_unmarked_checksum(frame.head_mut());
            }
        }
    }
}

struct DeviceTxQueue {
    queue: weir_dpdk::TxQueue,
}

impl TxQueue for DeviceTxQueue {
    fn send(&mut self, frames: &mut Vec<Mbuf>, _: Now) -> Result<(), TxError> {
        self.queue.transmit(frames).map_err(|unsent| match unsent {
            Unsent::Full => TxError::Full,
            Unsent::LinkDown => TxError::LinkDown,
            Unsent::Unfit => TxError::BadLength,
        })
    }

    fn takes(&mut self, frame: &Mbuf) -> bool {
        self.queue.takes(frame)
    }
}

impl PortLink for Arc<Device> {
    fn is_up(&self) -> bool {
        self.link_is_up()
    }

    fn missed(&self) -> u64 {
        Device::missed(self)
    }

    fn mac(&self) -> Option<[u8; 6]> {
        Some(Device::mac(self))
    }

    fn mtu(&self) -> Option<u32> {
        Some(Device::mtu(self).unwrap_or(STANDARD_MTU).into())
    }

    fn speed(&self) -> Option<Speed> {
        Device::speed(self)
    }

    fn driver(&self) -> Option<kernel::Driver> {
        Some(kernel::Driver {
            name: Device::driver(self).to_owned(),
            ..Default::default()
        })
    }

    fn reattach(&self) -> io::Result<bool> {
        self.recover();
        Ok(false)
    }

    fn set_up(&self, is_up: bool) -> io::Result<()> {
        let outcome = self.set_link(is_up).ok_or(io::ErrorKind::Unsupported)?;
        outcome.map_err(io::Error::other)
    }

    fn device_stats(&self) -> DeviceStats {
        self.stats()
    }

    fn failure(&self) -> Option<String> {
        Device::failure(self)
    }
}
