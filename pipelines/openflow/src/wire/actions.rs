//! Actions and instructions.

use bytes::BufMut;
use weir_switch::{
    Action, Field, GroupId, LAST_TABLE, OfPort, PacketInReason, Pattern, Slice, VLAN_PRESENT,
};

use super::oxm::{Code, put_field, read_field};
use super::{
    ALL_TABLES, Decoded, ErrorCode, NICIRA, Reader, port_from_wire, port_to_wire, put_item,
};

const OUTPUT: u16 = 0;
const PUSH_VLAN: u16 = 17;
const POP_VLAN: u16 = 18;
const GROUP: u16 = 22;
const SET_NW_TTL: u16 = 23;
const DEC_NW_TTL: u16 = 24;
const SET_FIELD: u16 = 25;
const EXPERIMENTER: u16 = 0xffff;
pub const STANDARD_ACTIONS: [u16; 7] = [
    OUTPUT, PUSH_VLAN, POP_VLAN, GROUP, SET_NW_TTL, DEC_NW_TTL, SET_FIELD,
];

const NX_RESUBMIT: u16 = 1;
const NX_MOVE: u16 = 6;
const NX_LOAD: u16 = 7;
const NX_RESUBMIT_TABLE: u16 = 14;
const NX_OUTPUT_REG: u16 = 15;
const NX_DEC_TTL: u16 = 18;
const NX_CONTROLLER: u16 = 20;
const NX_SET_MASKED: u16 = 33;

const GOTO_TABLE: u16 = 1;
const WRITE_METADATA: u16 = 2;
const WRITE_ACTIONS: u16 = 3;
const APPLY_ACTIONS: u16 = 4;
const CLEAR_ACTIONS: u16 = 5;
const METER: u16 = 6;
pub const INSTRUCTIONS: [u16; 5] = [
    GOTO_TABLE,
    WRITE_METADATA,
    WRITE_ACTIONS,
    APPLY_ACTIONS,
    CLEAR_ACTIONS,
];

/// Instructions come in any order, and run in a fixed one.
pub fn read_instructions(bytes: &[u8]) -> Decoded<Vec<Action>> {
    let mut list = Reader::new(bytes, ErrorCode::INSTRUCTION_LENGTH);
    let (mut actions, mut given) = (Vec::new(), Vec::new());
    while let Some((kind, mut item)) = list.item()? {
        let first = item.take(4)?[0];
        match kind {
            _ if given.contains(&kind) => return Err(ErrorCode::INSTRUCTION_UNSUPPORTED),
            GOTO_TABLE => actions.push(Action::GotoTable(first)),
            WRITE_METADATA => {
                let (value, mask) = (item.u64()?, item.u64()?);
                actions.push(Action::WriteMetadata { value, mask });
            }
            WRITE_ACTIONS => {
                let set = read_actions(std::mem::take(&mut item.rest))?;
                actions.push(Action::WriteActions(set));
            }
            APPLY_ACTIONS => actions.extend(read_actions(std::mem::take(&mut item.rest))?),
            CLEAR_ACTIONS => actions.push(Action::ClearActions),
            METER | EXPERIMENTER => return Err(ErrorCode::INSTRUCTION_UNSUPPORTED),
            _ => return Err(ErrorCode::INSTRUCTION_UNKNOWN),
        }
        item.finish(0)?;
        given.push(kind);
    }
    actions.sort_by_key(Action::instruction_rank);
    Ok(actions)
}

pub fn read_actions(bytes: &[u8]) -> Decoded<Vec<Action>> {
    let (mut list, mut actions) = (Reader::new(bytes, ErrorCode::ACTION_LENGTH), Vec::new());
    while let Some((kind, mut item)) = list.item()? {
        actions.push(read_action(kind, &mut item)?);
        item.finish(7)?;
    }
    Ok(actions)
}

fn read_action(kind: u16, item: &mut Reader) -> Decoded<Action> {
    Ok(match kind {
        OUTPUT => match (port_from_wire(item.u32()?), item.u16()?) {
            (Some(OfPort::CONTROLLER), max_len) => Action::Controller {
                reason: PacketInReason::Action,
                max_len,
            },
            (Some(port), _) if port.is_destination() => Action::Output(port),
            _ => return Err(ErrorCode::ACTION_PORT),
        },
        PUSH_VLAN => match item.u16()? {
            tag_type @ (0x8100 | 0x88a8) => Action::PushVlan(tag_type),
            _ => return Err(ErrorCode::ACTION_ARGUMENT),
        },
        POP_VLAN => Action::PopVlan,
        GROUP => match GroupId(item.u32()?) {
            id if id <= GroupId::MAX => Action::Group(id),
            _ => return Err(ErrorCode::ACTION_GROUP),
        },
        SET_NW_TTL => Action::Modify {
            field: Field::IpTtl,
            value: item.u8()?.into(),
        },
        DEC_NW_TTL => Action::DecTtl,
        SET_FIELD => read_set_field(item)?,
        EXPERIMENTER if item.u32()? == NICIRA => read_nicira(item.u16()?, item)?,
        EXPERIMENTER => return Err(ErrorCode::ACTION_EXPERIMENTER),
        _ => return Err(ErrorCode::ACTION_TYPE),
    })
}

fn read_set_field(item: &mut Reader) -> Decoded<Action> {
    let (field, mut value, mask) = read_field(item).map_err(|error| match error {
        ErrorCode::MATCH_FIELD => ErrorCode::SET_TYPE,
        ErrorCode::ACTION_LENGTH => ErrorCode::SET_LENGTH,
        _ => ErrorCode::SET_ARGUMENT,
    })?;
    if field == Field::VlanVid {
        value |= mask & VLAN_PRESENT;
    }
    match mask {
        0 => Err(ErrorCode::SET_ARGUMENT),
        _ => Ok(Action::SetField { field, value, mask }),
    }
}

fn read_nicira(kind: u16, item: &mut Reader) -> Decoded<Action> {
    Ok(match kind {
        NX_RESUBMIT | NX_RESUBMIT_TABLE => {
            let (port, table) = (OfPort(item.u16()?), item.u8()?);
            let table = (kind == NX_RESUBMIT_TABLE && table != ALL_TABLES).then_some(table);
            if table.map_or(port == OfPort::IN_PORT, |table| table > LAST_TABLE) {
                return Err(ErrorCode::ACTION_ARGUMENT);
            }
            Action::Resubmit { port, table }
        }
        NX_MOVE => {
            let (width, from, to) = (item.u16()?, item.u16()?, item.u16()?);
            let (from, to) = (read_slice(item, from, width)?, read_slice(item, to, width)?);
            if from.width() != to.width() {
                return Err(ErrorCode::SET_ARGUMENT);
            }
            Action::Move { from, to }
        }
        NX_LOAD => match (read_packed_slice(item)?, item.u64()?) {
            (to, value) if u128::from(value) >> to.width() == 0 => Action::Load { to, value },
            _ => return Err(ErrorCode::SET_ARGUMENT),
        },
        NX_OUTPUT_REG => {
            let slice = read_packed_slice(item)?;
            item.take(8)?;
            Action::OutputTo(slice)
        }
        NX_DEC_TTL => Action::DecTtl,
        NX_CONTROLLER => {
            let max_len = item.u16()?;
            let reason = match (item.u16()?, item.u8()?) {
                (0, 0) => PacketInReason::NoMatch,
                (0, 1) => PacketInReason::Action,
                (0, 2) => PacketInReason::InvalidTtl,
                _ => return Err(ErrorCode::ACTION_ARGUMENT),
            };
            Action::Controller { reason, max_len }
        }
        NX_SET_MASKED => read_set_field(item)?,
        _ => return Err(ErrorCode::ACTION_EXPERIMENTER_TYPE),
    })
}

/// Ten bits of offset and six of width, then the field.
fn read_packed_slice(item: &mut Reader) -> Decoded<Slice> {
    let packed = item.u16()?;
    read_slice(item, packed >> 6, (packed & 63) + 1)
}

fn read_slice(item: &mut Reader, offset: u16, width: u16) -> Decoded<Slice> {
    let (code, _) = Code::read(item).or(Err(ErrorCode::SET_TYPE))?;
    let slice = match (code.field, offset, width) {
        // The switch has fewer bits of these than the wire does.
        (Field::ArpOp, 0, 16) | (Field::InPort, 0, 32) => Some(code.field.into()),
        (field, ..) => (offset.checked_sub(code.shift())).and_then(|o| Slice::new(field, o, width)),
    };
    slice.ok_or(ErrorCode::SET_ARGUMENT)
}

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
    for action in actions {
        match *action {
            Action::Modify { field, value } if field != Field::IpTtl => {
                if matches!(field, Field::VlanVid | Field::VlanPcp) && !is_tagged {
                    put_action(out, &Action::PushVlan(0x8100));
                    is_tagged = true;
                }
                let field = field
                    .with_kin()
                    .find(|&kin| pattern.has(kin))
                    .unwrap_or(field);
                let present = if field == Field::VlanVid {
                    VLAN_PRESENT
                } else {
                    0
                };
                let (value, mask) = (u128::from(value) | present, field.full_mask());
                put_action(out, &Action::SetField { field, value, mask });
            }
            _ => {
                is_tagged = matches!(action, Action::PushVlan(_))
                    || is_tagged && *action != Action::PopVlan;
                put_action(out, action);
            }
        }
    }
}

fn put_action(out: &mut Vec<u8>, action: &Action) {
    let mut output = |port, max_len| {
        put_item(out, OUTPUT, |out| {
            out.put_u32(port_to_wire(port));
            out.put_u16(max_len);
        });
    };
    match *action {
        Action::Output(port) => output(port, 0),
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
            put_item(out, SET_FIELD, |out| put_field(out, field, value, mask));
        }
        _ => put_item(out, EXPERIMENTER, |out| {
            out.put_u32(NICIRA);
            put_nicira(out, action);
        }),
    }
}

fn put_nicira(out: &mut Vec<u8>, action: &Action) {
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
            out.put_u16(u16::MAX);
        }
        Action::Move { from, to } => {
            let width = width(from).min(width(to));
            put_words(&[NX_MOVE, width, from.offset().into(), to.offset().into()]);
            Code::nicira(from.field()).put(out, false);
            Code::nicira(to.field()).put(out, false);
        }
        _ => unreachable!("OpenFlow has its own form of {action}"),
    }
}
