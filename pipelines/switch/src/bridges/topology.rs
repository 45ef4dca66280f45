//! What follows from the ports of all bridges together.

use std::collections::BTreeMap;

use ahash::HashMap;

use crate::tunnel::Receivers;
use crate::{BridgeId, Policy, PortId, Tables};

#[derive(Debug)]
pub(super) struct Topology {
    bridges: Vec<BridgeId>,
    /// By [`PortId::index`].
    owners: Vec<Option<BridgeId>>,
    /// Of the patch ports that have one.
    pub peers: BTreeMap<PortId, PortId>,
    pub receivers: Option<Receivers>,
    pub has_guests: bool,
    pub strictest_policy: Option<Policy>,
}

impl Topology {
    pub fn of(bridges: &[&Tables]) -> Self {
        let mut owners = Vec::new();
        for bridge in bridges {
            for port in bridge.ports().ids() {
                owners.resize(owners.len().max(port.index() + 1), None);
                owners[port.index()] = Some(bridge.bridge());
            }
        }
        let receivers = Receivers::new(bridges.iter().flat_map(|it| it.ports().tunnels()));
        let guests = || bridges.iter().flat_map(|it| it.ports().guests());
        Self {
            has_guests: guests().next().is_some(),
            strictest_policy: guests().filter_map(|it| it.policy).max(),
            bridges: bridges.iter().map(|it| it.bridge()).collect(),
            owners,
            peers: peers_in(bridges),
            receivers: (!receivers.services.is_empty()).then_some(receivers),
        }
    }

    #[inline]
    pub fn owner(&self, port: PortId) -> Option<BridgeId> {
        *self.owners.get(port.index())?
    }

    pub fn lowest_vacant_id(&self) -> PortId {
        let vacant = self.owners.iter().position(Option::is_none);
        PortId::from_index(vacant.unwrap_or(self.owners.len()))
    }

    /// An upcall reads no more of it than this, apart from the owners of ports that it depends on.
    pub fn is_like(&self, other: &Self) -> bool {
        let services = [self, other].map(|it| it.receivers.as_ref().map(|it| &it.services));
        self.bridges == other.bridges
            && self.peers == other.peers
            && self.has_guests == other.has_guests
            && services[0] == services[1]
    }
}

fn peers_in(bridges: &[&Tables]) -> BTreeMap<PortId, PortId> {
    let mut by_names = HashMap::default();
    for ports in bridges.iter().map(|it| it.ports()) {
        for (port, peer) in ports.patches() {
            by_names.insert((&*ports.names()[port.index()], peer), port);
        }
    }
    let pair = |(&(name, peer), &port)| Some((port, *by_names.get(&(peer, name))?));
    let pairs = by_names.iter().filter_map(pair);
    pairs.filter(|(port, peer)| port != peer).collect()
}
