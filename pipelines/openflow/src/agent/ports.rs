//! Ports that come, go and change, and what peers are told of that.

use bytes::BufMut;
use weir_measure::Timestamp;
use weir_switch::{OfPort, PortError, PortId, Ports};

use super::Agent;
use crate::Datapath;
use crate::session::Event;
use crate::wire::reply;

/// OpenFlow's reasons for a port status.
#[derive(Clone, Copy)]
enum Reason {
    Add = 0,
    Delete = 1,
    Modify = 2,
}

impl<D: Datapath> Agent<D> {
    /// Adds a port as [`Tables::add_port`](weir_switch::Tables::add_port) does. The datapath must
    /// be able to send on it already.
    pub fn add_port(
        &mut self,
        name: &str,
        number: Option<OfPort>,
        now: Timestamp,
    ) -> Result<PortId, PortError> {
        self.announce_ports();
        let id = self.tables.add_port(name, number)?;
        let ports = self.tables.ports().clone();
        self.ports_added.insert(id, now);
        if let Some((saved, number)) = self.saved.as_mut().zip(ports.number(id)) {
            saved.note_new_port(name, number, &mut self.tables, now);
        }
        self.is_published = false;
        self.commit(now);
        self.announce_port(Reason::Add, id, &ports);
        Ok(id)
    }

    /// Removes a port as [`Tables::remove_port`](weir_switch::Tables::remove_port) does.
    pub fn remove_port(&mut self, id: PortId, now: Timestamp) -> Result<(), PortError> {
        let ports = self.tables.ports().clone();
        self.tables.remove_port(id)?;
        self.ports_added.remove(&id);
        self.is_published = false;
        self.commit(now);
        self.announce_port(Reason::Delete, id, &ports);
        Ok(())
    }

    /// Tells of each port whose state has changed.
    pub(super) fn announce_ports(&mut self) {
        let ports = self.tables.ports().clone();
        let known = std::mem::replace(&mut self.ports, self.datapath.ports());
        for (id, ..) in ports.iter() {
            if known.get(id.index()) != self.ports.get(id.index()) {
                self.announce_port(Reason::Modify, id, &ports);
            }
        }
    }

    fn announce_port(&mut self, reason: Reason, id: PortId, ports: &Ports) {
        if let Some((number, &state)) = ports.number(id).zip(self.ports.get(id.index())) {
            self.announce(Event::PortStatus, reason as u8, |out| {
                out.put_u64((reason as u64) << 56);
                reply::put_port(out, number, &ports.names()[id.index()], &state);
            });
        }
    }
}
