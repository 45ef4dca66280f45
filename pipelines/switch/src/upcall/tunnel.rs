//! Outputs that begin or end a tunnel.
//!
//! The upcall decides only that much. The executor reads and writes the outer headers of each frame, so a
//! megaflow depends on no route, no neighbour, and none of the inner fields that a tunnel copies outwards.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;

use weir_packet::encap::{GeneveOption, Protocol};

use super::state::PacketState;
use super::{Plan, Upcall};
use crate::bits::Context;
use crate::extract::{ether, ip};
use crate::field::VLAN_PRESENT;
use crate::program::{Op, Patches};
use crate::tunnel::{OPTION_FIELDS, TunnelFields};
use crate::{Bridges, Endpoint, Field, OrFlow, PortId, Tables, TunnelPort, VlanMode, VlanSet};

impl Plan {
    /// Plans for what a tunnel port's own queue has received, which may be for any port that shares its socket.
    pub(super) fn receive_from_kernel(
        &mut self,
        bridges: &Bridges,
        tables: &Tables,
        packet: &Context,
    ) {
        self.translate(bridges, tables, PacketState::new(*packet), None, |upcall| {
            upcall.emit(Op::decapsulate(None))
        });
    }
}

impl Upcall<'_, '_> {
    /// The step that sends the packet out of a port.
    pub(super) fn output_op(&mut self, port: PortId) -> Op {
        if let Some(tunnel) = self.tables.ports().tunnel(port) {
            let fields = self.tunnel_fields([tunnel]);
            return Op::Encapsulate { port, fields };
        }
        match self.tunnel_end(|end| end.port == port) {
            Some(_) if self.read_bits(Field::VlanTci, VLAN_PRESENT) == 0 => Op::decapsulate(None),
            _ => Op::Output(port),
        }
    }

    /// The step for `normal`. A tunnel's packet for the host is never flooded, whatever has been learnt.
    pub(super) fn normal_op(&mut self, in_port: PortId) -> Op {
        let ports = self.tables.ports();
        let generation = ports
            .generation(in_port)
            .filter(|_| ports.contains(in_port));
        let is_open = |port| {
            port != in_port && ports.contains(port) && ports.config(port).tx_refusal().is_none()
        };
        // The frames of another VLAN's access port need not be looked at, and so keep wide megaflows.
        let may_share_vlan = |port| match ports.settings(in_port).vlans {
            VlanMode::Access(vlan) => ports.settings(port).vlans.id_for(vlan).is_some(),
            _ => true,
        };
        if let Some(end) = self.tunnel_end(|end| is_open(end.port) && may_share_vlan(end.port))
            && let id = self.read_bits(Field::VlanTci, VlanSet::MAX_ID.into()) as u16
            && let Ok(frame) = ports.admit(in_port, [id, 0])
            && (ports.passage([in_port, end.port], frame, id))
                .is_ok_and(|it| it.on_ids(id.into()) == 0)
        {
            return Op::decapsulate(generation.map(|generation| (in_port, generation)));
        }
        let tunnels = ports.others(in_port).filter_map(|port| ports.tunnel(port));
        let has_patches = ports.patch_count() > usize::from(ports.is_patch(in_port));
        let patches = Patches {
            among: 1,
            inspected_in: None,
        };
        Op::Normal {
            bridge: self.tables.bridge(),
            in_port,
            generation,
            tunnel: ports.have_tunnels().then(|| self.tunnel_fields(tunnels)),
            patches: has_patches.then(|| Arc::new(patches)),
        }
    }

    /// The address of an internal port that the packet is for, if it belongs to a tunnel. A fragment
    /// is left to the host, which joins it with the others and gives the tunnel port the whole.
    fn tunnel_end(&mut self, is_wanted: impl Fn(&Endpoint) -> bool) -> Option<Endpoint> {
        let ports = self.tables.ports();
        let receivers = self
            .bridges
            .tunnel_receivers()
            .filter(|_| !self.is_encapsulated)?;
        let end =
            (ports.underlay().endpoints.iter()).find(|end| is_wanted(end) && self.is_for(end))?;
        let is_received = self.read(Field::IpFrag) == 0
            && receivers.services.iter().any(|&((protocol, port), _)| {
                self.equals(Field::IpProto, protocol.into())
                    && (protocol != ip::UDP || self.equals(Field::UdpDst, port.into()))
            });
        is_received.then_some(*end)
    }

    fn is_for(&mut self, end: &Endpoint) -> bool {
        let (eth_type, field, address) = match end.address {
            IpAddr::V4(address) => (ether::IPV4, Field::Ipv4Dst, address.to_bits().into()),
            IpAddr::V6(address) => (ether::IPV6, Field::Ipv6Dst, address.to_bits()),
        };
        self.read(Field::EthType) == eth_type.into()
            && self.equals(Field::EthDst, mac_bits(end.mac))
            && self.equals(field, address)
    }

    /// Reads no further than the first bit that differs, so that other traffic keeps wide megaflows.
    pub(super) fn equals(&mut self, field: Field, value: u128) -> bool {
        let difference = field.get(&self.packet.fields) ^ value;
        self.read_bits(
            field,
            field.full_mask() & u128::MAX << difference.checked_ilog2().unwrap_or(0),
        );
        difference == 0
    }

    /// Reads the fields that any of these ports leaves to the flows.
    fn tunnel_fields<'p>(
        &mut self,
        ports: impl IntoIterator<Item = &'p TunnelPort>,
    ) -> Arc<TunnelFields> {
        let (mut fields, mut has_geneve) = (TunnelFields::default(), false);
        for port in ports {
            if port.out_key == OrFlow::Flow {
                fields.id = self.read(Field::TunId) as u32;
            }
            if port.remote == OrFlow::Flow {
                fields.remote = self.chosen_address(Field::TunDst, Field::TunIpv6Dst);
            }
            if port.local == Some(OrFlow::Flow) {
                fields.local = self.chosen_address(Field::TunSrc, Field::TunIpv6Src);
            }
            if port.has_policy {
                fields.policy_id = self.read(Field::TunGbpId) as u16;
                fields.policy_flags = self.read(Field::TunGbpFlags) as u8;
            }
            has_geneve |= port.protocol == Protocol::Geneve;
        }
        if has_geneve {
            fields.is_oam = self.read(Field::TunFlags) != 0;
            for mapping in self.tables.tlv_map().iter() {
                let field = OPTION_FIELDS[usize::from(mapping.index)];
                let bytes = self.read(field).to_be_bytes();
                let (class, kind, value) = (
                    mapping.class,
                    mapping.kind,
                    &bytes[bytes.len() - usize::from(mapping.len)..],
                );
                // A field does not tell an option of zeros from none.
                if value.iter().any(|&byte| byte != 0) {
                    fields
                        .options
                        .extend(GeneveOption { class, kind, value }.bytes());
                }
            }
        }
        Arc::new(fields)
    }

    /// An address that the packet arrived with is of the wrong end, so only one that an action has set counts.
    fn chosen_address(&mut self, v4: Field, v6: Field) -> Option<IpAddr> {
        let mut chosen = |field: Field| {
            let is_written = field.get(&self.packet.original) != field.full_mask();
            (is_written.then(|| self.read(field))).filter(|&bits| bits != 0)
        };
        (chosen(v4).map(|bits| Ipv4Addr::from_bits(bits as u32).into()))
            .or_else(|| chosen(v6).map(|bits| Ipv6Addr::from_bits(bits).into()))
    }
}

/// An address as the value of a field.
pub(super) fn mac_bits(mac: [u8; 6]) -> u128 {
    mac.iter()
        .fold(0, |high, &byte| high << 8 | u128::from(byte))
}
