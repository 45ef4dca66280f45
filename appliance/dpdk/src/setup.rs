//! Configures a device and its queues, and starts it.

use std::ptr;
use std::sync::Arc;

use dpdk_sys as sys;

use crate::device::control;
use crate::{Device, Eal, Error, Pool, RxQueue, TxQueue};

/// How a device is to be set up.
#[derive(Clone, Copy, Debug)]
pub struct DeviceConfig {
    /// The receive queues wanted. The device may have fewer, and has one if it cannot do `rss`.
    pub rx_queues: u16,
    /// The send queues wanted. The device may have fewer.
    pub tx_queues: u16,
    /// The frames that each queue should hold.
    pub descriptors: u16,
    /// The largest IP packet to accept, if not the device's default.
    pub mtu: Option<u16>,
    /// Whether chains will be sent. NICs send faster without.
    pub chains: bool,
    /// How to spread frames over the receive queues, if that is weir's to say.
    pub rss: Option<Rss>,
}

/// Receive-side scaling on IP addresses.
#[derive(Clone, Copy, Debug)]
pub struct Rss {
    /// The Toeplitz key is these bytes over and over.
    pub key: [u8; 2],
    /// The queue for an entry of the redirection table, given the entry and the number of queues.
    pub queue_of: fn(usize, usize) -> usize,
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

impl Device {
    /// Starts the device that `devargs` names, creating it first if need be, in promiscuous mode.
    pub fn open(_: Eal, devargs: &str, config: DeviceConfig, pool: Pool) -> Result<Started, Error> {
        let device = Arc::new(Self::claim(devargs)?);
        let (rx_queues, tx_queues) = control(|_| start(device.id, config, pool))?;
        let rx = (0..rx_queues)
            .map(|index| RxQueue {
                device: device.clone(),
                index,
            })
            .collect();
        let tx = (0..tx_queues)
            .map(|index| TxQueue {
                device: device.clone(),
                index,
            })
            .collect();
        Ok(Started { device, rx, tx })
    }
}

/// Gives the numbers of receive and send queues.
fn start(id: u16, config: DeviceConfig, pool: Pool) -> Result<(u16, u16), Error> {
    let mut info = sys::rte_eth_dev_info::default();
    // SAFETY: the device exists.
    Error::check("query the device", unsafe {
        sys::rte_eth_dev_info_get(id, &mut info)
    })?;

    let hashed_fields = info.flow_type_rss_offloads & sys::WEIR_RSS_IP;
    let can_spread = config.rss.is_none() || hashed_fields != 0;
    let rx_queues =
        config
            .rx_queues
            .min(info.max_rx_queues)
            .min(if can_spread { u16::MAX } else { 1 });
    let tx_queues = config.tx_queues.min(info.max_tx_queues);
    let rss = config.rss.filter(|_| rx_queues > 1);

    let mut conf = sys::rte_eth_conf::default();
    conf.rxmode.mtu = config.mtu.unwrap_or(0).into();
    if config.chains {
        conf.rxmode.offloads = info.rx_offload_capa & sys::WEIR_RX_SCATTER;
        conf.txmode.offloads = info.tx_offload_capa & sys::WEIR_TX_MULTI_SEGS;
    }
    // DPDK keeps the pointer to the key, so the key is leaked.
    if let Some(rss) = rss {
        let key = rss
            .key
            .repeat(usize::from(info.hash_key_size.max(40) / 2))
            .leak();
        conf.rxmode.mq_mode = sys::RTE_ETH_MQ_RX_RSS;
        conf.rx_adv_conf.rss_conf.rss_hf = hashed_fields;
        conf.rx_adv_conf.rss_conf.rss_key = key.as_mut_ptr();
        conf.rx_adv_conf.rss_conf.rss_key_len = key.len() as u8;
    }

    let (mut rx_size, mut tx_size) = (config.descriptors, config.descriptors);
    // SAFETY: the calls come in the order that DPDK prescribes, before any queue is handed out.
    // A null queue configuration asks for the driver's default, and the pool is never freed.
    unsafe {
        Error::check(
            "configure the device",
            sys::rte_eth_dev_configure(id, rx_queues, tx_queues, &conf),
        )?;
        Error::check(
            "size the queues",
            sys::rte_eth_dev_adjust_nb_rx_tx_desc(id, &mut rx_size, &mut tx_size),
        )?;
        let socket = sys::rte_eth_dev_socket_id(id) as u32;
        for queue in 0..rx_queues {
            Error::check(
                "set up a receive queue",
                sys::rte_eth_rx_queue_setup(
                    id,
                    queue,
                    rx_size,
                    socket,
                    ptr::null(),
                    pool.0.as_ptr(),
                ),
            )?;
        }
        for queue in 0..tx_queues {
            Error::check(
                "set up a send queue",
                sys::rte_eth_tx_queue_setup(id, queue, tx_size, socket, ptr::null()),
            )?;
        }
        Error::check("start the device", sys::rte_eth_dev_start(id))?;
        // Virtual devices have no filter, and some of them say so by refusing.
        optional(
            "receive frames for other addresses",
            sys::rte_eth_promiscuous_enable(id),
        )?;
        if let Some(mtu) = config.mtu {
            optional("set the MTU", sys::rte_eth_dev_set_mtu(id, mtu))?;
        }
    }
    if let Some(rss) = rss {
        redirect(id, rss, info.reta_size, rx_queues);
    }
    Ok((rx_queues, tx_queues))
}

fn optional(action: &'static str, status: i32) -> Result<(), Error> {
    if status == -libc::ENOTSUP {
        Ok(())
    } else {
        Error::check(action, status)
    }
}

/// Workers pass on frames that reach the wrong one, so a refusal costs only speed.
fn redirect(id: u16, rss: Rss, entries: u16, queues: u16) {
    const GROUP: usize = sys::RTE_ETH_RETA_GROUP_SIZE as usize;
    let mut groups: Vec<_> = (0..usize::from(entries).div_ceil(GROUP))
        .map(|group| sys::rte_eth_rss_reta_entry64 {
            mask: u64::MAX,
            reta: std::array::from_fn(|entry| {
                (rss.queue_of)(group * GROUP + entry, queues.into()) as u16
            }),
        })
        .collect();
    // SAFETY: `groups` covers `entries` entries.
    let status = unsafe { sys::rte_eth_dev_rss_reta_update(id, groups.as_mut_ptr(), entries) };
    if let Err(error) = Error::check("set the RSS table", status) {
        tracing::debug!("{error}");
    }
}
