//! The part of the port table that plain trunks do without: VLAN modes, patch ports, tunnels and their underlay.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{NormalSettings, Ports};
use crate::mirror::Mirrors;
use crate::{
    Counters, GuestSettings, PortError, PortId, PortKind, PortSettings, PriorityTags, TlvMap,
    TunnelPort, Underlay, VlanMode,
};

static PLAIN: PortSettings = PortSettings {
    kind: PortKind::Plain,
    vlans: VlanMode::Trunk(None),
    priority_tags: PriorityTags::Never,
    is_protected: false,
    bfd: None,
    guest: GuestSettings::NONE,
};

#[derive(Clone, Debug, Default)]
pub(super) struct Settings {
    /// By [`PortId::index`], up to the last port that has had any.
    by_port: Arc<Vec<PortSettings>>,
    have_vlan_modes: bool,
    have_tunnels: bool,
    have_bfd: bool,
    /// Whether `normal` has more to do than to send a frame on as it is.
    have_special_ports: bool,
    /// Present if there are any.
    mirrors: Option<Arc<Mirrors>>,
    normal: NormalSettings,
    /// Each patch port, with what has been sent to it.
    patches: Arc<BTreeMap<PortId, Arc<Counters>>>,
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
        let old = std::mem::replace(&mut by_port[id.index()], settings);
        self.have_vlan_modes = by_port
            .iter()
            .any(|port| (&port.vlans, port.priority_tags) != (&PLAIN.vlans, PLAIN.priority_tags));
        let is_special = |port: &PortSettings| {
            port.is_protected
                || port.bfd.is_some()
                || matches!(port.kind, PortKind::Tunnel(_) | PortKind::Patch { .. })
        };
        self.have_special_ports = self.have_vlan_modes || by_port.iter().any(is_special);
        self.have_bfd = by_port.iter().any(|port| port.bfd.is_some());
        self.have_tunnels = (by_port.iter()).any(|port| matches!(port.kind, PortKind::Tunnel(_)));
        match &by_port[id.index()].kind {
            kind if *kind == old.kind => return,
            PortKind::Patch { .. } => _ = Arc::make_mut(&mut self.patches).entry(id).or_default(),
            _ => _ = Arc::make_mut(&mut self.patches).remove(&id),
        }
        // The id may go to a port of another kind before the kernel is asked again.
        let underlay = Arc::make_mut(&mut self.underlay);
        underlay.endpoints.retain(|endpoint| endpoint.port != id);
        for path in underlay.paths.values_mut() {
            path.next_hop.take_if(|hop| hop.port == id);
        }
    }

    pub fn are(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.by_port, &other.by_port)
    }
}

impl Ports {
    /// What the port is.
    #[inline]
    pub fn settings(&self, id: PortId) -> &PortSettings {
        self.settings.by_port.get(id.index()).unwrap_or(&PLAIN)
    }

    /// Whether any port is other than a trunk of all VLANs.
    #[inline]
    pub(crate) fn have_vlan_modes(&self) -> bool {
        self.settings.have_vlan_modes
    }

    /// Whether `normal` sends every frame as it is, to whichever port it is for.
    #[inline]
    pub(crate) fn are_plain(&self) -> bool {
        !self.settings.have_special_ports && self.settings.mirrors.is_none()
    }

    /// How `normal` learns and forwards.
    #[inline]
    pub fn normal(&self) -> &NormalSettings {
        &self.settings.normal
    }

    pub(crate) fn set_normal(&mut self, normal: NormalSettings) {
        self.settings.normal = normal;
    }

    /// Present if there are any mirrors.
    #[inline]
    pub(crate) fn mirror_table(&self) -> Option<&Mirrors> {
        self.settings.mirrors.as_deref()
    }

    pub(crate) fn set_mirrors(&mut self, mirrors: Mirrors) {
        self.settings.mirrors = (!mirrors.entries.is_empty()).then(|| Arc::new(mirrors));
        self.update_mirrors();
    }

    /// Call it when a port has come or gone.
    pub(super) fn update_mirrors(&mut self) {
        if let Some(mut mirrors) = self.settings.mirrors.take() {
            Arc::make_mut(&mut mirrors).follow(self);
            self.settings.mirrors = Some(mirrors);
        }
    }

    /// The port, if it is a tunnel.
    #[inline]
    pub fn tunnel(&self, id: PortId) -> Option<&TunnelPort> {
        match &self.settings(id).kind {
            PortKind::Tunnel(tunnel) => Some(tunnel),
            _ => None,
        }
    }

    #[inline]
    pub(crate) fn have_tunnels(&self) -> bool {
        self.settings.have_tunnels
    }

    #[inline]
    pub(crate) fn have_bfd(&self) -> bool {
        self.settings.have_bfd
    }

    /// The settings of each port that leads to a guest.
    pub(crate) fn guests(&self) -> impl Iterator<Item = &GuestSettings> {
        (self.settings.by_port.iter().map(|port| &port.guest)).filter(|it| it.is_guest())
    }

    pub(crate) fn tunnels(&self) -> impl Iterator<Item = (PortId, &Arc<TunnelPort>)> {
        (self.settings.by_port.iter().enumerate()).filter_map(|(index, port)| match &port.kind {
            PortKind::Tunnel(tunnel) => Some((PortId::from_index(index), tunnel)),
            _ => None,
        })
    }

    /// Refuses a tunnel whose packets would be those of a port other than `own`.
    pub(super) fn check_tunnel(
        &self,
        new: &PortSettings,
        own: Option<PortId>,
    ) -> Result<(), PortError> {
        let PortKind::Tunnel(new) = &new.kind else {
            return Ok(());
        };
        let clashing = (self.tunnels()).find(|it| Some(it.0) != own && it.1.clashes_with(new));
        clashing.map_or(Ok(()), |(other, _)| {
            Err(PortError::TunnelTaken(self.names[other.index()].clone()))
        })
    }

    #[inline]
    pub(crate) fn is_patch(&self, id: PortId) -> bool {
        matches!(self.settings(id).kind, PortKind::Patch { .. })
    }

    #[inline]
    pub(crate) fn patch_count(&self) -> usize {
        self.settings.patches.len()
    }

    /// Each patch port, with the name of its peer.
    pub(crate) fn patches(&self) -> impl Iterator<Item = (PortId, &str)> {
        (self.settings.patches.keys()).filter_map(|&id| match &self.settings(id).kind {
            PortKind::Patch { peer } => Some((id, peer.as_str())),
            _ => None,
        })
    }

    pub(crate) fn patch_counters(&self, id: PortId) -> Option<&Arc<Counters>> {
        self.settings.patches.get(&id)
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
