//! What a port's link is like, as it was last read.
//!
//! To ask the kernel takes its one lock for all interfaces, and the database, the controllers and each scrape ask about
//! every port. So they are given this copy, which is read again when the kernel gives notice of a change.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use weir_dpdk::kernel::{Driver, Speed};

use super::link::PortLink;

static CHANGES: AtomicU64 = AtomicU64::new(0);

/// It grows whenever a port comes or goes, or has another status.
pub fn changes() -> u64 {
    CHANGES.load(Ordering::Acquire)
}

pub(super) fn note_change() {
    CHANGES.fetch_add(1, Ordering::AcqRel);
}

/// Whatever a port has not got, or does not tell, is `None`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct LinkStatus {
    /// Of a kernel interface, while it is in weir's namespace.
    pub ifindex: Option<i32>,
    /// As `ip link set up` sets it.
    pub is_admin_up: bool,
    pub is_up: bool,
    /// How often it has been seen to go up or down.
    pub resets: u64,
    pub speed: Option<Speed>,
    pub mtu: Option<u32>,
    pub mac: Option<[u8; 6]>,
    pub driver: Option<Arc<Driver>>,
}

impl LinkStatus {
    /// That of a port that has just been opened.
    pub(super) fn first(link: Option<&dyn PortLink>) -> Self {
        Self {
            resets: 0,
            ..Self::default().next(link)
        }
    }

    /// The present one, given that this was the last. A port without a link is always up.
    pub(super) fn next(&self, link: Option<&dyn PortLink>) -> Self {
        let is_up = link.is_none_or(PortLink::is_up);
        let interface = link.and_then(PortLink::interface);
        let mut next = Self {
            ifindex: interface.as_ref().and_then(|it| it.index().ok()),
            is_admin_up: (interface.as_ref()).is_none_or(|it| it.flags().is_ok_and(|it| it.up)),
            is_up,
            resets: self.resets + u64::from(is_up != self.is_up),
            mtu: link.and_then(PortLink::mtu),
            mac: link.and_then(PortLink::mac),
            ..self.clone()
        };
        // A NIC's driver may ask its firmware for these, which change only with the link.
        if self.driver.is_none() || (next.ifindex, is_up) != (self.ifindex, self.is_up) {
            next.speed = link.filter(|_| is_up).and_then(PortLink::speed);
            next.driver = link.and_then(PortLink::driver).map(Arc::new);
        }
        next
    }
}
