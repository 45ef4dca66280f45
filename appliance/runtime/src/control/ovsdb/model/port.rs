//! A `Port` row, with its interfaces.

use weir_ovsdb::{Row, Uuid};
use weir_switch::{OfPort, PriorityTags, VlanMode};

use super::bond::{self, BondConfig};
use super::{Context, InterfaceConfig, interface, mac, vlan_set};
use crate::control::ovsdb::columns::INTERFACE;
use crate::ports::{Kind, PortSpec};

#[derive(Clone, Debug, PartialEq)]
pub struct PortConfig {
    pub row: Uuid,
    name: String,
    pub bridge: String,
    /// In order of name.
    pub interfaces: Vec<InterfaceConfig>,
    bond: Option<BondConfig>,
    vlans: VlanMode,
    priority_tags: PriorityTags,
    is_protected: bool,
    /// What stands for its interface's address when the bridge chooses its own.
    pub mac: Option<[u8; 6]>,
    /// Whether it is one VLAN of its bridge, and so shares that one's address.
    pub is_fake_bridge: bool,
}

pub(super) fn read(
    uuid: Uuid,
    row: &Row,
    bridge: &Row,
    interfaces: impl Iterator<Item = Uuid>,
    context: &mut Context,
) -> PortConfig {
    let is_exclusive = bridge.text("datapath_type") != "netdev";
    let (name, bridge, replica) = (row.text("name"), bridge.text("name"), context.replica);
    let read = |uuid| {
        Some(interface::read(
            uuid,
            replica.row(INTERFACE, uuid)?,
            bridge,
            context,
        ))
    };
    let mut interfaces = Vec::from_iter(interfaces.filter_map(read));
    for spec in interfaces.iter_mut().flat_map(|it| &mut it.spec) {
        spec.is_exclusive = is_exclusive && matches!(spec.kind, Kind::Interface { .. });
    }
    interfaces.sort_by(|a, b| a.name.cmp(&b.name));
    let vlans = vlans(row, context).inspect_err(|why| {
        (interfaces.iter_mut()).for_each(|interface| interface.spec = Err(why.clone()));
    });
    PortConfig {
        row: uuid,
        name: name.to_owned(),
        bridge: bridge.to_owned(),
        bond: bond::read(row, &mut interfaces, context),
        interfaces,
        vlans: vlans.unwrap_or_default(),
        priority_tags: priority_tags(row, context),
        is_protected: row.is_set("protected"),
        mac: mac::read(row.text("mac"), name, context),
        is_fake_bridge: row.is_set("fake_bridge"),
    }
}

/// Columns that contradict each other mean what they do to Open vSwitch.
fn vlans(row: &Row, context: &mut Context) -> Result<VlanMode, String> {
    let tag = row.integer("tag").and_then(|id| u16::try_from(id).ok());
    let trunks = vlan_set(row, "trunks");
    Ok(match (row.text("vlan_mode"), tag) {
        ("", None) | ("trunk", _) => VlanMode::Trunk(trunks),
        ("" | "access", _) => {
            if trunks.is_some() {
                let name = row.text("name");
                (context.notices).warn(&format!(
                    "{name} is an access port, so it does without its trunks"
                ));
            }
            VlanMode::Access(tag.unwrap_or(0))
        }
        (mode @ ("native-tagged" | "native-untagged"), _) => VlanMode::Native {
            tag: tag.unwrap_or(0),
            is_tagged: mode == "native-tagged",
            trunks,
        },
        ("dot1q-tunnel", _) => VlanMode::Dot1qTunnel {
            tag: tag.unwrap_or(0),
            tag_type: VlanMode::service_tag_type(row.value("other_config", "qinq-ethtype"))
                .ok_or("other_config:qinq-ethtype is 802.1ad or 802.1q")?,
            cvlans: vlan_set(row, "cvlans"),
        },
        (mode, _) => return Err(format!("weir has no vlan_mode={mode}")),
    })
}

fn priority_tags(row: &Row, context: &mut Context) -> PriorityTags {
    let name = row.value("other_config", "priority-tags");
    PriorityTags::named(name.unwrap_or("never")).unwrap_or_else(|| {
        (context.notices).warn("other_config:priority-tags is never, if-nonzero or always");
        PriorityTags::Never
    })
}

impl PortConfig {
    /// The port that those of its interfaces make which are `usable`, if there are any. It has no number yet.
    pub fn spec(&self, mut usable: impl FnMut(&InterfaceConfig) -> bool) -> Option<PortSpec> {
        let interfaces = self.interfaces.iter().filter(|it| usable(it));
        let mut guests =
            (self.interfaces.iter()).filter_map(|it| Some(&it.spec.as_ref().ok()?.guest));
        // As part of a member, a change of it would have the bond opened again.
        let without_guest = |spec| PortSpec {
            guest: Box::default(),
            ..spec
        };
        let mut specs = (interfaces.filter_map(|it| it.spec.clone().ok())).map(without_guest);
        let spec = match &self.bond {
            Some(bond) => bond.spec(&self.name, specs.collect()),
            None => specs.next(),
        };
        Some(PortSpec {
            vlans: self.vlans.clone(),
            guest: guests.find(|it| it.is_guest()).cloned().unwrap_or_default(),
            priority_tags: self.priority_tags,
            is_protected: self.is_protected,
            ..spec?
        })
    }

    /// A bond is one port of the switch, so the first member that asks speaks for all.
    pub fn ofport_request(&self) -> Option<OfPort> {
        self.interfaces.iter().find_map(|it| it.ofport_request)
    }

    /// The number that it had when it was last open, under this switch or another.
    pub fn last_ofport(&self) -> Option<OfPort> {
        let numbers = (self.interfaces.iter()).filter_map(|it| u16::try_from(it.ofport?).ok());
        (numbers.map(OfPort)).find(|&it| it.is_assignable() && it != OfPort::LOCAL)
    }
}
