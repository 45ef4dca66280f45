//! Tunnel ports: their settings, what is known of their network, and which of them a packet is for.

mod fields;
mod port;
mod tlv_map;
mod underlay;

use std::net::IpAddr;
use std::sync::Arc;

use ahash::HashMap;
use weir_packet::encap::{Carrier, Outer, Protocol};

pub(crate) use self::fields::{TunnelFields, read_outer};
pub use self::port::{OrFlow, TunnelPort};
pub(crate) use self::tlv_map::FIELDS as OPTION_FIELDS;
pub use self::tlv_map::{TlvError, TlvMap, TlvMapping};
pub use self::underlay::{Endpoint, NextHop, Path, Underlay};
use crate::PortId;

/// Finds the tunnel port that a packet is for.
#[derive(Debug, Default)]
pub(crate) struct Receivers {
    /// Each IP protocol and UDP port that some port receives on, once.
    pub services: Vec<((u8, u16), Protocol)>,
    /// By far end, or by nothing for the ports that take any.
    by_remote: HashMap<Option<IpAddr>, Vec<(PortId, Arc<TunnelPort>)>>,
}

impl Receivers {
    pub fn new<'a>(ports: impl Iterator<Item = (PortId, &'a Arc<TunnelPort>)>) -> Self {
        let mut receivers = Self::default();
        for (id, port) in ports {
            receivers.services.push((port.service(), port.protocol));
            let alike = receivers.by_remote.entry(port.remote.fixed()).or_default();
            alike.push((id, port.clone()));
        }
        receivers.services.sort_unstable();
        receivers.services.dedup();
        receivers
    }

    /// The protocol that is received where this packet is going.
    #[inline]
    pub fn protocol_of(&self, carrier: &Carrier) -> Option<Protocol> {
        let service = (carrier.ip_proto, carrier.dst_port);
        Some(self.services.iter().find(|it| it.0 == service)?.1)
    }

    pub fn find(&self, outer: &Outer<'_>) -> Option<&(PortId, Arc<TunnelPort>)> {
        let candidates = [Some(outer.src), None].map(|remote| self.by_remote.get(&remote));
        (candidates.into_iter().flatten().flatten())
            .filter(|(_, port)| port.receives(outer))
            .min_by_key(|(_, port)| port.generality())
    }
}
