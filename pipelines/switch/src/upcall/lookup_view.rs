//! What a lookup sees of a packet, where that is not what the key says.

use super::Upcall;
use crate::bits::{Context, FIRST_FRAGMENT_PORTS};
use crate::field::{FRAGMENT_ANY, FRAGMENT_LATER, Needs};
use crate::record::Dependency;
use crate::{DropReason, Field, FragmentMode, OfPort};

/// The value and the mask in [`FIRST_FRAGMENT_PORTS`] of some bits of a field, if that is a port, or
/// ICMP's type or code. They have the places there that they have in their word of a key.
fn among_ports(field: Field, value: u128, mask: u128) -> Option<(u64, u64)> {
    let (word, value, mask) = field.words(value, mask).next()?;
    let (ports, ..) = Field::TcpSrc.words(0, 0).next()?;
    (word == ports && mask & FIRST_FRAGMENT_PORTS.1 != 0).then_some((value, mask))
}

impl Upcall<'_, '_> {
    /// A key has no ports of a fragment. Under `nx-match`, those of a first one come from its extension.
    pub(super) fn uncover_ports(&mut self) {
        if self.tables.fragment_mode() == FragmentMode::NxMatch
            && self.read_slice(Field::IpFrag.into()) == Some(FRAGMENT_ANY.into())
        {
            let (word, bits) = FIRST_FRAGMENT_PORTS;
            self.seen.0[word] |= bits;
            let ports = u128::from(self.packet.fields.0[word]);
            self.packet.write(Field::TcpSrc, ports >> 48, u128::MAX);
            self.packet.write(Field::TcpDst, ports >> 32, u128::MAX);
        }
    }

    pub(super) fn read_hidden_port(&mut self, field: Field, mask: u128) -> Option<u128> {
        let ((_, bits), word) = (among_ports(field, 0, mask)?, FIRST_FRAGMENT_PORTS.0);
        self.seen.0[word] |= bits & self.packet.original.0[word];
        Some(field.read(|_| self.packet.fields.0[word] & bits))
    }

    pub(super) fn write_hidden_port(&mut self, field: Field, value: u128, mask: u128) {
        if let Some((value, bits)) = among_ports(field, value, mask) {
            let (packet, word) = (&mut self.packet, FIRST_FRAGMENT_PORTS.0);
            packet.fields.0[word] = packet.fields.0[word] & !bits | value;
            packet.original.0[word] &= !bits;
        }
    }

    /// Whether lookups see the ports of a packet with this `nw_frag`.
    pub(super) fn shows_ports(&self, fragment: u8) -> bool {
        let shows_first = self.tables.fragment_mode() == FragmentMode::NxMatch;
        fragment == 0 || shows_first && fragment & FRAGMENT_LATER == 0
    }

    /// Under the mode `drop`, no fragment gets into a table.
    pub(super) fn admits_to_tables(&mut self) -> bool {
        let is_refused = self.tables.fragment_mode() == FragmentMode::Drop
            && self.has(Field::IpFrag)
            && self.read_bits(Field::IpFrag, FRAGMENT_ANY.into()) != 0;
        if is_refused {
            self.fail(DropReason::Fragment);
        }
        !is_refused
    }

    /// Looks up with the packet's 5-tuple and its connection's original one in each other's places.
    pub(super) fn resubmit_ct(&mut self, in_port: OfPort, table: u8) {
        if self.has(Field::IpProto) && Needs::Connection.is_met(&mut |field| self.read(field)) {
            self.resubmit_with(table, |upcall| {
                upcall.swap_tuples();
                let flow = upcall.look_up(in_port, table);
                upcall.swap_tuples();
                // A record takes the bits that are as they arrived to be in their own places.
                upcall.depend_on(Dependency::Table(table));
                flow
            });
        }
    }

    /// What is known of each bit goes with it, so the mask ends up with the bits that were looked at.
    fn swap_tuples(&mut self) {
        use Field::*;
        // These hold the IPv4 addresses and ICMP's type and code too.
        let pairs = [
            (Ipv6Src, CtIpv6Src),
            (Ipv6Dst, CtIpv6Dst),
            (IpProto, CtIpProto),
            (TcpSrc, CtSrcPort),
            (TcpDst, CtDstPort),
        ];
        let swap = |bits: &mut Context| {
            for (ours, theirs) in pairs {
                let values = (ours.get(bits), theirs.get(bits));
                ours.put(bits, values.1, u128::MAX);
                theirs.put(bits, values.0, u128::MAX);
            }
        };
        let packet = &mut self.packet;
        for bits in [&mut packet.fields, &mut packet.original, &mut self.seen] {
            swap(bits);
        }
    }
}
