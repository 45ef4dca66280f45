//! Changes of the ports, and the tables that follow from the ports alone.

use weir_measure::Timestamp;

use super::Tables;
use crate::{
    Action, Flow, OfPort, Origin, PortConfig, PortError, PortId, PortSettings, Ports, TlvMap,
    Underlay,
};

fn standard_flow(ports: &Ports) -> Flow {
    let way_out = match ports.count() {
        0..=2 if !ports.have_vlan_modes() => OfPort::FLOOD,
        _ => OfPort::NORMAL,
    };
    Flow {
        priority: 0,
        actions: vec![Action::Output(way_out)],
        ..Flow::default()
    }
}

impl Tables {
    /// What a switch does without a flow file: one port only listens, two are a wire, and more, or any
    /// with VLANs, are a learning switch. It is one table-miss flow, which follows the ports until a
    /// controller replaces or deletes it.
    pub fn standard(ports: Ports, now: Timestamp) -> Self {
        let flow = standard_flow(&ports);
        let mut tables = Self {
            is_standard: true,
            ..Self::empty(ports)
        };
        (tables.add_flow(flow, Origin::File, now)).expect("empty tables take a plain flow");
        tables
    }

    /// Adds a port, as [`Ports::add`] does. It may get the id of a removed port, so no frame from
    /// that one may still be waiting when these tables are installed.
    pub fn add_port(&mut self, name: &str, number: Option<OfPort>) -> Result<PortId, PortError> {
        self.add_port_with(name, number, PortSettings::default())
    }

    /// The same for a port that is not a plain trunk.
    pub fn add_port_with(
        &mut self,
        name: &str,
        number: Option<OfPort>,
        settings: PortSettings,
    ) -> Result<PortId, PortError> {
        let id = self.ports.add_with(name, number, settings)?;
        self.follow_port_count();
        Ok(id)
    }

    /// Removes a port, and with it the addresses learnt there. Frames that came in by it are
    /// dropped from then on. As in Open vSwitch, the flows that name its number stay.
    pub fn remove_port(&mut self, id: PortId) -> Result<(), PortError> {
        self.ports.remove(id)?;
        self.follow_port_count();
        Ok(())
    }

    fn follow_port_count(&mut self) {
        let flow = standard_flow(&self.ports);
        if self.is_standard
            && let Some(old) = self.counterpart(&flow)
            && old.origin == Origin::File
            && old.flow != flow
        {
            (self.add_flow(flow, Origin::File, old.created)).expect("it takes another's place");
        }
        self.history.forget();
    }

    /// Gives a port this configuration, for the frames that wait too.
    pub fn configure_port(&mut self, id: PortId, config: PortConfig) -> Result<(), PortError> {
        self.ports.configure(id, config)?;
        self.history.forget();
        Ok(())
    }

    /// Which Geneve options the `tun_metadata` fields stand for.
    pub fn tlv_map(&self) -> TlvMap {
        self.ports.tlv_map()
    }

    /// Puts another map in its place.
    pub fn set_tlv_map(&mut self, map: TlvMap) {
        self.ports.set_tlv_map(map);
        self.history.forget();
    }

    /// Takes up what the kernel says of the tunnels' network, and tells whether that is news. Paths are
    /// looked up for each frame, so only a change of the host's own addresses costs the megaflows.
    pub fn set_underlay(&mut self, underlay: Underlay) -> bool {
        let is_news = *self.ports.underlay() != underlay;
        if self.ports.underlay().endpoints != underlay.endpoints {
            self.history.forget();
        }
        self.ports.set_underlay(underlay);
        is_news
    }

    /// Notes whether a port has a link, and tells whether that can change any frame's way. Only a
    /// `bundle` or a bucket that watches reads it, so otherwise a link that flaps costs no megaflow.
    pub fn set_link(&mut self, id: PortId, is_up: bool) -> bool {
        let matters = self.ports.set_link(id, is_up)
            && (self.bundle_flows > 0
                || (self.groups().flat_map(|entry| &entry.group.buckets))
                    .any(|bucket| bucket.watched_port().is_some()));
        if matters {
            self.history.forget();
        }
        matters
    }
}
