//! Finds the ethdev port that devargs name, and gives its device back when no port of it is in use.

use std::ffi::{CStr, CString};
use std::iter;
use std::ptr::NonNull;

use dpdk_sys as sys;
use parking_lot::Mutex;

use super::info;
use crate::eal::c_string;
use crate::{Device, Eal, Error};

const ACTION: &str = "open the device";
const UNKNOWN: &str = "no DPDK driver accepted it";

/// The ports that have a [`Probed`], each with the name of its device. DPDK's lists of devices are
/// not thread-safe, so whatever reads or changes them holds this lock.
static CLAIMED: Mutex<Vec<(u16, String)>> = Mutex::new(Vec::new());

/// A port that is claimed, and has yet to be [started](Probed::start).
#[derive(Debug)]
pub struct Probed {
    pub(super) id: u16,
    /// The name of its device, which for a NIC is the PCI address.
    pub(super) name: String,
    device: NonNull<sys::rte_device>,
}

// SAFETY: `device` is used only under the lock of `CLAIMED`.
unsafe impl Send for Probed {}

impl Device {
    /// Fails unless a driver knows the name in `devargs`. The device is not touched.
    pub fn check_driver(_: Eal, devargs: &str) -> Result<(), Error> {
        let (devargs, mut parsed) = (c_string(ACTION, devargs)?, sys::rte_devargs::default());
        let _lists = CLAIMED.lock();
        // SAFETY: DPDK has started, and what it has allocated for `parsed` is freed.
        let status = unsafe {
            let status = sys::rte_devargs_parse(&mut parsed, devargs.as_ptr());
            sys::rte_devargs_reset(&mut parsed);
            status
        };
        (status == 0)
            .then_some(())
            .ok_or_else(|| Error::new(ACTION, UNKNOWN))
    }

    /// Claims the port that `devargs` name, creating its device first if need be. If a PCI function
    /// has several ports, each call claims the first that is free.
    pub fn probe(_: Eal, devargs: &str) -> Result<Probed, Error> {
        let (whole, selector) = (c_string(ACTION, devargs)?, selector(devargs)?);
        let mut claimed = CLAIMED.lock();
        let mut ports = ports_of(&selector);
        // SAFETY: DPDK has started, and copies the string.
        if ports.is_empty() && unsafe { sys::rte_dev_probe(whole.as_ptr()) } == 0 {
            ports = ports_of(&selector);
        }
        let is_free = |id: &&u16| claimed.iter().all(|(taken, _)| taken != *id);
        let id = *ports
            .iter()
            .find(is_free)
            .ok_or_else(|| match ports.len() {
                0 => Error::new(ACTION, UNKNOWN),
                1 => Error::new(ACTION, "another port has it already"),
                all => Error::new(ACTION, format!("all its {all} ports are in use already")),
            })?;
        let device = NonNull::new(info::query(id)?.device);
        let device = device.ok_or_else(|| Error::new(ACTION, UNKNOWN))?;
        // SAFETY: the device of a port is live, and has a name.
        let name = unsafe { CStr::from_ptr(sys::rte_dev_name(device.as_ptr())) };
        let name = name.to_string_lossy().into_owned();
        if let Some(place) = ports.iter().position(|&port| port == id)
            && ports.len() > 1
        {
            tracing::info!("{name} has {} ports; took port {}", ports.len(), place + 1);
        }
        claimed.push((id, name.clone()));
        Ok(Probed { id, name, device })
    }
}

impl Drop for Probed {
    /// A port that is closed comes back only with its device, so it is just stopped while another
    /// port of the device is in use.
    fn drop(&mut self) {
        let mut claimed = CLAIMED.lock();
        claimed.retain(|&(id, _)| id != self.id);
        // SAFETY: no queue of the port is in use, and the device is removed with the last claim.
        let status = unsafe {
            sys::rte_eth_dev_stop(self.id);
            if claimed.iter().any(|(_, name)| *name == self.name) {
                return;
            }
            let device = self.device.as_ptr();
            let from = |id| Some(sys::rte_eth_find_next_of(id, device)).filter(is_a_port);
            for id in iter::successors(from(0), |id| from(id + 1)) {
                sys::rte_eth_dev_close(id);
            }
            sys::rte_dev_remove(device)
        };
        if let Err(error) = Error::check("give up the device", status) {
            tracing::warn!("{}: {error}", self.name);
        }
    }
}

fn is_a_port(id: &u16) -> bool {
    *id < sys::WEIR_MAX_PORTS
}

/// The part of `devargs` that tells ports apart.
fn selector(devargs: &str) -> Result<CString, Error> {
    let mut parts = devargs.split(',');
    let name = parts.next().into_iter();
    let representor = parts.filter(|part| part.starts_with("representor="));
    c_string(ACTION, &Vec::from_iter(name.chain(representor)).join(","))
}

/// mlx4, nfp and cxgbe give their ports other names than the PCI address, so those are found by
/// their device. Not every other bus can be searched in that way.
fn ports_of(selector: &CStr) -> Vec<u16> {
    let (mut id, mut ports) = (0, sys::rte_dev_iterator::default());
    // SAFETY: DPDK has started. The iterator frees what it holds as it ends.
    unsafe {
        if !selector.to_bytes().contains(&b':') {
            let status = sys::rte_eth_dev_get_port_by_name(selector.as_ptr(), &mut id);
            return Vec::from_iter((status == 0).then_some(id));
        }
        if sys::rte_eth_iterator_init(&mut ports, selector.as_ptr()) != 0 {
            return Vec::new();
        }
        iter::from_fn(|| Some(sys::rte_eth_iterator_next(&mut ports)).filter(is_a_port)).collect()
    }
}
