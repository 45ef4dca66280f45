//! What a driver reports of its device.

use std::ffi::CStr;

use dpdk_sys as sys;

use crate::Error;

/// The parts of `rte_eth_dev_info` that a plan depends on. The sets of flags are DPDK's.
#[derive(Clone, Debug)]
pub(crate) struct DeviceInfo {
    pub driver: String,
    pub max_rx_queues: u16,
    pub max_tx_queues: u16,
    pub min_mtu: u16,
    pub max_mtu: u16,
    /// With the headers and the CRC.
    pub max_rx_frame: u32,
    pub rx_offloads: u64,
    pub tx_offloads: u64,
    pub rss_types: u64,
    pub rss_key_len: u8,
    pub max_tx_segments: u16,
    pub max_tso_segments: u16,
    pub reports_removal: bool,
}

impl DeviceInfo {
    pub fn of(id: u16) -> Result<Self, Error> {
        let info = query(id)?;
        // SAFETY: ethdev has pointed these at the driver's name and at the port's flags.
        let (driver, flags) = unsafe { (CStr::from_ptr(info.driver_name), *info.dev_flags) };
        Ok(Self {
            driver: driver.to_string_lossy().into_owned(),
            max_rx_queues: info.max_rx_queues,
            max_tx_queues: info.max_tx_queues,
            min_mtu: info.min_mtu,
            max_mtu: info.max_mtu,
            max_rx_frame: info.max_rx_pktlen,
            rx_offloads: info.rx_offload_capa,
            tx_offloads: info.tx_offload_capa,
            rss_types: info.flow_type_rss_offloads,
            rss_key_len: info.hash_key_size,
            max_tx_segments: info.tx_desc_lim.nb_mtu_seg_max,
            max_tso_segments: info.tx_desc_lim.nb_seg_max,
            reports_removal: flags & sys::WEIR_DEV_INTR_RMV != 0,
        })
    }

    /// The largest MTU that ethdev lets through. Many drivers report only the longest frame.
    pub fn largest_mtu(&self) -> u16 {
        const HEADER_AND_CRC: u32 = 18;
        if self.max_mtu != u16::MAX && self.max_rx_frame > self.max_mtu.into() {
            return self.max_mtu;
        }
        let fitting = self.max_rx_frame.saturating_sub(HEADER_AND_CRC);
        fitting.min(self.max_mtu.into()) as u16
    }
}

pub(super) fn query(id: u16) -> Result<sys::rte_eth_dev_info, Error> {
    let mut info = sys::rte_eth_dev_info::default();
    // SAFETY: ethdev checks the id, and `info` outlives the call.
    let status = unsafe { sys::rte_eth_dev_info_get(id, &mut info) };
    Error::check("query the device", status).map(|()| info)
}
