//! Ports that come, go and change, and what peers are told of that.

use bytes::BufMut;
use weir_measure::Timestamp;
use weir_switch::{
    Mirror, NormalSettings, OfPort, PortConfig, PortError, PortId, PortSettings, Ports,
    TooManyMirrors, Underlay,
};

use super::Agent;
use crate::Datapath;
use crate::wire::ports::{PortMod, put_port};
use crate::wire::subscriptions::Event;
use crate::wire::{Decoded, ErrorCode, Heading, Type, kind};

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
        self.add_port_with(name, number, PortSettings::default(), now)
    }

    /// The same for a port that is not a plain trunk.
    pub fn add_port_with(
        &mut self,
        name: &str,
        number: Option<OfPort>,
        settings: PortSettings,
        now: Timestamp,
    ) -> Result<PortId, PortError> {
        self.follow_ports(now);
        let id = self.tables.add_port_with(name, number, settings)?;
        self.take_up_port(id, name, now);
        Ok(id)
    }

    /// The same with an id that [no bridge has](weir_switch::Bridges::id_for).
    pub fn add_port_as(
        &mut self,
        id: PortId,
        name: &str,
        number: Option<OfPort>,
        settings: PortSettings,
        now: Timestamp,
    ) -> Result<(), PortError> {
        self.follow_ports(now);
        self.tables.add_port_as(id, name, number, settings)?;
        self.take_up_port(id, name, now);
        Ok(())
    }

    /// Gives a port other settings.
    pub fn change_port(
        &mut self,
        id: PortId,
        settings: PortSettings,
        now: Timestamp,
    ) -> Result<(), PortError> {
        if *self.tables.ports().settings(id) != settings {
            let was_bfd_down = self.tables.ports().is_bfd_down(id);
            self.tables.change_port(id, settings)?;
            self.is_published = false;
            self.commit(now);
            if self.tables.ports().is_bfd_down(id) != was_bfd_down {
                self.announce_port(Reason::Modify, id, &self.tables.ports().clone());
            }
        }
        Ok(())
    }

    /// Gives the bridge these mirrors, and these settings of `normal`, which are in force even after an error.
    pub fn set_bridging(
        &mut self,
        mirrors: Vec<Mirror>,
        normal: NormalSettings,
        now: Timestamp,
    ) -> Result<(), TooManyMirrors> {
        self.tables.set_normal(normal);
        let outcome = self.tables.set_mirrors(mirrors);
        self.is_published = false;
        self.commit(now);
        outcome
    }

    /// Publishes whether BFD finds that each of these ports can forward.
    pub fn set_bfd_forwarding(&mut self, findings: &[(PortId, bool)], now: Timestamp) {
        let is_news = |it: &&(PortId, bool)| self.tables.set_bfd_forwarding(it.0, it.1);
        let changed = Vec::from_iter(findings.iter().filter(is_news));
        self.is_published &= changed.is_empty();
        self.commit(now);
        let ports = self.tables.ports().clone();
        (changed.iter()).for_each(|it| self.announce_port(Reason::Modify, it.0, &ports));
    }

    fn take_up_port(&mut self, id: PortId, name: &str, now: Timestamp) {
        let is_up = self.ports.get(id.index()).is_some_and(|state| state.is_up);
        self.tables.set_link(id, is_up);
        let ports = self.tables.ports().clone();
        self.ports_added.insert(id, now);
        if let Some((saved, number)) = self.saved.as_mut().zip(ports.number(id))
            && saved.note_new_port(name, number, &mut self.tables, now)
        {
            self.updates.lose_track();
        }
        self.is_published = false;
        self.commit(now);
        self.announce_port(Reason::Add, id, &ports);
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

    /// Publishes what the kernel says of the tunnels' network, if that is news.
    pub fn set_underlay(&mut self, underlay: Underlay, now: Timestamp) {
        if self.tables.set_underlay(underlay) {
            self.is_published = false;
            self.commit(now);
        }
    }

    /// The port that a request means.
    pub(super) fn port_of(&self, request: &PortMod) -> Decoded<PortId> {
        let id = (self.tables.ports().id(request.port)).ok_or(ErrorCode::PortUnknown)?;
        match self.ports.get(id.index()).map(|state| state.mac) == Some(request.mac) {
            true => Ok(id),
            false => Err(ErrorCode::PortAddress),
        }
    }

    pub(super) fn modify_port(&mut self, request: PortMod, now: Timestamp) -> Decoded<()> {
        self.follow_ports(now);
        let id = self.port_of(&request)?;
        let old = self.tables.ports().config(id);
        let new = old.changed(request.config, request.mask);
        if new != old {
            (self.tables.configure_port(id, new)).map_err(|_| ErrorCode::PortUnknown)?;
            self.is_published = false;
            self.commit(now);
        }
        // An interface may be down though no peer has said so.
        if request.mask.has(PortConfig::DOWN) {
            self.datapath.shut(id, new.has(PortConfig::DOWN));
        }
        if !self.follow_ports(now).contains(&id) && new != old {
            self.announce_port(Reason::Modify, id, &self.tables.ports().clone());
        }
        Ok(())
    }

    /// Tells the tables and the peers of each port whose state has changed, and gives those ports.
    pub(super) fn follow_ports(&mut self, now: Timestamp) -> Vec<PortId> {
        let (ports, mut changed) = (self.tables.ports().clone(), Vec::new());
        let known = std::mem::replace(&mut self.ports, self.datapath.ports());
        for (id, ..) in ports.iter() {
            let state = self.ports.get(id.index());
            if state.is_some_and(|state| self.tables.set_link(id, state.is_up)) {
                self.is_published = false;
            }
            changed.extend((known.get(id.index()) != state).then_some(id));
        }
        self.commit(now);
        (changed.iter()).for_each(|&id| self.announce_port(Reason::Modify, id, &ports));
        changed
    }

    fn announce_port(&mut self, reason: Reason, id: PortId, ports: &Ports) {
        if let Some((number, &state)) = ports.number(id).zip(self.ports.get(id.index())) {
            self.announce(
                Event::PortStatus,
                |_| reason as u8,
                |out, dialect| {
                    let version = dialect.version;
                    Heading::event(version, Type::Plain(kind::PORT_STATUS)).put(out, |out| {
                        out.put_u64((reason as u64) << 56);
                        put_port(out, version, ports, number, &state);
                    });
                },
            );
        }
    }
}
