//! Ports that lead to guests: their names, how they are to be inspected, and which network each is in.
//!
//! Tenants reuse each other's addresses, and under distributed routing the two directions of a connection have
//! different tunnel keys and cross different logical switches. What they share on a hypervisor is the ports of its
//! guests, so a connection is told from others by the networks of those.

use std::fmt;
use std::str::FromStr;

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::bits::Context;
use crate::extract::ether;
use crate::{Action, BridgeId, Field, OfPort, OrFlow, PortId, Tables, VlanMode};

/// How a port's traffic is inspected. The later is the stricter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Policy {
    /// Not at all.
    Off,
    /// Rules only raise alerts.
    Ids,
    /// Packets wait for their verdict.
    Ips,
}

impl Policy {
    const ALL: [Self; 3] = [Self::Off, Self::Ids, Self::Ips];

    fn name(self) -> &'static str {
        match self {
            Self::Off => "off",
            Self::Ids => "ids",
            Self::Ips => "ips",
        }
    }
}

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// A word that is no [`Policy`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a port is inspected as off, ids or ips")]
pub struct PolicyError;

impl FromStr for Policy {
    type Err = PolicyError;

    fn from_str(word: &str) -> Result<Self, PolicyError> {
        let is_meant = |policy: &Self| word.eq_ignore_ascii_case(policy.name());
        Self::ALL.into_iter().find(is_meant).ok_or(PolicyError)
    }
}

/// What inspection is told of a port.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct GuestSettings {
    /// The name of its logical port.
    pub iface_id: Option<String>,
    /// Ports with the same are of one network, whatever the flows say.
    pub tenant: Option<String>,
    /// In place of the mode of the whole switch.
    pub policy: Option<Policy>,
}

impl GuestSettings {
    /// Those of a port that is no guest's.
    pub const NONE: Self = Self {
        iface_id: None,
        tenant: None,
        policy: None,
    };

    /// Whether the port is a guest's, and so has a say in how its traffic is inspected.
    pub fn is_guest(&self) -> bool {
        *self != Self::NONE
    }
}

/// What a network is known by. No two kinds give the same number.
#[derive(Clone, Copy)]
enum Network<'a> {
    Tenant(&'a str),
    /// The `metadata` of OVN's logical datapath.
    Datapath(u64),
    Vlan(u16),
    Port(&'a str),
    Bridge,
    TunnelKey(u32),
    Zone(u16),
}

impl Network<'_> {
    /// It is the same on every run, and so in saved connections.
    fn id_in(self, bridge: &str) -> u64 {
        let (kind, bridge, value) = match self {
            Self::Tenant(name) => (1, "", xxh3_64(name.as_bytes())),
            Self::Datapath(key) => (2, bridge, key),
            Self::Vlan(id) => (3, bridge, id.into()),
            Self::Port(name) => (4, "", xxh3_64(name.as_bytes())),
            Self::Bridge => (5, bridge, 0),
            Self::TunnelKey(key) => (6, "", key.into()),
            Self::Zone(zone) => (7, "", zone.into()),
        };
        let seed = xxh3_64_with_seed(bridge.as_bytes(), kind);
        xxh3_64_with_seed(&value.to_le_bytes(), seed)
    }
}

/// Each of these gives a number that stands for a network.
impl Tables {
    /// That of a port with an `iface_id` or a tenant. It takes a lookup in the first table.
    pub fn network_of_guest(&self, port: PortId) -> Option<u64> {
        let (ports, settings) = (self.ports(), self.ports().settings(port));
        if let Some(tenant) = &settings.guest.tenant {
            return Some(Network::Tenant(tenant).id_in(self.name()));
        }
        settings.guest.iface_id.as_ref()?;
        let actions = self.first_actions_for(ports.number(port)?);
        let network = match (actions.iter().rev().find_map(metadata_of), &settings.vlans) {
            (Some(key), _) => Network::Datapath(key),
            (None, &VlanMode::Access(id) | &VlanMode::Dot1qTunnel { tag: id, .. }) => {
                Network::Vlan(id)
            }
            _ if actions.iter().any(floods) => Network::Vlan(0),
            _ => Network::Port(&ports.names()[port.index()]),
        };
        Some(network.id_in(self.name()))
    }

    /// That of a bridge which no frame can leave for another. The first has none.
    pub fn network_of_bridge(&self) -> Option<u64> {
        let is_apart = self.bridge() != BridgeId::default() && self.ports().patch_count() == 0;
        is_apart.then(|| Network::Bridge.id_in(self.name()))
    }

    /// That of a tunnel which has one key in both directions. Under `normal` it has none, since a frame
    /// that is flooded and its answer pass different tunnels, and nor has it if one of the two may come from another bridge.
    pub fn network_of_tunnel(&self, port: PortId) -> Option<u64> {
        let is_plain = !self.has_normal() && self.ports().patch_count() == 0;
        let tunnel = self.ports().tunnel(port).filter(|_| is_plain)?;
        match (tunnel.in_key, tunnel.out_key) {
            (OrFlow::Fixed(key @ 1..), OrFlow::Fixed(out)) if key == out => {
                Some(Network::TunnelKey(key).id_in(self.name()))
            }
            _ => None,
        }
    }

    /// That of addresses which are translated in `zone` on their way into or out of `port`, if that is a tunnel
    /// of OVN. Each of its routers has zones of its own.
    pub fn network_of_gateway(&self, port: PortId, zone: u16) -> Option<u64> {
        let ports = self.ports();
        let is_ovn = ports.tunnel(port).is_some() && ports.tlv_map().ovn_option().is_some();
        is_ovn.then(|| Network::Zone(zone).id_in(self.name()))
    }

    /// Those of the flow in the first table that takes a port's untagged packets in general.
    fn first_actions_for(&self, port: OfPort) -> &[Action] {
        let (mut packet, mut seen) = (Context::ZERO, Context::ZERO);
        Field::InPort.put(&mut packet, port.0.into(), u128::MAX);
        Field::EthType.put(&mut packet, ether::IPV4.into(), u128::MAX);
        let entry = (self.classifier(0)).and_then(|table| table.lookup(&packet, &mut seen));
        entry.map_or(&[], |entry| &entry.flow.actions)
    }
}

/// What an action sets `metadata` to, if it does.
fn metadata_of(action: &Action) -> Option<u64> {
    match *action {
        Action::SetField {
            field: Field::Metadata,
            value,
            ..
        } => Some(value as u64),
        Action::Load { to, value } if to.field() == Field::Metadata => Some(value << to.offset()),
        Action::WriteMetadata { value, .. } => Some(value),
        _ => None,
    }
}

fn floods(action: &Action) -> bool {
    matches!(
        action,
        Action::Output(OfPort::NORMAL | OfPort::FLOOD | OfPort::ALL)
    )
}

#[cfg(test)]
mod tests {
    use weir_text::Source;

    use crate::{PortId, PortKind, PortSettings, Ports, Tables, VlanMode};

    /// For each of four guests, the first that has the same network.
    fn networks(flows: &str, tags: [Option<u16>; 4]) -> [usize; 4] {
        let mut ports = Ports::default();
        let ids: [PortId; 4] = std::array::from_fn(|place| {
            let vlans = tags[place].map_or(VlanMode::Trunk(None), VlanMode::Access);
            let mut settings = PortSettings::new(PortKind::Plain, vlans);
            settings.guest.iface_id = Some("vm".to_owned());
            ports
                .add_with(&format!("vm{place}"), None, settings)
                .unwrap()
        });
        let source = Source::decode("test.flows", flows);
        let tables = Tables::parse(&source, ports, Default::default()).unwrap();
        let networks = ids.map(|id| tables.network_of_guest(id).unwrap());
        networks.map(|own| networks.iter().position(|&it| it == own).unwrap())
    }

    #[test]
    fn a_guests_network_is_its_datapath_or_else_its_vlan_its_bridge_or_its_port() {
        let logical = "in_port=1 actions=set_field:7->metadata
            in_port=2 actions=write_metadata:7
            in_port=3 actions=load:8->OXM_OF_METADATA[]";
        assert_eq!(networks(logical, [Some(7); 4]), [0, 0, 2, 3]);
        let tags = [Some(5), None, Some(5), None];
        assert_eq!(networks("actions=normal", tags), [0, 1, 0, 1]);
        assert_eq!(networks("actions=1", tags), [0, 1, 0, 3]);
    }

    #[test]
    fn a_bridge_is_a_network_until_it_has_a_patch_port() {
        let first = Tables::empty(Ports::default());
        let [mut one, other, again] = ["a", "b", "a"].map(|name| first.another_bridge(name));
        assert_eq!(first.network_of_bridge(), None);
        assert_ne!(one.network_of_bridge(), other.network_of_bridge());
        assert_eq!(one.network_of_bridge(), again.network_of_bridge());
        let patch = PortKind::Patch { peer: "q".into() };
        (one.add_port_with("p", None, PortSettings::new(patch, VlanMode::default()))).unwrap();
        assert_eq!(one.network_of_bridge(), None);
    }
}
