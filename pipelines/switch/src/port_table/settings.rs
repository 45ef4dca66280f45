//! The part of the port table that plain trunks do without: VLAN modes, tunnels and their underlay.

use std::sync::Arc;

use super::Ports;
use crate::tunnel::Receivers;
use crate::{PortId, PortKind, PortSettings, TlvMap, TunnelPort, Underlay, VlanMode};

static PLAIN: PortSettings = PortSettings {
    kind: PortKind::Plain,
    vlans: VlanMode::Trunk(None),
};

#[derive(Clone, Debug, Default)]
pub(super) struct Settings {
    /// By [`PortId::index`], up to the last port that has had any.
    by_port: Arc<Vec<PortSettings>>,
    have_vlan_modes: bool,
    /// Present if there is a tunnel port.
    receivers: Option<Arc<Receivers>>,
    underlay: Arc<Underlay>,
    tlv_map: TlvMap,
}

impl Settings {
    pub fn set(&mut self, id: PortId, settings: PortSettings) {
        if *self.by_port.get(id.index()).unwrap_or(&PLAIN) == settings {
            return;
        }
        let by_port = Arc::make_mut(&mut self.by_port);
        by_port.resize_with(by_port.len().max(id.index() + 1), PortSettings::default);
        by_port[id.index()] = settings;
        self.have_vlan_modes = by_port.iter().any(|port| port.vlans != PLAIN.vlans);
        let receivers = Receivers::new(self.tunnels());
        self.receivers = (!receivers.services.is_empty()).then(|| Arc::new(receivers));
        // The id may go to a port of another kind before the kernel is asked again.
        let underlay = Arc::make_mut(&mut self.underlay);
        underlay.endpoints.retain(|endpoint| endpoint.port != id);
        for path in underlay.paths.values_mut() {
            path.next_hop.take_if(|hop| hop.port == id);
        }
    }

    fn tunnels(&self) -> impl Iterator<Item = (PortId, &Arc<TunnelPort>)> {
        (self.by_port.iter().enumerate()).filter_map(|(index, port)| match &port.kind {
            PortKind::Tunnel(tunnel) => Some((PortId::from_index(index), tunnel)),
            _ => None,
        })
    }
}

impl Ports {
    /// What the port was added with.
    #[inline]
    pub fn settings(&self, id: PortId) -> &PortSettings {
        self.settings.by_port.get(id.index()).unwrap_or(&PLAIN)
    }

    /// Whether any port is other than a trunk of all VLANs.
    #[inline]
    pub(crate) fn have_vlan_modes(&self) -> bool {
        self.settings.have_vlan_modes
    }

    /// The port, if it is a tunnel.
    #[inline]
    pub fn tunnel(&self, id: PortId) -> Option<&TunnelPort> {
        match &self.settings(id).kind {
            PortKind::Tunnel(tunnel) => Some(tunnel),
            _ => None,
        }
    }

    /// Present if there is a tunnel port.
    #[inline]
    pub(crate) fn tunnel_receivers(&self) -> Option<&Receivers> {
        self.settings.receivers.as_deref()
    }

    pub(super) fn clashing_tunnel(&self, new: &PortSettings) -> Option<PortId> {
        let PortKind::Tunnel(new) = &new.kind else {
            return None;
        };
        Some(self.settings.tunnels().find(|it| it.1.clashes_with(new))?.0)
    }

    /// What is known of the tunnels' network.
    #[inline]
    pub fn underlay(&self) -> &Underlay {
        &self.settings.underlay
    }

    pub(crate) fn set_underlay(&mut self, underlay: Underlay) {
        self.settings.underlay = Arc::new(underlay);
    }

    #[inline]
    pub(crate) fn tlv_map(&self) -> &TlvMap {
        &self.settings.tlv_map
    }

    /// Says which Geneve options the `tun_metadata` fields stand for.
    pub fn set_tlv_map(&mut self, map: TlvMap) {
        self.settings.tlv_map = map;
    }
}
