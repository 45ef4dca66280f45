//! The actions that read and change the packet.
//!
//! Each bit either is still as it arrived or was written by an action. Reading one of the first
//! kind narrows the megaflow. Reading one of the second does not, since every frame of the megaflow
//! has the same value there. Writing reads nothing, so rewrites keep megaflows wide.

use super::Upcall;
use crate::extract::ether;
use crate::field::{FRAGMENT_LATER, Needs, Storage, TOS_DSCP, VLAN_PRESENT};
use crate::location::Wire;
use crate::program::Op;
use crate::{Field, OfPort, Slice, nsh};

impl Upcall<'_, '_> {
    pub(super) fn read_bits(&mut self, field: Field, mask: u128) -> u128 {
        let arrived = mask & field.get(&self.packet.original);
        field.put(&mut self.seen, arrived, arrived);
        field.get(&self.packet.fields) & mask
    }

    pub(super) fn read(&mut self, field: Field) -> u128 {
        self.read_bits(field, field.full_mask())
    }

    pub(super) fn in_port(&mut self) -> OfPort {
        OfPort(self.read(Field::InPort) as u16)
    }

    /// The value of some bits, if the packet has their field.
    pub(super) fn read_slice(&mut self, slice: Slice) -> Option<u128> {
        let mask = match slice.field() {
            Field::IpTos => slice.mask() & TOS_DSCP,
            _ => slice.mask(),
        };
        Some(self.read_field(slice.field(), mask)? >> slice.offset())
    }

    /// The same for any bits. Actions see the ports of a first fragment even where lookups do not.
    pub(super) fn read_field(&mut self, field: Field, mask: u128) -> Option<u128> {
        if !self.has(field) {
            return None;
        }
        if field.needs().is_transport() {
            let fragment = self.read(Field::IpFrag) as u8;
            if fragment & FRAGMENT_LATER != 0 {
                return None;
            } else if !self.shows_ports(fragment)
                && let Some(value) = self.read_hidden_port(field, mask)
            {
                return Some(value);
            }
        }
        Some(self.read_bits(field, mask))
    }

    pub(super) fn has(&mut self, field: Field) -> bool {
        field.needs().is_met(&mut |field| self.read(field))
    }

    pub(super) fn set_slice(&mut self, slice: Slice, value: u128) {
        self.set(slice.field(), value << slice.offset(), slice.mask());
    }

    /// Sets the bits `mask` of a field, if the packet has it.
    pub(super) fn set(&mut self, field: Field, value: u128, mask: u128) {
        match field.storage() {
            Storage::ReadOnly | Storage::Derived | Storage::Conntrack => {}
            Storage::Pipeline => self.packet.write(field, value, mask),
            _ if field.needs() == Needs::Nothing && !self.has_ethernet() => {}
            _ if field == Field::IpTos => {
                if mask & TOS_DSCP != 0 {
                    self.set(Field::IpDscp, value >> 2, mask >> 2);
                }
            }
            // A flow's check for a tag cannot see what a resubmit pops.
            Storage::Tag if field == Field::VlanPcp => {
                if self.is_tagged() {
                    self.set_tag(value << 13, mask << 13);
                }
            }
            Storage::Tag => self.set_tag(value, mask),
            Storage::ByVersion(_, wire) if self.has(Field::Ipv6Src) => {
                self.set_header(field, wire, value, mask);
            }
            Storage::Frame(wire) | Storage::ByVersion(wire, _) => {
                self.set_header(field, wire, value, mask);
            }
        }
    }

    /// What the `mod_*` actions do.
    pub(super) fn modify(&mut self, field: Field, value: u128) {
        let field = match field {
            Field::VlanVid | Field::VlanPcp if self.has_ethernet() => {
                self.set_tag(VLAN_PRESENT, VLAN_PRESENT);
                return self.set(field, value, field.full_mask() & !VLAN_PRESENT);
            }
            Field::TcpSrc | Field::TcpDst => field.with_kin().find(|&kin| self.has(kin)),
            _ => Some(field),
        };
        if let Some(field) = field {
            self.set(field, value, field.full_mask());
        }
    }

    fn set_header(&mut self, field: Field, wire: Wire, value: u128, mask: u128) {
        if !self.has(field) {
            return;
        }
        let (in_frame, in_lookups) = match field.needs() {
            Needs::Nothing | Needs::Mpls => (true, true),
            Needs::Nsh => {
                let is_there = match self.read(Field::NshMdType) as u8 {
                    nsh::FIXED_CONTEXT => true,
                    nsh::OPTIONS => usize::from(wire.bit) < 8 * nsh::START,
                    _ => false,
                };
                (is_there, is_there)
            }
            needs if needs.is_transport() => {
                let fragment = self.read(Field::IpFrag) as u8;
                (fragment & FRAGMENT_LATER == 0, self.shows_ports(fragment))
            }
            // A header that could not be parsed shows as protocol 0.
            _ => (self.read(Field::IpProto) != 0, true),
        };
        if in_lookups {
            self.packet.write(field, value, mask);
        } else if in_frame {
            self.write_hidden_port(field, value, mask);
        }
        if in_frame {
            (wire.rewrites(field, value, mask)).for_each(|p| self.emit(Op::Rewrite(p)));
        }
    }

    pub(super) fn is_tagged(&mut self) -> bool {
        self.read_bits(Field::VlanTci, VLAN_PRESENT) != 0
    }

    fn set_tag(&mut self, value: u128, mask: u128) {
        let was_tagged = self.is_tagged();
        if was_tagged && mask & !value & VLAN_PRESENT != 0 {
            return self.pop_tag();
        }
        self.packet.write(Field::VlanTci, value, mask);
        if !was_tagged && self.is_tagged() {
            let (tag_type, tci) = (ether::VLAN, self.read(Field::VlanTci) as u16);
            self.emit(Op::PushTag { tag_type, tci });
        } else if was_tagged && mask != VLAN_PRESENT {
            let (value, mask) = (value as u16, mask as u16);
            self.emit(Op::SetTag { value, mask });
        }
    }

    pub(super) fn push_tag(&mut self, tag_type: u16) {
        let packet = &mut self.packet;
        if packet.covered_tags.is_full() {
            packet.covered_tags.remove(0);
        }
        let tci = |bits| Field::VlanTci.get(bits) as u16;
        (packet.covered_tags).push((tci(&packet.fields), tci(&packet.original)));
        packet.write(Field::VlanTci, VLAN_PRESENT, u128::MAX);
        self.emit(Op::PushTag { tag_type, tci: 0 });
    }

    pub(super) fn pop_tag(&mut self) {
        if self.is_tagged() {
            let (tci, original) = self.packet.covered_tags.pop().unwrap_or_default();
            Field::VlanTci.put(&mut self.packet.fields, tci.into(), u128::MAX);
            Field::VlanTci.put(&mut self.packet.original, original.into(), u128::MAX);
            self.emit(Op::PopTag);
        }
    }
}
