//! Writes the actions that set a field, of which each version has other forms.

use bytes::BufMut;
use weir_switch::{Field, Slice, VLAN_PRESENT};

use super::slices::{has_short_header, put_packed_slice, width};
use super::write::Writer;
use super::*;
use crate::wire::Version::{self, *};
use crate::wire::oxm::Code;
use crate::wire::put_u16s;

impl Writer<'_> {
    pub fn copy(&mut self, from: Slice, to: Slice) {
        let (kind, version) = match self.version {
            V15 => (COPY_FIELD, V15),
            _ => (MOVE, V10),
        };
        self.attempt(kind, |out| {
            let width = width(from).min(width(to));
            put_u16s(out, [width, from.offset().into(), to.offset().into()]);
            out.put_bytes(0, if kind == MOVE { 0 } else { 2 });
            [from, to].into_iter().try_for_each(|slice| {
                code_in_action(slice.field(), version).map(|code| code.put_header(out, false))
            })
        });
    }

    pub fn load(&mut self, to: Slice, value: u64) {
        // `set_field` takes a port as a whole.
        let is_part_of_port = to.field() == Field::InPort && to != Field::InPort.into();
        match self.version < V15 && has_short_header(to.field()) || is_part_of_port {
            true => self.attempt(LOAD, |out| {
                put_packed_slice(out, to).map(|()| out.put_u64(value))
            }),
            false => self.set_field(to.field(), u128::from(value) << to.offset(), to.mask()),
        }
    }

    /// Writes the action that is there to set this field, if the version has one.
    fn setter(&mut self, field: Field, value: u64) -> bool {
        let is_old = self.version == V10;
        let mut rows = SETTERS.iter();
        let row = rows.find(|row| row.1 == field && matches!(row.0, New(_)) != is_old);
        let value = match field {
            Field::IpDscp => value << 2,
            Field::VlanVid => value & (VLAN_PRESENT as u64 - 1),
            _ => value,
        };
        row.inspect(|&&(kind, _, bytes)| self.number(kind, value, bytes))
            .is_some()
    }

    pub fn modify(&mut self, field: Field, value: u64) {
        let is_of_tag = matches!(field, Field::VlanVid | Field::VlanPcp);
        if is_of_tag && !self.is_tagged {
            self.push_vlan(0x8100);
        }
        let kin = field.with_kin().find(|&kin| self.pattern.has(kin));
        let has_port = matches!(field, Field::TcpSrc | Field::TcpDst) && kin.is_some();
        if has_port && self.version != V10 || !self.setter(field, value) {
            let present = VLAN_PRESENT * u128::from(field == Field::VlanVid);
            self.set_whole(kin.unwrap_or(field), u128::from(value) | present);
        }
    }

    pub fn set_whole(&mut self, field: Field, value: u128) {
        self.set_field(field, value, field.full_mask());
    }

    pub fn set_field(&mut self, field: Field, value: u128, mask: u128) {
        let (version, is_whole) = (self.version, mask == field.full_mask());
        let kind = match version {
            V10 if is_whole && self.old_setter(field, value as u64) => return,
            V10 if self.loads(field, value, mask) => return,
            V15 => SET_FIELD,
            V13 | V14 if is_whole => SET_FIELD,
            _ => SET_MASKED,
        };
        self.attempt(kind, |out| {
            code_in_action(field, version).map(|code| code.put(out, value, mask))
        });
    }

    fn old_setter(&mut self, field: Field, value: u64) -> bool {
        match field {
            Field::UdpSrc => self.setter(Field::TcpSrc, value),
            Field::UdpDst => self.setter(Field::TcpDst, value),
            Field::IpTos => self.setter(Field::IpDscp, value >> 2),
            Field::MplsLabel | Field::MplsTc | Field::MplsTtl => false,
            _ => self.setter(field, value),
        }
    }

    /// Writes a `load` for each run of bits in the mask, unless that would take many.
    fn loads(&mut self, field: Field, value: u128, mut mask: u128) -> bool {
        const MOST_RUNS: u32 = 8;
        let can_load = has_short_header(field) && !field.is_tunnel_option();
        if !can_load || (mask & !(mask << 1)).count_ones() > MOST_RUNS {
            return false;
        }
        while mask != 0 {
            let offset = mask.trailing_zeros();
            let width = (mask >> offset).trailing_ones().min(64);
            let to = Slice::new(field, offset as u16, width as u16).unwrap_or(field.into());
            self.load(to, ((value & to.mask()) >> to.offset()) as u64);
            mask &= !(u128::MAX >> (128 - offset - width));
        }
        true
    }
}

/// `ovs-ofctl` takes the standard form of the input port for another field.
fn code_in_action(field: Field, version: Version) -> Option<Code> {
    Code::of(field, if field == Field::InPort { V10 } else { version })
}
