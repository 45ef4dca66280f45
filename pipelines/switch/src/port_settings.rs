//! What a port is to the switch.

use std::sync::Arc;

use crate::{GuestSettings, PriorityTags, TunnelPort, VlanMode};

/// The settings with which a port is added. The default is a plain trunk.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PortSettings {
    /// What lies behind it.
    pub kind: PortKind,
    /// Its VLANs under `normal`.
    pub vlans: VlanMode,
    /// When frames keep a tag there for their priority alone.
    pub priority_tags: PriorityTags,
    /// No frame passes from one protected port of a bridge to another.
    pub is_protected: bool,
    /// The settings of its BFD session, if it has one.
    pub bfd: Option<Arc<weir_bfd::Config>>,
    /// What inspection is told of it.
    pub guest: GuestSettings,
}

impl PortSettings {
    /// A port of this kind, with these VLANs.
    pub fn new(kind: PortKind, vlans: VlanMode) -> Self {
        Self {
            kind,
            vlans,
            ..Self::default()
        }
    }
}

/// What lies behind a port.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum PortKind {
    /// Whatever takes and gives Ethernet frames.
    #[default]
    Plain,
    /// The host's own stack. Tunnels begin and end at its addresses.
    Internal,
    /// A tunnel. Its queues carry the packets that the kernel routes, with their outer headers on.
    Tunnel(Arc<TunnelPort>),
    /// Another patch port, most often in another bridge. No frame is sent or received on either.
    Patch {
        /// The name of that port.
        peer: String,
    },
}
