//! Starts a device again after a reset, and closes one that is being removed.

use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use dpdk_sys as sys;

use super::{Device, Probed, setup};
use crate::Error;

/// Between attempts to start a device whose physical function is still down.
const RETRY_INTERVAL: Duration = Duration::from_secs(2);

/// Whether a device can be used, link or no link.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Health {
    Running,
    Resetting,
    /// An attempt to start it has failed.
    Stopped {
        cause: String,
        retry_at: Instant,
    },
    Removed,
}

impl Device {
    /// Why the device is out of service, if it is.
    pub fn failure(&self) -> Option<String> {
        match &*self.health.lock() {
            Health::Running | Health::Resetting => None,
            Health::Stopped { cause, .. } => Some(format!("it was reset, and weir {cause}")),
            Health::Removed => Some("its device was removed".to_owned()),
        }
    }

    /// Acts on what has happened to the device. Call it now and then, on a thread that may wait
    /// for seconds. Its queues stay valid, and move nothing while it is out of service.
    pub fn recover(&self) {
        if self.setup.quirks.is_software {
            return;
        }
        let mut claim = self.port.lock();
        let Some(port) = claim.as_ref() else { return };
        // SAFETY: the port exists.
        let is_gone = unsafe { sys::rte_eth_dev_is_removed(port.id) } != 0;
        let health = self.health.lock().clone();
        if is_gone || self.events.is_removed.load(SeqCst) {
            tracing::error!("{} was removed, so weir has closed it", port.name);
            self.leave_service(Health::Removed);
            *claim = None;
        } else if let Health::Stopped { retry_at, .. } = health {
            if Instant::now() >= retry_at {
                self.restart(port);
            }
        } else if self.events.needs_reset.load(SeqCst) {
            tracing::warn!("{} was reset, so weir starts it again", port.name);
            self.leave_service(Health::Resetting);
            self.restart(port);
        }
    }

    fn leave_service(&self, health: Health) {
        *self.health.lock() = health;
        self.gates.iter().for_each(|gate| gate.bar());
    }

    fn restart(&self, port: &Probed) {
        self.events.needs_reset.store(false, SeqCst);
        match reset(port).and_then(|()| self.setup.start(port)) {
            Ok(()) => {
                tracing::info!("{} runs again", port.name);
                if self.is_shut.load(SeqCst)
                    && let Some(Err(error)) = setup::set_link(port.id, false)
                {
                    tracing::warn!("{}: {error}", port.name);
                }
                self.totals.lock().sums.resets += 1;
                self.gates.iter().for_each(|gate| gate.open());
                *self.health.lock() = Health::Running;
            }
            Err(error) => {
                let (cause, retry_at) = (error.to_string(), Instant::now() + RETRY_INTERVAL);
                let mut health = self.health.lock();
                if *health == Health::Resetting {
                    tracing::error!("{}: {cause}; weir keeps trying", port.name);
                }
                *health = Health::Stopped { cause, retry_at };
            }
        }
    }
}

/// A driver without a reset of its own, such as that of igb's VFs, resets its device as it starts.
fn reset(port: &Probed) -> Result<(), Error> {
    // SAFETY: the port exists, and the gates keep the workers off its queues.
    let status = unsafe {
        match sys::rte_eth_dev_reset(port.id) {
            status if status == -libc::ENOTSUP => sys::rte_eth_dev_stop(port.id),
            status => status,
        }
    };
    Error::check("reset the device", status)
}
