//! Writes actions and instructions, as nearly as can be in the form in which they came.

use bytes::BufMut;
use weir_switch::{Action, Field, OfPort, PacketInReason, Pattern, Slice, VLAN_PRESENT};

use super::*;
use crate::wire::oxm::{Code, put_coded, put_field};
use crate::wire::{NICIRA, port_to_wire, put_item};

pub fn put_instructions(out: &mut Vec<u8>, actions: &[Action], pattern: &Pattern) {
    let (plain, instructions) =
        actions.split_at(actions.partition_point(|a| a.instruction_rank() == 0));
    let put_list = |out: &mut Vec<u8>, kind, actions| {
        put_item(out, kind, |out| {
            out.put_u32(0);
            put_actions(out, actions, pattern);
        });
    };
    if !plain.is_empty() {
        put_list(out, APPLY_ACTIONS, plain);
    }
    for instruction in instructions {
        match *instruction {
            Action::GotoTable(table) => put_item(out, GOTO_TABLE, |out| out.put_u8(table)),
            Action::WriteActions(ref set) => put_list(out, WRITE_ACTIONS, set),
            Action::WriteMetadata { value, mask } => put_item(out, WRITE_METADATA, |out| {
                out.put_u32(0);
                out.put_u64(value);
                out.put_u64(mask);
            }),
            _ => put_item(out, CLEAR_ACTIONS, |_| {}),
        }
    }
}

/// OpenFlow 1.3 has no `mod_*` actions. Each becomes what `ovs-ofctl` would send for it, which
/// depends on the match.
pub fn put_actions(out: &mut Vec<u8>, actions: &[Action], pattern: &Pattern) {
    let mut is_tagged = pattern.get(Field::VlanTci).0 & VLAN_PRESENT != 0;
    for (place, action) in actions.iter().enumerate() {
        let max_len = match actions.get(place + 1) {
            Some(&Action::MaxLen(max_len)) => Some(max_len),
            _ => None,
        };
        match *action {
            Action::MaxLen(_) | Action::WatchPort(_) | Action::WatchGroup(_) => {}
            Action::Modify { field, value } if field != Field::IpTtl => {
                if matches!(field, Field::VlanVid | Field::VlanPcp) && !is_tagged {
                    put_action(out, &Action::PushVlan(0x8100), None);
                    is_tagged = true;
                }
                let field = match field.with_kin().find(|&kin| pattern.has(kin)) {
                    None if matches!(field, Field::TcpSrc | Field::TcpDst) => {
                        let kind = if field == Field::TcpSrc {
                            SET_TP_SRC
                        } else {
                            SET_TP_DST
                        };
                        put_item(out, kind, |out| out.put_u16(value as u16));
                        continue;
                    }
                    kin => kin.unwrap_or(field),
                };
                let present = if field == Field::VlanVid {
                    VLAN_PRESENT
                } else {
                    0
                };
                let (value, mask) = (u128::from(value) | present, field.full_mask());
                put_action(out, &Action::SetField { field, value, mask }, None);
            }
            _ => {
                is_tagged = matches!(action, Action::PushVlan(_))
                    || is_tagged && *action != Action::PopVlan;
                put_action(out, action, max_len);
            }
        }
    }
}

fn put_action(out: &mut Vec<u8>, action: &Action, max_len: Option<u16>) {
    let mut output = |port, max_len| {
        put_item(out, OUTPUT, |out| {
            out.put_u32(port_to_wire(port));
            out.put_u16(max_len);
        });
    };
    match *action {
        Action::Output(port) => output(port, max_len.unwrap_or(USUAL_MAX_LEN)),
        Action::Controller {
            reason: PacketInReason::Action,
            max_len,
        } => output(OfPort::CONTROLLER, max_len),
        Action::Group(id) => put_item(out, GROUP, |out| out.put_u32(id.0)),
        Action::PushVlan(tag_type) => put_item(out, PUSH_VLAN, |out| out.put_u16(tag_type)),
        Action::PopVlan => put_item(out, POP_VLAN, |_| {}),
        Action::DecTtl => put_item(out, DEC_NW_TTL, |_| {}),
        Action::Modify { value, .. } => put_item(out, SET_NW_TTL, |out| out.put_u8(value as u8)),
        Action::SetField { field, value, mask } if mask == field.full_mask() => {
            // `ovs-ofctl` cannot read the standard form of the input port here.
            let code = match field {
                Field::InPort => Code::nicira(field),
                _ => Code::standard(field),
            };
            put_item(out, SET_FIELD, |out| put_coded(out, code, value, mask));
        }
        _ => put_item(out, EXPERIMENTER, |out| {
            out.put_u32(NICIRA);
            put_nicira(out, action, max_len);
        }),
    }
}

fn put_nicira(out: &mut Vec<u8>, action: &Action, max_len: Option<u16>) {
    let mut put_words = |words: &[u16]| words.iter().for_each(|&word| out.put_u16(word));
    // All 16 bits of an ARP operation count as set, as that is how everybody writes it.
    let width = |slice: Slice| match slice == Field::ArpOp.into() {
        true => 16,
        false => u16::from(slice.width()),
    };
    let packed = |slice: Slice| u16::from(slice.offset()) << 6 | (width(slice).min(64) - 1);
    match *action {
        Action::Controller { reason, max_len } => {
            put_words(&[NX_CONTROLLER, max_len, 0, (reason as u16) << 8]);
        }
        Action::Resubmit { port, table: None } => put_words(&[NX_RESUBMIT, port.0]),
        Action::Resubmit {
            port,
            table: Some(table),
        } => put_words(&[NX_RESUBMIT_TABLE, port.0, u16::from(table) << 8]),
        Action::SetField { field, value, mask } => {
            put_words(&[NX_SET_MASKED]);
            put_field(out, field, value, mask);
        }
        Action::Load { to, value } => {
            put_words(&[NX_LOAD, packed(to)]);
            Code::nicira(to.field()).put(out, false);
            out.put_u64(value);
        }
        Action::OutputTo(from) => {
            put_words(&[NX_OUTPUT_REG, packed(from)]);
            Code::nicira(from.field()).put(out, false);
            out.put_u16(max_len.unwrap_or(USUAL_FIELD_MAX_LEN));
        }
        Action::Note(ref bytes) => {
            put_words(&[NX_NOTE]);
            out.put_slice(bytes);
        }
        Action::Move { from, to } => {
            let width = width(from).min(width(to));
            put_words(&[NX_MOVE, width, from.offset().into(), to.offset().into()]);
            Code::nicira(from.field()).put(out, false);
            Code::nicira(to.field()).put(out, false);
        }
        _ => put_words(&[NX_NOTE]),
    }
}
