//! Changes of the ports, and the tables that follow from the ports alone.

use weir_measure::Timestamp;

use super::Tables;
use crate::mirror::{Direction, Mirrors};
use crate::record::Dependency;
use crate::{
    Action, Flow, Mirror, NormalSettings, OfPort, Origin, PortConfig, PortError, PortId,
    PortSettings, Ports, TlvMap, TooManyMirrors, Underlay,
};

fn standard_flow(ports: &Ports) -> Flow {
    let needs_normal = ports.have_vlan_modes() || ports.mirror_table().is_some();
    let way_out = match ports.count() {
        0..=2 if !needs_normal => OfPort::FLOOD,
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
    /// with VLANs or a mirror, are a learning switch. It is one table-miss flow, which follows the ports until a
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
        self.touch_port(id);
        self.follow_port_count();
        Ok(id)
    }

    /// The same with an id that [no bridge has](crate::Bridges::id_for).
    pub fn add_port_as(
        &mut self,
        id: PortId,
        name: &str,
        number: Option<OfPort>,
        settings: PortSettings,
    ) -> Result<(), PortError> {
        self.ports.add_as(id, name, number, settings)?;
        self.touch_port(id);
        self.follow_port_count();
        Ok(())
    }

    /// Gives a port other settings, for the frames that wait too.
    pub fn change_port(&mut self, id: PortId, settings: PortSettings) -> Result<(), PortError> {
        self.ports.change(id, settings)?;
        self.touch_port(id);
        self.follow_port_count();
        Ok(())
    }

    /// Removes a port, and with it the addresses learnt there. Frames that came in by it are
    /// dropped from then on. As in Open vSwitch, the flows that name its number stay.
    pub fn remove_port(&mut self, id: PortId) -> Result<(), PortError> {
        self.touch_port(id);
        self.ports.remove(id)?;
        self.follow_port_count();
        Ok(())
    }

    /// Notes a change of a port, if there is one with this id.
    fn touch_port(&mut self, id: PortId) {
        if let Some(number) = self.ports.number(id) {
            for changed in [
                Dependency::Port(number),
                Dependency::Link(number),
                Dependency::Ports,
            ] {
                self.history.touch(changed);
            }
        }
    }

    /// An output to a port that has one of the host's addresses may end a tunnel.
    fn touch_tunnel_ends(&mut self) {
        let ends = self.ports.underlay().endpoints.iter();
        for number in ends.filter_map(|end| self.ports.number(end.port)) {
            self.history.touch(Dependency::Port(number));
        }
        self.history.touch(Dependency::Ports);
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
        // A lone port has a reason of its own for its drops.
        if self.ports.count() <= 2 {
            self.history.forget();
        }
    }

    /// Gives a port this configuration, for the frames that wait too.
    pub fn configure_port(&mut self, id: PortId, config: PortConfig) -> Result<(), PortError> {
        self.ports.configure(id, config)?;
        self.touch_port(id);
        Ok(())
    }

    /// Says how `normal` learns and forwards. That is read for each frame, so it concerns no megaflow.
    pub fn set_normal(&mut self, settings: NormalSettings) {
        self.ports.set_normal(settings);
    }

    /// Puts these in the place of the bridge's mirrors. A megaflow knows only whether a port is selected at all.
    pub fn set_mirrors(&mut self, mirrors: Vec<Mirror>) -> Result<(), TooManyMirrors> {
        let old = self.ports.clone();
        let mirrors = Mirrors::new(
            mirrors,
            old.mirror_table(),
            &self.shared.datapath.mirror_bits,
        )?;
        self.ports.set_mirrors(mirrors);
        let is_selected = |ports: &Ports, id| {
            [Direction::In, Direction::Out].map(|it| ports.mirrors_of(id, it) != 0)
        };
        for id in old.ids() {
            if is_selected(&old, id) != is_selected(&self.ports, id) {
                self.touch_port(id);
            }
        }
        self.follow_port_count();
        Ok(())
    }

    /// Which Geneve options the `tun_metadata` fields stand for.
    pub fn tlv_map(&self) -> TlvMap {
        *self.ports.tlv_map()
    }

    /// Puts another map in its place.
    pub fn set_tlv_map(&mut self, map: TlvMap) {
        self.ports.set_tlv_map(map);
        for (id, number, _) in self.ports.iter() {
            if self.ports.tunnel(id).is_some() {
                self.history.touch(Dependency::Port(number));
            }
        }
        self.history.touch(Dependency::Ports);
    }

    /// Takes up what the kernel says of the tunnels' network, and tells whether that is news. Paths are
    /// looked up for each frame, so only a change of the host's own addresses concerns megaflows.
    pub fn set_underlay(&mut self, underlay: Underlay) -> bool {
        let is_news = *self.ports.underlay() != underlay;
        let have_ends_changed = self.ports.underlay().endpoints != underlay.endpoints;
        if have_ends_changed {
            self.touch_tunnel_ends();
        }
        self.ports.set_underlay(underlay);
        if have_ends_changed {
            self.touch_tunnel_ends();
        }
        is_news
    }

    /// Notes what a port's BFD session has found, and tells whether that is news.
    pub fn set_bfd_forwarding(&mut self, id: PortId, is_forwarding: bool) -> bool {
        let is_news = self.ports.set_bfd_forwarding(id, is_forwarding);
        if let Some(number) = self.ports.number(id).filter(|_| is_news) {
            self.history.touch(Dependency::Link(number));
        }
        is_news
    }

    /// Notes whether a port has a link, and tells whether that can change any frame's way. Only a
    /// `bundle` or a bucket that watches reads it, so otherwise workers need not hear of a link that flaps.
    pub fn set_link(&mut self, id: PortId, is_up: bool) -> bool {
        let is_news = self.ports.set_link(id, is_up);
        if let Some(number) = self.ports.number(id).filter(|_| is_news) {
            self.history.touch(Dependency::Link(number));
        }
        is_news
            && (self.bundle_flows > 0
                || (self.groups().flat_map(|entry| &entry.group.buckets))
                    .any(|bucket| bucket.watched_port().is_some()))
    }
}
