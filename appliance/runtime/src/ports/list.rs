//! The switch's open ports, for the control side's threads.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use anyhow::Result;
use parking_lot::Mutex;
use weir_switch::PortId;

use super::port::Port;
use super::spec::PortSpec;
use super::thread::PortThread;

const READER_POLL: Duration = Duration::from_millis(1);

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

    pub fn specs(&self) -> Vec<PortSpec> {
        Vec::from_iter(self.ports.lock().iter().map(|port| port.spec.clone()))
    }

    pub fn insert(&self, port: Port) {
        let mut ports = self.ports.lock();
        let place = ports
            .partition_point(|other| (other.bridge, other.number) < (port.bridge, port.number));
        ports.insert(place, Arc::new(port));
    }

    /// Takes a port out of the list. It is open until it is given to [`close`](Self::close).
    pub fn remove(&self, id: PortId) -> Option<Arc<Port>> {
        let mut ports = self.ports.lock();
        let place = ports.iter().position(|port| port.id == id)?;
        Some(ports.remove(place))
    }

    /// Waits until no snapshot has the port, and closes its `queues` and then the port itself.
    pub fn close(&self, mut port: Arc<Port>, queues: impl Send + 'static) -> Result<()> {
        let port = loop {
            match Arc::try_unwrap(port) {
                Ok(port) => break port,
                Err(shared) => port = shared,
            }
            thread::sleep(READER_POLL);
        };
        self.thread.run(move || {
            drop(queues);
            port.close()
        })?
    }

    /// Call it when the workers have ended.
    pub fn close_all(&self) -> Result<()> {
        let ports = std::mem::take(&mut *self.ports.lock());
        let closed = ports.into_iter().map(|port| self.close(port, ()));
        closed.fold(Ok(()), Result::and)
    }
}
