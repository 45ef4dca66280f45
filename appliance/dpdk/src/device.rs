//! An Ethernet device of DPDK: probed, planned, started, and given back when its last queue goes.

mod config;
mod events;
mod gate;
mod guest;
mod info;
mod plan;
mod probe;
mod quirks;
mod recovery;
mod setup;
mod stats;
#[cfg(test)]
pub(crate) mod tests;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use dpdk_sys as sys;
use parking_lot::Mutex;

pub use self::config::{DeviceConfig, Offloads, Rss};
use self::events::Events;
pub(crate) use self::gate::Gate;
pub use self::guest::Guest;
pub use self::plan::{DevicePlan, TxLimits};
pub use self::probe::Probed;
use self::recovery::Health;
use self::setup::Setup;
pub use self::stats::DeviceStats;
use self::stats::Totals;
use crate::kernel::Speed;
use crate::{Eal, Error, Mbuf, Pool, RxQueue, TxQueue};

/// A started device.
#[derive(Debug)]
pub struct Device {
    pub(crate) id: u16,
    /// What [`Device::link_is_up`] last found.
    pub(crate) had_link: AtomicBool,
    is_shut: AtomicBool,
    /// Empty once the device has been removed. Control calls for one port are not thread-safe.
    port: Mutex<Option<Probed>>,
    setup: Setup,
    mac: [u8; 6],
    events: &'static Events,
    /// One for each queue, or none if the device is never reset.
    gates: Vec<Arc<Gate>>,
    health: Mutex<Health>,
    totals: Mutex<Totals>,
    /// Frames that arrived in long buffers, and for which there were no others.
    uncopied: AtomicU64,
}

/// A device that has just been started, with each of its queues.
#[derive(Debug)]
pub struct Started {
    /// For the control side.
    pub device: Arc<Device>,
    /// Its receive queues.
    pub rx: Vec<RxQueue>,
    /// Its send queues.
    pub tx: Vec<TxQueue>,
}

impl Probed {
    /// Starts the port in promiscuous mode, with those of the `offloads` that it has.
    pub fn start(
        self,
        config: DeviceConfig,
        offloads: Offloads,
        pool: Pool,
    ) -> Result<Started, Error> {
        let setup = Setup::new(&self, config, offloads, pool)?;
        let (driver, plan) = (&setup.info.driver, setup.plan);
        tracing::debug!("{} has the driver {driver}: {plan:?}", self.name);
        let events = Events::watch(&self, driver == quirks::VHOST)?;
        setup.start(&self)?;
        if let Some(guest) = events.guest() {
            guest.read_features(self.id);
        }
        let mut address = sys::rte_ether_addr::default();
        // SAFETY: the port exists. On failure `address` stays zero.
        unsafe { sys::rte_eth_macaddr_get(self.id, &mut address) };

        let new_gates = || {
            let gate = |_| (!setup.quirks.is_software).then(Arc::default);
            Vec::from_iter((0..plan.queue_pairs).map(gate))
        };
        let (rx_gates, tx_gates) = (new_gates(), new_gates());
        let gates = rx_gates.iter().chain(&tx_gates).flatten().cloned();
        let device = Arc::new(Device {
            id: self.id,
            had_link: AtomicBool::new(true),
            is_shut: AtomicBool::new(false),
            port: Mutex::new(Some(self)),
            setup,
            mac: address.addr_bytes,
            events,
            gates: gates.collect(),
            health: Mutex::new(Health::Running),
            totals: Mutex::default(),
            uncopied: AtomicU64::new(0),
        });
        let rx = (0..).zip(rx_gates);
        let rx = rx.map(|(index, gate)| RxQueue::new(device.clone(), index, gate));
        let tx = (0..).zip(tx_gates);
        let tx = tx.map(|(index, gate)| TxQueue::new(device.clone(), index, gate));
        Ok(Started {
            rx: rx.collect(),
            tx: tx.collect(),
            device,
        })
    }
}

impl Device {
    /// [Probes](Device::probe) the device that `devargs` name, and starts it without offloads.
    pub fn open(
        eal: Eal,
        devargs: &str,
        config: DeviceConfig,
        pool: Pool,
    ) -> Result<Started, Error> {
        Self::probe(eal, devargs)?.start(config, Offloads::default(), pool)
    }

    /// How it was set up.
    #[inline]
    pub fn plan(&self) -> &DevicePlan {
        &self.setup.plan
    }

    /// The far end, if this is a vhost device.
    #[inline]
    pub fn guest(&self) -> Option<&Guest> {
        self.events.guest()
    }

    /// What the device has lost.
    pub fn stats(&self) -> DeviceStats {
        self.if_running(|id| self.totals.lock().read(id, self.setup.quirks.error_xstats));
        let mut stats = self.totals.lock().sums;
        stats.rx_missed += self.uncopied.load(Relaxed);
        stats
    }

    /// The frames that arrived and that the device lost, for any reason.
    pub fn missed(&self) -> u64 {
        let stats = self.stats();
        stats.rx_missed + stats.rx_errors
    }

    /// Whether it is in service, and there is a cable or a peer.
    pub fn link_is_up(&self) -> bool {
        // SAFETY: the port exists.
        let is_up = self.if_running(|id| unsafe { sys::weir_link_is_up(id) }) == Some(1);
        self.had_link.store(is_up, Relaxed);
        is_up
    }

    /// Nothing if the driver does not know.
    pub fn speed(&self) -> Option<Speed> {
        let mut is_full_duplex = false;
        // SAFETY: the port exists.
        let megabits =
            self.if_running(|id| unsafe { sys::weir_link_speed(id, &mut is_full_duplex) });
        Speed::of(megabits?, is_full_duplex)
    }

    /// The name of its driver.
    pub fn driver(&self) -> &str {
        &self.setup.info.driver
    }

    /// The MTU that it was asked to have, if any.
    pub fn mtu(&self) -> Option<u16> {
        self.setup.config.mtu
    }

    /// Takes the link down, so that the far end sees it, or brings it up. Gives `None` if the
    /// driver cannot. The choice holds across a reset.
    pub fn set_link(&self, is_up: bool) -> Option<Result<(), Error>> {
        self.is_shut.store(!is_up, Relaxed);
        let outcome = self.if_running(|id| setup::set_link(id, is_up));
        outcome.unwrap_or(Some(Ok(())))
    }

    /// The device's Ethernet address.
    pub fn mac(&self) -> [u8; 6] {
        self.mac
    }

    /// Replaces each frame from `first` on with a copy in the usual buffers. One that finds none is missed.
    #[inline(never)]
    pub(crate) fn copy_from_long_buffers(&self, frames: &mut Vec<Mbuf>, first: usize) {
        let is_lost = |frame: &mut Mbuf| {
            let copy = frame.copy_to(self.setup.pool);
            copy.map(|copy| *frame = copy).is_none()
        };
        let lost = frames.extract_if(first.., is_lost).count();
        if lost > 0 {
            self.uncopied.fetch_add(lost as u64, Relaxed);
        }
    }

    /// A reset can hold the port for seconds, and those who only ask do not wait for it.
    fn if_running<T>(&self, call: impl FnOnce(u16) -> T) -> Option<T> {
        let is_running = || *self.health.lock() == Health::Running;
        let port = is_running().then(|| self.port.lock())?;
        let port = port.as_ref().filter(|_| is_running())?;
        Some(call(port.id))
    }
}
