//! What events say of the tunnels that their packet is in.

use std::io;

use weir_packet::header::{Ethernet, has_ports, ip_proto};
use weir_packet::{Link, TunnelKind};
use weir_stream::Tuple;

use super::options::EveOptions;
use super::protocol_name::protocol_name;
use super::writer::Object;

/// The packets that carry another.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Carrier {
    outermost: Tuple,
    /// How many they are.
    depth: u8,
    /// That of the innermost.
    kind: TunnelKind,
    /// The `pkt_src` of what they carry.
    pub source: &'static str,
}

impl Carrier {
    /// With one more tunnel inside those `around` it.
    pub fn new(tuple: Tuple, kind: TunnelKind, around: Option<Self>) -> Self {
        let source = match (kind, tuple.protocol) {
            (TunnelKind::Vxlan, _) => "vxlan encapsulation",
            (TunnelKind::Geneve, _) => "geneve encapsulation",
            (TunnelKind::Teredo, _) => "teredo tunnel",
            (_, ip_proto::UDP) => "udp tunnel",
            (_, ip_proto::GRE) => "gre tunnel",
            _ if tuple.src.is_ipv4() => "ipv4 tunnel",
            _ => "ipv6 tunnel",
        };
        Self {
            outermost: around.map_or(tuple, |it| it.outermost),
            depth: around.map_or(0, |it| it.depth) + 1,
            kind,
            source,
        }
    }

    /// The bytes that Suricata counts for the frame inside, which has `len` and starts with `link`.
    pub fn counted_len(&self, len: usize, link: Link) -> usize {
        match (self.kind, link) {
            (TunnelKind::Vxlan, Link::Ethernet) => len - Ethernet::LEN,
            (TunnelKind::Erspan { .. }, _) => len + TunnelKind::ERSPAN_LEN,
            _ => len,
        }
    }

    /// The VLAN that the frame inside was mirrored from.
    pub fn vlan(&self) -> Option<u16> {
        match self.kind {
            TunnelKind::Erspan { vlan: vlan @ 1.. } => Some(vlan),
            _ => None,
        }
    }

    pub(super) fn write(&self, event: &mut Object<'_>, options: &EveOptions) -> io::Result<()> {
        let tuple = &self.outermost;
        event.nest("tunnel", |tunnel| {
            let ends = ((tuple.src, tuple.src_port), (tuple.dst, tuple.dst_port));
            tunnel.endpoints(ends, has_ports(tuple.protocol) || options.is_v8(), options)?;
            tunnel.put("proto", protocol_name(tuple.protocol, options))?;
            tunnel.put("depth", self.depth)?;
            tunnel.put("pkt_src", "wire/pcap")
        })
    }
}
