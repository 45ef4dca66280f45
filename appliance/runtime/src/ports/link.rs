//! The state of a port's link, as the control side sees it.

use std::io;
use std::time::Duration;

use weir_dpdk::DeviceStats;
use weir_dpdk::kernel::{Driver, Interface, Speed};

use super::BondLink;

/// How often a link is looked at, and [reattached](PortLink::reattach).
pub const LINK_INTERVAL: Duration = Duration::from_millis(250);

/// What the control side can ask of a port that has a far end.
pub trait PortLink: Send + Sync {
    fn is_up(&self) -> bool;
    /// Frames lost before a worker could see them.
    fn missed(&self) -> u64;
    fn mac(&self) -> Option<[u8; 6]>;

    /// The kernel interface that it is or was, unless that has gone to another namespace.
    fn interface(&self) -> Option<Interface> {
        None
    }

    fn mtu(&self) -> Option<u32> {
        self.interface()?.mtu().ok()
    }

    fn speed(&self) -> Option<Speed> {
        self.interface()?.speed()
    }

    fn driver(&self) -> Option<Driver> {
        self.interface()?.driver()
    }

    /// Has a tap that would outlast the port go with it.
    fn end_persistence(&self) -> io::Result<()> {
        Ok(())
    }

    /// What a DPDK device has counted. Its losses on receiving are part of [`missed`](Self::missed).
    fn device_stats(&self) -> DeviceStats {
        DeviceStats::default()
    }

    /// Why the port is out of service, link or no link, if it is.
    fn failure(&self) -> Option<String> {
        None
    }

    /// Takes up a kernel interface that has been deleted and is back, and tells whether there was
    /// one. A NIC that has been reset is started again.
    fn reattach(&self) -> io::Result<bool> {
        Ok(false)
    }

    /// Takes the link down so that the far end sees it, or brings it back.
    fn set_up(&self, _is_up: bool) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// The bond that it is.
    fn bond(&self) -> Option<&BondLink> {
        None
    }

    /// Stops receiving what the host itself sends on the interface.
    fn ignore_outgoing(&self) -> io::Result<()> {
        Ok(())
    }
}
