//! Notes what DPDK's own threads say of a port: that it must be reset, or is gone.
//!
//! A driver may not be stopped from its callback, so the notes are acted on later. The callbacks
//! are registered once, for all ports, and refer to nothing that is ever freed.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::ptr;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use dpdk_sys as sys;
use parking_lot::Mutex;

use super::guest::Guest;
use super::probe::Probed;
use crate::Error;

const PORTS: usize = sys::WEIR_MAX_PORTS as usize;
const EVENTS: [sys::rte_eth_event_type; 5] = [
    sys::RTE_ETH_EVENT_INTR_RESET,
    sys::RTE_ETH_EVENT_INTR_RMV,
    sys::RTE_ETH_EVENT_RECOVERY_FAILED,
    sys::RTE_ETH_EVENT_INTR_LSC,
    sys::RTE_ETH_EVENT_QUEUE_STATE,
];

static BY_PORT: [Events; PORTS] = [const { Events::new() }; PORTS];

#[derive(Debug)]
pub(super) struct Events {
    pub needs_reset: AtomicBool,
    pub is_removed: AtomicBool,
    is_vhost: AtomicBool,
    guest: Guest,
    /// VFIO asks for a device back by its name.
    name: Mutex<String>,
}

impl Events {
    const fn new() -> Self {
        Self {
            needs_reset: AtomicBool::new(false),
            is_removed: AtomicBool::new(false),
            is_vhost: AtomicBool::new(false),
            guest: Guest::new(),
            name: Mutex::new(String::new()),
        }
    }

    /// Forgets whatever had the port's id before. A guest can connect as soon as it is configured.
    pub fn watch(port: &Probed, is_vhost: bool) -> Result<&'static Self, Error> {
        register()?;
        let events = &BY_PORT[usize::from(port.id)];
        events.name.lock().clone_from(&port.name);
        events.needs_reset.store(false, SeqCst);
        events.is_removed.store(false, SeqCst);
        events.is_vhost.store(is_vhost, SeqCst);
        events.guest.clear();
        Ok(events)
    }

    #[inline]
    pub fn guest(&self) -> Option<&Guest> {
        self.is_vhost.load(SeqCst).then_some(&self.guest)
    }
}

fn register() -> Result<(), Error> {
    const ACTION: &str = "listen to the device";
    static IS_DONE: Mutex<bool> = Mutex::new(false);
    let mut is_done = IS_DONE.lock();
    if *is_done {
        return Ok(());
    }
    let (all, nothing) = (sys::WEIR_ALL_PORTS, ptr::null_mut());
    // SAFETY: the callbacks may be called from any thread, at any time.
    unsafe {
        for event in EVENTS {
            let status = sys::rte_eth_dev_callback_register(all, event, Some(of_port), nothing);
            Error::check(ACTION, status)?;
        }
        let status = sys::rte_dev_event_callback_register(ptr::null(), Some(of_device), nothing);
        Error::check(ACTION, status)?;
    }
    *is_done = true;
    Ok(())
}

pub(super) extern "C" fn of_port(
    id: u16,
    event: sys::rte_eth_event_type,
    _: *mut c_void,
    _: *mut c_void,
) -> c_int {
    let events = &BY_PORT[usize::from(id)];
    match (event, events.guest()) {
        (sys::RTE_ETH_EVENT_INTR_RESET, _) => events.needs_reset.store(true, SeqCst),
        (sys::RTE_ETH_EVENT_INTR_RMV | sys::RTE_ETH_EVENT_RECOVERY_FAILED, _) => {
            events.is_removed.store(true, SeqCst);
        }
        (sys::RTE_ETH_EVENT_QUEUE_STATE, Some(guest)) => guest.follow_queues(id),
        (sys::RTE_ETH_EVENT_INTR_LSC, Some(guest)) => guest.follow_link(id),
        _ => {}
    }
    0
}

/// The kernel holds up whoever unbinds or unplugs a NIC until it has been closed.
pub(super) unsafe extern "C" fn of_device(
    name: *const c_char,
    event: sys::rte_dev_event_type,
    _: *mut c_void,
) {
    if event == sys::RTE_DEV_EVENT_REMOVE {
        // SAFETY: DPDK passes the device's name.
        let name = unsafe { CStr::from_ptr(name) }.to_string_lossy();
        for events in BY_PORT.iter().filter(|events| *events.name.lock() == name) {
            events.is_removed.store(true, SeqCst);
        }
    }
}
