//! The switch's open ports, for the control side's threads.

use std::io;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use parking_lot::Mutex;
use weir_dpdk::kernel::Interface;
use weir_switch::PortId;

use super::port::Port;
use super::spec::PortSpec;
use super::status;
use super::thread::PortThread;
use crate::{netlink, stop};

const READER_POLL: Duration = Duration::from_millis(1);

/// What becomes of the tap of a port that persists, when the port closes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Taps {
    Keep,
    Delete,
}

pub struct PortList {
    /// In order of bridge and number.
    ports: Mutex<Vec<Arc<Port>>>,
    pub thread: PortThread,
}

impl PortList {
    pub fn new(ports: Vec<Port>, thread: PortThread) -> Self {
        let list = Self {
            ports: Mutex::default(),
            thread,
        };
        ports.into_iter().for_each(|port| list.insert(port));
        list
    }

    /// The ports, in order of bridge and number. A deleted port cannot close while this is held.
    pub fn snapshot(&self) -> Vec<Arc<Port>> {
        self.ports.lock().clone()
    }

    /// It grows whenever a port comes or goes, or has another [status](Port::status), and with any
    /// change of the kernel's interfaces.
    pub fn changes(&self) -> u64 {
        status::changes()
    }

    /// For a change that the list cannot see.
    pub fn note_change(&self) {
        status::note_change();
    }

    /// Only for a kernel interface. A DPDK device takes its MTU as it opens.
    pub fn set_mtu(&self, port: &Arc<Port>, mtu: u16) -> Result<()> {
        if port.status().mtu == Some(mtu.into()) {
            return Ok(());
        }
        (self.change_interface(port, move |interface| interface.set_mtu(mtu)))
            .with_context(|| format!("cannot set the MTU of {} to {mtu}", port.name))
    }

    /// Only for a kernel interface.
    pub fn set_mac(&self, port: &Arc<Port>, mac: [u8; 6]) -> Result<()> {
        if port.status().mac == Some(mac) {
            return Ok(());
        }
        (self.change_interface(port, move |interface| {
            netlink::set_mac(interface.index()?, mac)
        }))
        .with_context(|| format!("cannot set the MAC address of {}", port.name))
    }

    fn change_interface(
        &self,
        port: &Arc<Port>,
        change: impl FnOnce(&Interface) -> io::Result<()> + Send + 'static,
    ) -> Result<()> {
        let port = port.clone();
        self.thread.run(move || {
            change(
                &port
                    .interface()
                    .context("it is no interface of this namespace")?,
            )?;
            port.refresh();
            Ok(())
        })?
    }

    pub fn specs(&self) -> Vec<PortSpec> {
        Vec::from_iter(self.ports.lock().iter().map(|port| port.spec.clone()))
    }

    pub fn insert(&self, port: Port) {
        let mut ports = self.ports.lock();
        let place = ports
            .partition_point(|other| (other.bridge, other.number) < (port.bridge, port.number));
        ports.insert(place, Arc::new(port));
        status::note_change();
    }

    /// Takes a port out of the list. It is open until it is given to [`close`](Self::close).
    pub fn remove(&self, id: PortId) -> Option<Arc<Port>> {
        let mut ports = self.ports.lock();
        let place = ports.iter().position(|port| port.id == id)?;
        status::note_change();
        Some(ports.remove(place))
    }

    /// Waits until no snapshot has the port, and closes its `queues` and then the port itself.
    pub fn close(
        &self,
        mut port: Arc<Port>,
        queues: impl Send + 'static,
        taps: Taps,
    ) -> Result<()> {
        let port = loop {
            match Arc::try_unwrap(port) {
                Ok(port) => break port,
                Err(shared) => port = shared,
            }
            thread::sleep(READER_POLL);
        };
        self.thread.run(move || {
            if taps == Taps::Delete {
                port.end_persistence();
            }
            drop(queues);
            port.close()
        })?
    }

    /// Call it when the workers have ended.
    pub fn close_all(&self) -> Result<()> {
        let ports = std::mem::take(&mut *self.ports.lock());
        let taps = if stop::wants_cleanup() {
            Taps::Delete
        } else {
            Taps::Keep
        };
        let closed = ports.into_iter().map(|port| self.close(port, (), taps));
        closed.fold(Ok(()), Result::and)
    }
}
