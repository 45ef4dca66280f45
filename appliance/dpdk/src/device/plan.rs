//! Works out a device's set-up from what its driver can do and what is asked of it.
//!
//! Nothing here calls DPDK, so the plan for any driver can be tested without its hardware.

use dpdk_sys as sys;

use super::config::{DeviceConfig, Offloads};
use super::info::DeviceInfo;
use super::quirks::{Quirks, Spreading};
use crate::{Error, Pool};

#[cfg(test)]
mod drivers;
#[cfg(test)]
mod tests;

const STANDARD_MTU: u16 = 1500;
/// That of the longest Ethernet frame that DPDK knows, which a peer in software can be expected to take.
const JUMBO_MTU: u16 = 16110;
/// An Ethernet header and two tags.
const LINK_HEADER_BYTES: u16 = 22;
const ONE_BUFFER_MTU: u16 = Pool::SEGMENT_BYTES as u16 - LINK_HEADER_BYTES;
/// The most [long buffers](DevicePlan::long_rx_buffer) in a queue. They hold more bytes than its short ones would.
const LONG_RX_BUFFERS: u16 = 1024;
const CRC_BYTES: u16 = 4;
/// A shorter frame stops the queue of an Intel NIC until it is reset.
const SHORTEST_FRAME: usize = 17;

/// How a device is set up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DevicePlan {
    /// It has this many receive queues, and as many send queues. virtio and netvsc open queues
    /// only in pairs, and would fill a receive queue that nobody polls.
    pub queue_pairs: u16,
    /// Those that were asked for and that it has.
    pub offloads: Offloads,
    /// Whether [`Offloads::tx_checksum`] covers the IPv4 header too.
    pub tx_ipv4_checksum: bool,
    /// The frames that it can send.
    pub tx_limits: TxLimits,
    pub(crate) rx_descriptors: u16,
    pub(crate) tx_descriptors: u16,
    /// The bytes of a buffer for any whole frame, if the device must receive into such. Its frames
    /// are then copied, so that those buffers need be no more than its queues hold.
    pub(crate) long_rx_buffer: Option<u16>,
    /// What the driver is told, if anything.
    pub(crate) mtu: Option<u16>,
    pub(crate) rss: Option<RssPlan>,
    pub(crate) rx_flags: u64,
    pub(crate) tx_flags: u64,
}

/// The frames that a device can send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TxLimits {
    /// A shorter frame is padded.
    pub min_len: usize,
    /// The longest frame on the wire, without its CRC.
    pub max_len: usize,
    /// The most buffers in a frame.
    pub max_segments: u16,
    /// The same for one that the device is to cut.
    pub max_tso_segments: u16,
}

impl TxLimits {
    pub(crate) const NONE: Self = Self {
        min_len: 0,
        max_len: usize::MAX,
        max_segments: u16::MAX,
        max_tso_segments: u16::MAX,
    };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct RssPlan {
    pub types: u64,
    /// From 23.11, ethdev refuses a key of any other length than the driver reports. With zero
    /// the driver keeps its own key.
    pub key_len: u8,
    /// Whether the device computes the hash that [`Rss`](crate::Rss) describes.
    pub is_exact: bool,
}

impl DevicePlan {
    pub(crate) fn new(
        info: &DeviceInfo,
        config: DeviceConfig,
        wanted: Offloads,
    ) -> Result<Self, Error> {
        let quirks = Quirks::of(&info.driver);
        let mtu = checked_mtu(info, quirks, config.mtu)?;
        let device_mtu = match quirks {
            _ if quirks.is_software => None,
            // weir then receives such a frame, and counts it when a port refuses it.
            _ if quirks.hides_oversized_frames => Some(info.largest_mtu()),
            _ => config.mtu,
        };
        let jumbo_mtu = device_mtu.filter(|&mtu| mtu > ONE_BUFFER_MTU);
        let long_rx_buffer = (jumbo_mtu.filter(|_| quirks.loses_scattered_frames))
            .map(|mtu| mtu + LINK_HEADER_BYTES + CRC_BYTES);
        let scatters = jumbo_mtu.is_some() && long_rx_buffer.is_none();
        let rx_buffers = long_rx_buffer.map_or(config.descriptors, |_| {
            config.descriptors.min(LONG_RX_BUFFERS)
        });
        let queue_pairs = queue_pairs(info, quirks, config);
        let rss = config.rss.filter(|_| queue_pairs > 1);
        let rss = rss.and_then(|_| RssPlan::new(info, quirks));
        let offloads = granted(info, rss, wanted);
        let chains = config.chains || offloads.tso || mtu > ONE_BUFFER_MTU;

        let tx_flags = info.tx_offloads
            & flags([
                (chains, sys::WEIR_TX_MULTI_SEGS),
                (offloads.tx_checksum, sys::WEIR_TX_L4_CKSUM),
                (offloads.tx_checksum, sys::WEIR_TX_IPV4_CKSUM),
                (offloads.tso, sys::WEIR_TX_TSO),
            ]);
        let rx_flags = info.rx_offloads
            & flags([
                (scatters, sys::WEIR_RX_SCATTER),
                (offloads.rx_checksum, sys::WEIR_RX_L4_CKSUM),
                (offloads.rx_checksum, sys::WEIR_RX_IPV4_CKSUM),
                (offloads.rss_hash, sys::WEIR_RX_RSS_HASH),
            ]);
        Ok(Self {
            queue_pairs,
            offloads,
            tx_ipv4_checksum: has(tx_flags, sys::WEIR_TX_IPV4_CKSUM),
            tx_limits: tx_limits(info, quirks, mtu, chains),
            rx_descriptors: rx_descriptors(quirks, rx_buffers, scatters),
            tx_descriptors: config.descriptors,
            long_rx_buffer,
            mtu: device_mtu,
            rss,
            rx_flags,
            tx_flags,
        })
    }
}

/// The MTU that is in force.
fn checked_mtu(info: &DeviceInfo, quirks: Quirks, wanted: Option<u16>) -> Result<u16, Error> {
    let (driver, least, most) = (&info.driver, info.min_mtu, info.largest_mtu());
    let most = most.max(if quirks.is_software { JUMBO_MTU } else { 0 });
    let chains = quirks.is_software
        || has(info.rx_offloads, sys::WEIR_RX_SCATTER)
            && has(info.tx_offloads, sys::WEIR_TX_MULTI_SEGS);
    let cause = match wanted {
        None => return Ok(STANDARD_MTU.min(most)),
        Some(mtu) if mtu > ONE_BUFFER_MTU && most > ONE_BUFFER_MTU && !chains => format!(
            "{driver} cannot chain buffers on this device, so it takes at most {ONE_BUFFER_MTU}, not {mtu}"
        ),
        Some(mtu) if !(least..=most).contains(&mtu) => {
            format!("{driver} takes {least} to {most} on this device, not {mtu}")
        }
        Some(mtu) => return Ok(mtu),
    };
    Err(Error::new("set the MTU", cause))
}

fn queue_pairs(info: &DeviceInfo, quirks: Quirks, config: DeviceConfig) -> u16 {
    let most = (info.max_rx_queues.min(info.max_tx_queues)).min(quirks.max_queues);
    let wanted = match quirks.spreading {
        Spreading::FarEnd => most,
        Spreading::Rss if config.rss.is_some() && RssPlan::new(info, quirks).is_none() => 1,
        Spreading::Rss | Spreading::RssOrOwn => config.rx_queues.min(config.tx_queues),
    };
    let pairs = wanted.min(most).max(1);
    if quirks.needs_power_of_two_queues {
        1 << pairs.ilog2()
    } else {
        pairs
    }
}

impl RssPlan {
    /// A device without the types for any IP packet, such as an i40e or an ENA, leaves TCP and UDP
    /// on its first queue unless it hashes their ports too. The key is symmetric, so a connection
    /// still keeps to one queue, from which its packets are handed to their worker in order.
    fn new(info: &DeviceInfo, quirks: Quirks) -> Option<Self> {
        let by_address = has(info.rss_types, sys::WEIR_RSS_ANY_IP);
        let with_ports = sys::WEIR_RSS_TCP | sys::WEIR_RSS_UDP | sys::WEIR_RSS_SCTP;
        let types = info.rss_types & flags([(true, sys::WEIR_RSS_IP), (!by_address, with_ports)]);
        (types != 0).then_some(Self {
            types,
            key_len: info.rss_key_len,
            is_exact: by_address && info.rss_key_len > 0 && !quirks.hashes_ports,
        })
    }
}

fn granted(info: &DeviceInfo, rss: Option<RssPlan>, wanted: Offloads) -> Offloads {
    let tx_checksum = wanted.tx_checksum && has(info.tx_offloads, sys::WEIR_TX_L4_CKSUM);
    let cuts = has(info.tx_offloads, sys::WEIR_TX_TSO | sys::WEIR_TX_MULTI_SEGS);
    let hashes = has(info.rx_offloads, sys::WEIR_RX_RSS_HASH) && rss.is_some_and(|it| it.is_exact);
    Offloads {
        rx_checksum: wanted.rx_checksum && has(info.rx_offloads, sys::WEIR_RX_L4_CKSUM),
        rss_hash: wanted.rss_hash && hashes,
        tx_checksum,
        tso: wanted.tso && tx_checksum && cuts,
    }
}

fn tx_limits(info: &DeviceInfo, quirks: Quirks, mtu: u16, chains: bool) -> TxLimits {
    // A driver that sets only the other limits of its rings, as cxgbe does, leaves zero in these.
    let limit = |segments| if segments == 0 { u16::MAX } else { segments };
    let limits = match quirks.is_software {
        true => TxLimits::NONE,
        false => TxLimits {
            min_len: SHORTEST_FRAME,
            max_len: usize::from(mtu) + usize::from(LINK_HEADER_BYTES),
            max_segments: limit(info.max_tx_segments),
            max_tso_segments: limit(info.max_tso_segments),
        },
    };
    if chains && (quirks.is_software || has(info.tx_offloads, sys::WEIR_TX_MULTI_SEGS)) {
        return limits;
    }
    TxLimits {
        max_segments: 1,
        max_tso_segments: 1,
        ..limits
    }
}

/// The pool was sized for `buffers` in each queue.
fn rx_descriptors(quirks: Quirks, buffers: u16, scatters: bool) -> u16 {
    match [quirks.rx_buffers, quirks.scattered_rx_buffers][usize::from(scatters)] {
        1 => buffers,
        each => 1 << (buffers / each).max(1).ilog2(),
    }
}

fn has(set: u64, all_of: u64) -> bool {
    set & all_of == all_of
}

fn flags<const N: usize>(choices: [(bool, u64); N]) -> u64 {
    let chosen = choices.into_iter().filter(|&(is_chosen, _)| is_chosen);
    chosen.fold(0, |set, (_, flags)| set | flags)
}
