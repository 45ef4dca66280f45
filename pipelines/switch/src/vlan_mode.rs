//! Which VLANs a port carries under `normal`, and how their frames are tagged there.

use std::sync::Arc;

use crate::extract::ether;

const PRIORITY: u16 = 0xe000;

/// A set of VLAN ids.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VlanSet(Arc<[u64; 64]>);

impl VlanSet {
    /// The highest id. Id 0 stands for frames that have none.
    pub const MAX_ID: u16 = 4095;

    #[inline]
    pub(crate) fn contains(&self, vlan: u16) -> bool {
        self.0[usize::from(vlan & Self::MAX_ID) / 64] >> (vlan % 64) & 1 != 0
    }

    /// The same for a set that, if it is absent, has every VLAN.
    #[inline]
    pub(crate) fn allows(set: &Option<Self>, vlan: u16) -> bool {
        set.as_ref().is_none_or(|set| set.contains(vlan))
    }
}

impl FromIterator<u16> for VlanSet {
    fn from_iter<I: IntoIterator<Item = u16>>(vlans: I) -> Self {
        let mut words = [0; 64];
        for vlan in vlans.into_iter().filter(|&vlan| vlan <= Self::MAX_ID) {
            words[usize::from(vlan) / 64] |= 1 << (vlan % 64);
        }
        Self(Arc::new(words))
    }
}

/// Open vSwitch's `vlan_mode`, with its `tag` and `trunks`. No `trunks` means every VLAN.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum VlanMode {
    /// Frames keep their VLAN's tag. Those without one are in VLAN 0.
    Trunk(Option<VlanSet>),
    /// One VLAN, without tags.
    Access(u16),
    /// A trunk on which a frame without a tag is in the VLAN `tag`.
    Native {
        /// The native VLAN, which the port always carries.
        tag: u16,
        /// Whether frames of that VLAN leave with their tag.
        is_tagged: bool,
        /// The other VLANs.
        trunks: Option<VlanSet>,
    },
    /// One VLAN, without its tag. Any tag that a frame has here is a customer's, and stays inside that one.
    Dot1qTunnel {
        /// The service VLAN.
        tag: u16,
        /// The EtherType of its tag on a trunk.
        tag_type: u16,
        /// The customer's VLANs, if not all.
        cvlans: Option<VlanSet>,
    },
}

impl Default for VlanMode {
    fn default() -> Self {
        Self::Trunk(None)
    }
}

/// When a frame that leaves without its VLAN's tag keeps one for its priority.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum PriorityTags {
    /// It has none.
    #[default]
    Never,
    /// If its priority is not 0.
    IfNonzero,
    /// The same, and a trunk leaves a tag on that has neither a VLAN nor a priority.
    Always,
}

impl PriorityTags {
    /// As the database and a SPEC have it.
    pub fn named(name: &str) -> Option<Self> {
        match name {
            "never" | "false" => Some(Self::Never),
            "if-nonzero" | "true" => Some(Self::IfNonzero),
            "always" => Some(Self::Always),
            _ => None,
        }
    }
}

/// A frame's place among the VLANs, once its port has admitted it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Membership {
    pub vlan: u16,
    /// The id of the tag inside that VLAN's, or 0.
    customer: u16,
    /// The type of that VLAN's tag, if the frame's outer tag is a customer's and cannot become it.
    pub service_type: Option<u16>,
}

impl Membership {
    /// The same for the frame once its VLAN's tag is off, and another has come to the front.
    pub fn uncovered(self) -> Self {
        let service_type = Some(ether::VLAN);
        Self {
            service_type,
            ..self
        }
    }

    /// That of a frame on a trunk, whose two outer tags have these ids.
    #[inline]
    pub fn on_trunk([vlan, customer]: [u16; 2]) -> Self {
        Self {
            vlan,
            customer,
            service_type: None,
        }
    }
}

/// What becomes of a frame's outer tag as it leaves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Tagging {
    Keep,
    Strip,
    /// It gets this TCI, in a new tag if it has none.
    Set(u16),
    /// Another goes in front, with this type and TCI.
    Push(u16, u16),
}

impl VlanMode {
    /// The EtherType that a `qinq-ethtype` stands for, or the lack of one.
    pub fn service_tag_type(name: Option<&str>) -> Option<u16> {
        match name.map(str::to_ascii_lowercase).as_deref() {
            None | Some("802.1ad" | "0x88a8") => Some(ether::QINQ),
            Some("802.1q" | "0x8100") => Some(ether::VLAN),
            Some(_) => None,
        }
    }

    /// Where a frame belongs whose two outer tags have these ids, or 0 for none, unless the port refuses it.
    #[inline]
    pub(crate) fn admit(&self, [outer, inner]: [u16; 2]) -> Option<Membership> {
        let (vlan, customer, service_type) = match *self {
            Self::Access(_) if outer != 0 => return None,
            Self::Access(tag) | Self::Native { tag, .. } if outer == 0 => (tag, inner, None),
            Self::Dot1qTunnel { tag, tag_type, .. } => (tag, outer, Some(tag_type)),
            _ => (outer, inner, None),
        };
        let frame = Membership {
            vlan,
            customer,
            service_type,
        };
        self.carries(frame).then_some(frame)
    }

    #[inline]
    pub(crate) fn carries(&self, frame: Membership) -> bool {
        match self {
            Self::Dot1qTunnel { cvlans, .. } if !VlanSet::allows(cvlans, frame.customer) => false,
            Self::Access(_) if frame.service_type.is_some() && frame.customer != 0 => false,
            _ => self.id_for(frame.vlan).is_some(),
        }
    }

    /// The id with which a frame of `vlan` leaves, or 0 for none, if the port carries that VLAN.
    #[inline]
    pub fn id_for(&self, vlan: u16) -> Option<u16> {
        let is_carried = match self {
            Self::Access(tag) | Self::Dot1qTunnel { tag, .. } => *tag == vlan,
            Self::Native { tag, .. } if *tag == vlan => true,
            // Without a tag, the far end would take it for one of the native VLAN.
            Self::Native { .. } if vlan == 0 => false,
            Self::Trunk(trunks) | Self::Native { trunks, .. } => VlanSet::allows(trunks, vlan),
        };
        is_carried.then(|| if self.tags(vlan) { vlan } else { 0 })
    }

    #[inline]
    fn tags(&self, vlan: u16) -> bool {
        match *self {
            Self::Trunk(_) => true,
            Self::Access(_) | Self::Dot1qTunnel { .. } => false,
            Self::Native { tag, is_tagged, .. } => is_tagged || tag != vlan,
        }
    }

    /// How a frame leaves whose outer tag has this `tci`, or 0 for none. The port need not carry its VLAN.
    #[inline]
    pub(crate) fn tagging(&self, frame: Membership, tci: u16, wish: PriorityTags) -> Tagging {
        let (is_tagged, priority) = (self.tags(frame.vlan), tci & PRIORITY);
        let keeps_priority = wish != PriorityTags::Never;
        match frame.service_type {
            Some(tag_type) if is_tagged => Tagging::Push(
                tag_type,
                frame.vlan | (priority * u16::from(keeps_priority)),
            ),
            Some(_) if !matches!(self, Self::Access(_)) => Tagging::Keep,
            _ if is_tagged && frame.vlan | priority != 0 => Tagging::Set(frame.vlan | priority),
            _ if is_tagged && wish == PriorityTags::Always => Tagging::Keep,
            _ if keeps_priority && priority != 0 => Tagging::Set(priority),
            _ => Tagging::Strip,
        }
    }
}

impl Tagging {
    /// What it makes of the ids of a frame's tags, in 16 bits each, with the outermost lowest.
    pub fn on_ids(self, ids: u64) -> u64 {
        let id = |tci: u16| u64::from(tci & VlanSet::MAX_ID);
        match self {
            Self::Keep => ids,
            Self::Strip => ids >> 16,
            Self::Set(tci) => ids & !u64::from(u16::MAX) | id(tci),
            Self::Push(_, tci) => ids << 16 | id(tci),
        }
    }
}
