//! Hashes a packet's fields, for the actions and groups that choose by a hash.
//!
//! Open vSwitch hashes the fields as they lie in its memory on a little-endian machine, in network
//! order. So do these, to make the same choices. None is keyed, so that every worker, and weir after a
//! restart, sends a connection the same way.

use super::Upcall;
use crate::action::hash::{Murmur, lookup3};
use crate::extract::ip;
use crate::{Field, HashFields, Selection};

/// The last `N` bytes of a value, in network order.
fn bytes<const N: usize>(value: u128) -> [u8; N] {
    std::array::from_fn(|place| (value >> (8 * (N - 1 - place))) as u8)
}

impl Upcall<'_, '_> {
    pub(super) fn hash(&mut self, fields: HashFields, basis: u32) -> u32 {
        use Field::*;
        let is_ip = self.has(IpProto);
        match fields {
            HashFields::EthSrc => lookup3(&bytes::<6>(self.read(EthSrc)), basis),
            HashFields::NwSrc | HashFields::NwDst if !is_ip => basis,
            HashFields::NwSrc => lookup3(&self.addresses(&[Ipv6Src]), basis),
            HashFields::NwDst => lookup3(&self.addresses(&[Ipv6Dst]), basis),
            HashFields::SymmetricL3 => {
                let mut all = [0; 20];
                let addresses = self.addresses(&[Ipv6Src, Ipv6Dst]);
                all[..addresses.len()].copy_from_slice(&addresses);
                all[16..18].copy_from_slice(&bytes::<2>(self.read(EthType)));
                lookup3(&all, basis)
            }
            HashFields::SymmetricL4 => self.symmetric_l4(basis),
            HashFields::SymmetricL3L4 | HashFields::SymmetricL3L4Udp if !is_ip => {
                let mut all = [0; 12];
                all[..4].copy_from_slice(&self.type_and_vlan());
                all[4..10].copy_from_slice(&bytes::<6>(self.read(EthSrc) ^ self.read(EthDst)));
                Murmur(basis).words(&all).finish(basis)
            }
            HashFields::SymmetricL3L4 | HashFields::SymmetricL3L4Udp => {
                let hash = Murmur(basis).words(&self.addresses(&[Ipv6Src, Ipv6Dst]));
                let hash = hash.word(self.read(IpProto) as u32);
                let ports = self.ports(fields == HashFields::SymmetricL3L4Udp);
                match ports.filter(|_| self.read(IpFrag) == 0) {
                    Some(ports) => hash.words(&ports).finish(basis),
                    None => hash.finish(basis),
                }
            }
        }
    }

    fn symmetric_l4(&mut self, basis: u32) -> u32 {
        use Field::*;
        let mut all = [0; 32];
        let addresses = self.addresses(&[Ipv6Src, Ipv6Dst]);
        all[..addresses.len()].copy_from_slice(&addresses);
        all[16..20].copy_from_slice(&self.type_and_vlan());
        all[20..22].copy_from_slice(&self.ports(false).unwrap_or_default());
        all[22..28].copy_from_slice(&bytes::<6>(self.read(EthSrc) ^ self.read(EthDst)));
        all[28] = self.read_slice(IpProto.into()).unwrap_or(0) as u8;
        lookup3(&all, basis)
    }

    /// The exclusive or of some of the IPv6 fields; of their first 4 bytes in IPv4; or else nothing.
    fn addresses(&mut self, fields: &[Field]) -> arrayvec::ArrayVec<u8, 16> {
        let len = match self.has(Field::IpProto) {
            true if self.has(Field::Ipv6Src) => 16,
            true => 4,
            false => return arrayvec::ArrayVec::new(),
        };
        let mask = u128::MAX << (128 - 8 * len);
        let all = (fields.iter()).fold(0, |all, &field| all ^ self.read_bits(field, mask));
        all.to_be_bytes().into_iter().take(len).collect()
    }

    fn type_and_vlan(&mut self) -> [u8; 4] {
        bytes(self.read(Field::EthType) << 16 | self.read_bits(Field::VlanTci, 0xfff))
    }

    /// The exclusive or of the two ports, if the packet has some that count.
    fn ports(&mut self, with_udp: bool) -> Option<[u8; 2]> {
        let protocol = self.read_slice(Field::IpProto.into())? as u8;
        let ports = match protocol {
            ip::TCP => [Field::TcpSrc, Field::TcpDst],
            ip::SCTP => [Field::SctpSrc, Field::SctpDst],
            ip::UDP if with_udp => [Field::UdpSrc, Field::UdpDst],
            _ => return None,
        };
        let [source, destination] = ports.map(|port| self.read_slice(port.into()));
        Some(bytes(source? ^ destination?))
    }

    /// That of the selection method `hash`. The order in which the fields were given does not count.
    pub(super) fn selection_hash(&mut self, selection: &Selection) -> u32 {
        if selection.fields.is_empty() {
            return self.symmetric_l4(0);
        }
        let mut fields = selection.fields.clone();
        fields.sort_unstable_by_key(|&(field, _)| field as usize);
        let mut hash = Murmur(0).words(&selection.param.to_le_bytes()).finish(8);
        for (field, mask) in fields {
            if let Some(value) = self.read_field(field, mask) {
                let value = value.to_be_bytes();
                let len = match field.width() {
                    20 => 4,
                    width => width.div_ceil(8),
                };
                hash = (Murmur(hash).words(&value[16 - usize::from(len)..])).finish(len.into());
            }
        }
        hash
    }

    /// A hash of the two ends of the connection, in either order.
    pub(super) fn connection_hash(&mut self) -> u64 {
        let (source, destination) = match self.has(Field::IpProto) {
            // These hold the IPv4 addresses too.
            true => (Field::Ipv6Src, Field::Ipv6Dst),
            false => (Field::EthSrc, Field::EthDst),
        };
        let has_ports = self.has(Field::IpProto)
            && matches!(
                self.read(Field::IpProto) as u8,
                ip::TCP | ip::UDP | ip::SCTP
            );
        let mut ends =
            [(source, Field::TcpSrc), (destination, Field::TcpDst)].map(|(address, port)| {
                [
                    self.read(address),
                    if has_ports { self.read(port) } else { 0 },
                ]
            });
        ends.sort_unstable();
        crc32c::crc32c(bytemuck::bytes_of(&ends)).into()
    }
}
