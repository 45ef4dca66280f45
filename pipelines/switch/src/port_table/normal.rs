//! What `normal` asks of the ports: where a frame may come in and go out, and with which tag.

use std::ops::RangeInclusive;

use super::Ports;
use crate::vlan_mode::{Membership, Tagging};
use crate::{DropReason, PortId, VlanSet};

/// How a bridge's `normal` learns and forwards.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NormalSettings {
    /// The VLANs in which nothing is learnt, and so every frame is flooded.
    pub flood_vlans: Option<VlanSet>,
    /// A station is forgotten after this many seconds of silence.
    pub mac_aging_time: u32,
    /// Whether frames for link-local protocols, such as STP, are forwarded like others.
    pub forwards_bpdus: bool,
}

impl NormalSettings {
    /// What `mac_aging_time` may be.
    pub const AGING_TIMES: RangeInclusive<u32> = 15..=3600;
}

impl Default for NormalSettings {
    fn default() -> Self {
        Self {
            flood_vlans: None,
            mac_aging_time: 300,
            forwards_bpdus: false,
        }
    }
}

impl Ports {
    /// Where a frame belongs that comes in by `port`, and whose two outer tags have these ids.
    #[inline]
    pub(crate) fn admit(&self, port: PortId, ids: [u16; 2]) -> Result<Membership, DropReason> {
        match self.is_mirror_output(port) {
            true => Err(DropReason::MirrorPort),
            false => (self.settings(port).vlans.admit(ids)).ok_or(DropReason::Vlan),
        }
    }

    /// Whether stations are learnt in a VLAN.
    #[inline]
    pub(crate) fn learns_in(&self, vlan: u16) -> bool {
        !(self.normal().flood_vlans.as_ref()).is_some_and(|it| it.contains(vlan))
    }

    /// Whether no frame may pass from one of these ports to the other, by any action.
    #[inline]
    pub(crate) fn are_protected(&self, from: PortId, to: PortId) -> bool {
        self.settings(to).is_protected && self.settings(from).is_protected
    }

    /// How a frame from `from`, whose outer tag has this `tci`, leaves by `to`.
    #[inline]
    pub(crate) fn passage(
        &self,
        [from, to]: [PortId; 2],
        frame: Membership,
        tci: u16,
    ) -> Result<Tagging, DropReason> {
        if !self.settings(to).vlans.carries(frame) {
            Err(DropReason::Vlan)
        } else if self.is_mirror_output(to) {
            Err(DropReason::MirrorPort)
        } else if self.are_protected(from, to) {
            Err(DropReason::Protected)
        } else {
            Ok(self.tagging(to, frame, tci))
        }
    }

    /// The same, whether or not it belongs there.
    #[inline]
    pub(crate) fn tagging(&self, to: PortId, frame: Membership, tci: u16) -> Tagging {
        let settings = self.settings(to);
        settings.vlans.tagging(frame, tci, settings.priority_tags)
    }
}
