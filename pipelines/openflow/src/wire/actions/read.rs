//! Reads actions and instructions.

use weir_switch::{
    Action, Field, GroupId, LAST_TABLE, OfPort, PacketInReason, Slice, VLAN_PRESENT,
};

use super::*;
use crate::wire::oxm::{Code, read_field};
use crate::wire::{ALL_TABLES, Decoded, ErrorCode, NICIRA, Reader, port_from_wire};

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
        let action = read_action(kind, &mut item)?;
        let max_len = match action {
            Action::Output(_) => Some(item.u16()?).filter(|&it| it != USUAL_MAX_LEN),
            Action::OutputTo(_) => Some(item.u16()?).filter(|&it| it != USUAL_FIELD_MAX_LEN),
            _ => None,
        };
        actions.push(action);
        actions.extend(max_len.map(Action::MaxLen));
        item.finish(7)?;
    }
    Ok(actions)
}

fn read_action(kind: u16, item: &mut Reader) -> Decoded<Action> {
    Ok(match kind {
        OUTPUT => match port_from_wire(item.u32()?) {
            Some(OfPort::CONTROLLER) => Action::Controller {
                reason: PacketInReason::Action,
                max_len: item.u16()?,
            },
            Some(port) if port.is_destination() => Action::Output(port),
            _ => return Err(ErrorCode::ACTION_PORT),
        },
        SET_TP_SRC => Action::Modify {
            field: Field::TcpSrc,
            value: item.u16()?.into(),
        },
        SET_TP_DST => Action::Modify {
            field: Field::TcpDst,
            value: item.u16()?.into(),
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
        1..4 if field == Field::IpTos => Err(ErrorCode::SET_ARGUMENT),
        _ if field == Field::InPort && mask != field.full_mask() => Err(ErrorCode::SET_ARGUMENT),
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
        NX_OUTPUT_REG => Action::OutputTo(read_packed_slice(item)?),
        NX_NOTE => Action::Note(std::mem::take(&mut item.rest).to_vec()),
        NX_DEC_TTL => Action::DecTtl,
        NX_DEC_TTL_FOR_IDS => {
            // weir's controllers all have the identifier 0.
            let count = usize::from(item.u16()?);
            match item.take(4 + 2 * count)?.iter().all(|&byte| byte == 0) {
                true => Action::DecTtl,
                false => return Err(ErrorCode::ACTION_ARGUMENT),
            }
        }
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
        (field, ..) => Slice::new(field, offset, width),
    };
    slice.ok_or(ErrorCode::SET_ARGUMENT)
}
