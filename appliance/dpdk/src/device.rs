//! An Ethernet device of DPDK: claimed by one port, and closed when its last queue goes.

use std::sync::{Mutex, PoisonError};

use dpdk_sys as sys;

use crate::eal::c_string;
use crate::{Eal, Error};

/// The ids that have a [`Device`]. DPDK's control calls are not thread-safe, so they hold this lock.
static OPEN: Mutex<Vec<u16>> = Mutex::new(Vec::new());

/// A started device.
#[derive(Debug)]
pub struct Device {
    pub(crate) id: u16,
}

impl Device {
    /// Fails unless a driver knows the name in `devargs`. The device is not touched.
    pub fn check_driver(_: Eal, devargs: &str) -> Result<(), Error> {
        const ACTION: &str = "open the device";
        let (devargs, mut parsed) = (c_string(ACTION, devargs)?, sys::rte_devargs::default());
        // SAFETY: DPDK has started, and what it has allocated for `parsed` is freed.
        let status = control(|_| unsafe {
            let status = sys::rte_devargs_parse(&mut parsed, devargs.as_ptr());
            sys::rte_devargs_reset(&mut parsed);
            status
        });
        (status == 0)
            .then_some(())
            .ok_or_else(|| Error::new(ACTION, "no DPDK driver accepted it"))
    }

    pub(crate) fn claim(devargs: &str) -> Result<Self, Error> {
        const ACTION: &str = "open the device";
        let name = c_string(ACTION, devargs.split(',').next().unwrap_or_default())?;
        let devargs = c_string(ACTION, devargs)?;
        control(|open| {
            let mut id = 0;
            // SAFETY: DPDK has started, and the strings and `id` outlive the calls.
            let found = unsafe {
                sys::rte_eth_dev_get_port_by_name(name.as_ptr(), &mut id) == 0
                    || sys::rte_dev_probe(devargs.as_ptr()) == 0
                        && sys::rte_eth_dev_get_port_by_name(name.as_ptr(), &mut id) == 0
            };
            if !found {
                return Err(Error::new(ACTION, "no DPDK driver accepted it"));
            }
            if open.contains(&id) {
                return Err(Error::new(ACTION, "another port has it already"));
            }
            open.push(id);
            Ok(Self { id })
        })
    }

    /// The frames that the device lost for want of room or buffers.
    pub fn missed(&self) -> u64 {
        let mut stats = sys::rte_eth_stats::default();
        // SAFETY: the device is open. On failure `stats` stays zero.
        control(|_| unsafe { sys::rte_eth_stats_get(self.id, &mut stats) });
        stats.imissed
    }

    /// Whether there is a cable, or a peer.
    pub fn link_is_up(&self) -> bool {
        // SAFETY: the device is open.
        control(|_| unsafe { sys::weir_link_is_up(self.id) }) == 1
    }

    /// The device's Ethernet address.
    pub fn mac(&self) -> [u8; 6] {
        let mut address = sys::rte_ether_addr::default();
        // SAFETY: the device is open. On failure `address` stays zero.
        control(|_| unsafe { sys::rte_eth_macaddr_get(self.id, &mut address) });
        address.addr_bytes
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        control(|open| {
            // SAFETY: every queue holds a reference to the device, so none is left.
            unsafe {
                sys::rte_eth_dev_stop(self.id);
                sys::rte_eth_dev_close(self.id);
            }
            open.retain(|&id| id != self.id);
        });
    }
}

pub(crate) fn control<T>(calls: impl FnOnce(&mut Vec<u16>) -> T) -> T {
    calls(&mut OPEN.lock().unwrap_or_else(PoisonError::into_inner))
}
