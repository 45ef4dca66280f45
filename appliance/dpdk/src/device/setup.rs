//! Carries out a plan: configures a port and its queues, and starts it.

use std::ptr;

use dpdk_sys as sys;
use parking_lot::Mutex;
use weir_switch::MAX_BURST;

use super::config::{DeviceConfig, Offloads, Rss};
use super::info::{self, DeviceInfo};
use super::plan::DevicePlan;
use super::probe::Probed;
use super::quirks::Quirks;
use crate::{Error, Pool};

/// All that it takes to start a port, at first and after a reset.
#[derive(Debug)]
pub(super) struct Setup {
    pub info: DeviceInfo,
    pub quirks: Quirks,
    pub plan: DevicePlan,
    pub config: DeviceConfig,
    /// That of the frames that the device gives.
    pub pool: Pool,
    /// That of the buffers in its receive queues.
    rx_pool: Pool,
}

impl Setup {
    pub fn new(
        port: &Probed,
        config: DeviceConfig,
        offloads: Offloads,
        pool: Pool,
    ) -> Result<Self, Error> {
        let info = DeviceInfo::of(port.id)?;
        let (quirks, plan) = (
            Quirks::of(&info.driver),
            DevicePlan::new(&info, config, offloads)?,
        );
        Ok(Self {
            rx_pool: long_rx_buffers(port.id, &plan, quirks, pool.node())?.unwrap_or(pool),
            quirks,
            plan,
            info,
            config,
            pool,
        })
    }

    /// The port is stopped, and no queue of it is in use.
    pub fn start(&self, port: &Probed) -> Result<(), Error> {
        self.configure(port.id)?;
        self.set_up_queues(port.id)?;
        // ENA, gve, mlx4 and cxgbe take the MTU from this call alone. Others refuse it once they
        // have started, and nfp before it has its queues.
        if let Some(mtu) = self.plan.mtu {
            // SAFETY: the port is configured.
            let status = unsafe { sys::rte_eth_dev_set_mtu(port.id, mtu) };
            if status != -libc::ENOTSUP {
                Error::check("set the MTU", status)?;
            }
        }
        // SAFETY: the port and all its queues are set up.
        Error::check("start the device", unsafe {
            sys::rte_eth_dev_start(port.id)
        })?;
        self.open_filters(port);
        // Workers pass on frames that reach the wrong one, so a refusal costs only speed.
        if let Some(rss) = self.config.rss.filter(|_| self.plan.rss.is_some())
            && let Err(error) = self.redirect(port.id, rss)
        {
            tracing::debug!("{}: {error}", port.name);
        }
        Ok(())
    }

    fn configure(&self, id: u16) -> Result<(), Error> {
        let (plan, mut conf) = (&self.plan, sys::rte_eth_conf::default());
        conf.rxmode.mtu = plan.mtu.unwrap_or(0).into();
        conf.rxmode.offloads = plan.rx_flags;
        conf.txmode.offloads = plan.tx_flags;
        conf.intr_conf.set_rmv(self.info.reports_removal.into());
        if let Some((planned, rss)) = plan.rss.zip(self.config.rss) {
            let hash = &mut conf.rx_adv_conf.rss_conf;
            conf.rxmode.mq_mode = sys::RTE_ETH_MQ_RX_RSS;
            hash.rss_hf = planned.types;
            hash.rss_key_len = planned.key_len;
            if planned.key_len > 0 {
                hash.rss_key = key_of(rss.key).as_ptr().cast_mut();
            }
        }
        // SAFETY: the port is stopped. DPDK copies `conf`, and only reads the key.
        Error::check("configure the device", unsafe {
            sys::rte_eth_dev_configure(id, plan.queue_pairs, plan.queue_pairs, &conf)
        })
    }

    fn set_up_queues(&self, id: u16) -> Result<(), Error> {
        let (mut rx_size, mut tx_size) = (self.plan.rx_descriptors, self.plan.tx_descriptors);
        let pool = self.rx_pool.0.as_ptr();
        // SAFETY: the port is configured. A null configuration asks for the driver's default, and
        // the pool is never freed.
        unsafe {
            let status = sys::rte_eth_dev_adjust_nb_rx_tx_desc(id, &mut rx_size, &mut tx_size);
            Error::check("size the queues", status)?;
            let node = sys::rte_eth_dev_socket_id(id) as u32;
            for queue in 0..self.plan.queue_pairs {
                let status =
                    sys::rte_eth_rx_queue_setup(id, queue, rx_size, node, ptr::null(), pool);
                Error::check("set up a receive queue", status)?;
                let status = sys::rte_eth_tx_queue_setup(id, queue, tx_size, node, ptr::null());
                Error::check("set up a send queue", status)?;
            }
        }
        Ok(())
    }

    /// A device that refuses, as a cloud's NIC or an untrusted VF does, still serves its own address.
    fn open_filters(&self, Probed { id, name, .. }: &Probed) {
        // SAFETY: the port has started.
        let (unicast, multicast) = unsafe {
            (
                sys::rte_eth_promiscuous_enable(*id),
                sys::rte_eth_allmulticast_enable(*id),
            )
        };
        if unicast == -libc::ENOTSUP && self.quirks.may_lack_a_filter {
            return;
        }
        if let Err(error) = Error::check("turn on promiscuous mode", unicast) {
            tracing::warn!("{name} receives no frames for other addresses than its own: {error}");
        }
        // Where there is no such mode, the promiscuous one covers multicast.
        if multicast != -libc::ENOTSUP
            && let Err(error) = Error::check("turn on all-multicast mode", multicast)
        {
            tracing::warn!("{name} may receive no multicast frames: {error}");
        }
    }

    fn redirect(&self, id: u16, rss: Rss) -> Result<(), Error> {
        const GROUP: usize = sys::RTE_ETH_RETA_GROUP_SIZE as usize;
        // vmxnet3 and mlx5 know the size of their table only now, and mlx4 has none.
        let entries = info::query(id)?.reta_size;
        if entries == 0 {
            return Ok(());
        }
        let (wanted, queues) = (self.config.rx_queues.into(), self.plan.queue_pairs);
        let queue_of = |entry| (rss.queue_of)(entry, wanted) as u16 % queues;
        let mut groups: Vec<_> = (0..usize::from(entries).div_ceil(GROUP))
            .map(|group| sys::rte_eth_rss_reta_entry64 {
                mask: u64::MAX,
                reta: std::array::from_fn(|entry| queue_of(group * GROUP + entry)),
            })
            .collect();
        // SAFETY: `groups` covers `entries` entries.
        Error::check("set the RSS table", unsafe {
            sys::rte_eth_dev_rss_reta_update(id, groups.as_mut_ptr(), entries)
        })
    }
}

/// The pool for a device that must receive into long buffers. The next device with this id and plan gets it too.
fn long_rx_buffers(
    id: u16,
    plan: &DevicePlan,
    quirks: Quirks,
    node: Option<u16>,
) -> Result<Option<Pool>, Error> {
    let Some(bytes) = plan.long_rx_buffer else {
        return Ok(None);
    };
    let in_queue = u32::from(plan.rx_descriptors * quirks.rx_buffers) + MAX_BURST as u32;
    let buffers = u32::from(plan.queue_pairs) * in_queue;
    let pool = Pool::of_long_buffers(
        &format!("rx{id}-{buffers}x{bytes}"),
        buffers,
        bytes,
        0,
        node,
    );
    pool.map(Some).map_err(|_| {
        let mib = (buffers as usize * usize::from(bytes)).div_ceil(1 << 20);
        let cause = format!("they need {mib} MiB more of hugepages, or of --eal '-m MIB'");
        Error::new("make buffers for jumbo frames", cause)
    })
}

pub(super) fn set_link(id: u16, is_up: bool) -> Option<Result<(), Error>> {
    // SAFETY: the port has started.
    let status = unsafe {
        match is_up {
            true => sys::rte_eth_dev_set_link_up(id),
            false => sys::rte_eth_dev_set_link_down(id),
        }
    };
    (status != -libc::ENOTSUP).then(|| Error::check("set the link", status))
}

/// DPDK keeps the pointer to a key, so each is made once, as long as any can be, and stays.
fn key_of(pattern: [u8; 2]) -> &'static [u8] {
    static KEYS: Mutex<Vec<&[u8]>> = Mutex::new(Vec::new());
    let mut keys = KEYS.lock();
    if let Some(key) = keys.iter().find(|key| key.starts_with(&pattern)) {
        return key;
    }
    let key = pattern.repeat(usize::from(u8::MAX).div_ceil(2)).leak();
    keys.push(key);
    key
}
