//! Which VLANs a port carries under `normal`, and how their frames are tagged there.

use std::sync::Arc;

/// A set of VLAN ids.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VlanSet(Arc<[u64; 64]>);

impl VlanSet {
    /// The highest id. Id 0 stands for frames that have none.
    pub const MAX_ID: u16 = 4095;

    #[inline]
    fn contains(&self, vlan: u16) -> bool {
        self.0[usize::from(vlan & Self::MAX_ID) / 64] >> (vlan % 64) & 1 != 0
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
}

impl Default for VlanMode {
    fn default() -> Self {
        Self::Trunk(None)
    }
}

impl VlanMode {
    /// The VLAN of a frame that arrives with this id, or with 0 for none, unless the port refuses it.
    #[inline]
    pub(crate) fn admit(&self, id: u16) -> Option<u16> {
        match *self {
            Self::Access(tag) => (id == 0).then_some(tag),
            Self::Native { tag, .. } if id == 0 => Some(tag),
            _ => self.id_for(id).map(|_| id),
        }
    }

    /// The id with which a frame of `vlan` leaves, or 0 for none, if the port carries that VLAN.
    #[inline]
    pub fn id_for(&self, vlan: u16) -> Option<u16> {
        self.tci_for(vlan, 0)
    }

    /// The same with the bits of a `priority`, which only a port that tags the VLAN keeps.
    #[inline]
    pub(crate) fn tci_for(&self, vlan: u16, priority: u16) -> Option<u16> {
        match self {
            Self::Access(tag) => (*tag == vlan).then_some(0),
            Self::Native { tag, is_tagged, .. } if *tag == vlan => {
                Some((vlan | priority) * u16::from(*is_tagged))
            }
            // Without a tag, the far end would take it for one of the native VLAN.
            Self::Native { .. } if vlan == 0 => None,
            Self::Trunk(trunks) | Self::Native { trunks, .. } => {
                (trunks.as_ref().is_none_or(|set| set.contains(vlan))).then_some(vlan | priority)
            }
        }
    }
}
