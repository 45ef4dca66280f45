//! What each kind of port is given when it is opened, and what it gives back.

use std::any::Any;

use weir_dpdk::kernel::Capabilities;
use weir_dpdk::{Eal, Mbuf, Offloads, Pool};
use weir_switch::PortId;

use super::link::PortLink;
use super::queue::{ReceiveOnly, RxQueue, TxQueue};
use super::replay::Unpaced;
use crate::backpressure::WhenFull;
use crate::clock::Clock;
use crate::spool::Spooler;

/// The circumstances in which a port is opened.
#[derive(Clone, Copy)]
pub struct PortEnv {
    pub eal: Eal,
    pub pool: Pool,
    pub workers: usize,
    pub mtu: Option<u16>,
    /// What a NIC is asked to do.
    pub nic_offloads: Offloads,
    pub when_full: WhenFull,
    /// The clock of packets.
    pub clock: Clock,
    /// Whether what the host itself sends on an interface is received too. A tap watches that, and
    /// a switch must not forward what is already on its way out.
    pub sees_outgoing: bool,
    pub port: PortId,
}

#[derive(Default)]
pub(super) struct Opened {
    pub rx_queues: Vec<Box<dyn RxQueue>>,
    pub tx_queues: Vec<Box<dyn TxQueue>>,
    pub link: Option<Box<dyn PortLink>>,
    /// A capture that is read as fast as it goes, together with the other such captures.
    pub unpaced: Option<Unpaced>,
    pub recorder: Option<Spooler<Mbuf>>,
    pub privileges: Capabilities,
    /// Last, so that it is dropped after the device.
    pub guard: Option<Box<dyn Any + Send>>,
}

impl Opened {
    pub fn receive_only(mut self) -> Self {
        self.tx_queues.fill_with(|| Box::new(ReceiveOnly));
        self
    }

    pub fn with_guard(self, guard: impl Any + Send) -> Self {
        Self {
            guard: Some(Box::new((self.guard, guard))),
            ..self
        }
    }

    pub fn with_privileges(self, privileges: Capabilities) -> Self {
        Self {
            privileges: self.privileges | privileges,
            ..self
        }
    }
}
