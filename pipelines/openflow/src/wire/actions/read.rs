//! Reads actions.

use weir_switch::{
    Action, Conjunction, Field, GroupId, LAST_TABLE, MeterId, OfPort, PacketInReason, VLAN_PRESENT,
};

use super::slices::{read_header, read_packed_slice, read_slice, unpack_slice};
use super::*;
use crate::wire::Version::{self, *};
use crate::wire::oxm::read_field;
use crate::wire::{ALL_TABLES, Decoded, ErrorCode, NICIRA, ONF, Reader, port_from_wire};

/// What is known of an action before its operands are read.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub kind: Kind,
    version: Version,
    /// How many lists lie around it.
    depth: usize,
}

type Read = fn(&mut Reader, Place) -> Decoded<Action>;

#[rustfmt::skip]
static READERS: &[(&[Kind], Read)] = {
    use Action::*;
    &[
        (&[OUTPUT, OLD_OUTPUT], read_output),
        (&[SET_FIELD, SET_MASKED], read_set_field),
        (&[RESUBMIT, RESUBMIT_TABLE, RESUBMIT_CT], read_resubmit),
        (&[LOAD], read_load),
        (&[MOVE, COPY_FIELD, ONF_COPY_FIELD], read_move),
        (&[OUTPUT_FIELD, OUTPUT_ANY_FIELD], read_output_field),
        (&[PUSH, POP], read_stack),
        (&GROUP, read_group),
        (&[PUSH_VLAN], read_push_vlan),
        (&[POP_VLAN, OLD_STRIP_VLAN], |_, _| Ok(PopVlan)),
        (&DEC_TTL, |_, _| Ok(DecTtl)),
        (&[DEC_TTL_FOR], read_dec_ttl_for),
        (&PUSH_MPLS, |it, _| it.u16().map(PushMpls)),
        (&POP_MPLS, |it, _| it.u16().map(PopMpls)),
        (&DEC_MPLS_TTL, |_, _| Ok(DecMplsTtl)),
        (&SET_QUEUE, |it, at| word(it, at).map(SetQueue)),
        (&[POP_QUEUE], |_, _| Ok(PopQueue)),
        (&[OLD_ENQUEUE], |it, _| Ok(Enqueue { port: OfPort(it.u16()?), queue: it.skip(6)?.u32()? })),
        (&[OUTPUT_TRUNCATED], |it, _| Ok(OutputTruncated { port: OfPort(it.u16()?), max_len: it.u32()? })),
        (&[METER], |it, _| Ok(Meter(MeterId(it.u32()?)))),
        (&[SET_TUNNEL], |it, at| word(it, at).map(SetTunnel)),
        (&[SET_TUNNEL_64], |it, _| it.skip(6)?.u64().map(SetTunnel64)),
        (&[WRITE_METADATA], |it, _| Ok(WriteMetadata { value: it.skip(6)?.u64()?, mask: it.u64()? })),
        (&[NOTE], |it, _| Ok(Note(it.take_rest().to_vec()))),
        (&[EXIT], |_, _| Ok(Exit)),
        (&[CLONE], |it, at| read_nested(it.skip(6)?, at).map(Clone)),
        (&[CONJUNCTION], read_conjunction),
        (&[FIN_TIMEOUT], |it, _| Ok(FinTimeout { idle: it.u16()?, hard: it.u16()? })),
        (&[CHECK_PKT_LARGER], read_check_pkt_larger),
        (&[DELETE_FIELD], read_delete_field),
        (&[ENCAP], encap::read_encap),
        (&[DECAP], encap::read_decap),
        (&[DEC_NSH_TTL], |_, _| Ok(DecNshTtl)),
        (&[CT], ct::read_ct),
        (&[NAT], ct::read_nat),
        (&[CT_CLEAR], |_, _| Ok(CtClear)),
        (&[LEARN, LEARN_WITH_LIMIT], learn::read_learn),
        (&[CONTROLLER, CONTROLLER_WITH], operands::read_controller),
        (&[MULTIPATH], operands::read_multipath),
        (&[BUNDLE, BUNDLE_LOAD], operands::read_bundle),
        (&[SAMPLE, SAMPLE_AT_PORT, SAMPLE_IN_DIRECTION], operands::read_sample),
    ]
};

/// The numbers of the actions that the version itself defines, and that the switch has.
pub fn standard_types(version: Version) -> impl Iterator<Item = u16> {
    let is_replaced = |kind: &Kind| matches!(kind, New(9 | 10));
    let setters = SETTERS.iter().map(|row| &row.0);
    let kinds = (READERS.iter().flat_map(|row| row.0)).chain(setters);
    kinds.filter_map(move |kind| match (*kind, version) {
        _ if is_replaced(kind) => None,
        (Old(number), V10) | (New(number), V13 | V14 | V15) | (Newest(number), V15) => Some(number),
        _ => None,
    })
}

pub fn read_actions(bytes: &[u8], version: Version) -> Decoded<Vec<Action>> {
    read_list(bytes, version, 0)
}

/// The list that takes up the rest of an action.
pub(super) fn read_nested(item: &mut Reader, place: Place) -> Decoded<Vec<Action>> {
    match place.depth + 1 {
        Action::MAX_NESTING => Err(ErrorCode::ActionArgument),
        depth => read_list(item.take_rest(), place.version, depth),
    }
}

fn read_list(bytes: &[u8], version: Version, depth: usize) -> Decoded<Vec<Action>> {
    let (mut list, mut actions) = (Reader::new(bytes, ErrorCode::ActionLength), Vec::new());
    while let Some((number, mut item)) = list.item()? {
        let kind = match (number, version) {
            (VENDOR, _) => match (item.u32()?, item.u16()?) {
                (NICIRA, subtype) => Nicira(subtype),
                (ONF, subtype) => Onf(subtype),
                _ => return Err(ErrorCode::ActionVendor),
            },
            (_, V10) => Old(number),
            (_, V15) if [COPY_FIELD, METER].contains(&Newest(number)) => Newest(number),
            _ => New(number),
        };
        let place = Place {
            kind,
            version,
            depth,
        };
        let action = read_action(&mut item, place)?;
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

fn read_action(item: &mut Reader, place: Place) -> Decoded<Action> {
    if let Some((_, read)) = READERS.iter().find(|row| row.0.contains(&place.kind)) {
        return read(item, place);
    }
    let Some(&(kind, field, bytes)) = SETTERS.iter().find(|row| row.0 == place.kind) else {
        return Err(match place.kind {
            Nicira(_) | Onf(_) => ErrorCode::ActionSubtype,
            _ => ErrorCode::ActionType,
        });
    };
    let value = item.skip(alignment(kind, bytes))?.number(bytes)? as u64;
    let (value, most) = match field {
        Field::IpDscp => (value.rotate_right(2), field.full_mask()),
        Field::VlanVid => (value, VLAN_PRESENT - 1),
        _ => (value, field.full_mask()),
    };
    match u128::from(value) <= most {
        true => Ok(Action::Modify { field, value }),
        false => Err(ErrorCode::ActionArgument),
    }
}

/// A first operand of 32 bits.
fn word(item: &mut Reader, place: Place) -> Decoded<u32> {
    item.skip(alignment(place.kind, 4))?.u32()
}

/// It leaves the `max_len` of an output to a port unread.
fn read_output(item: &mut Reader, place: Place) -> Decoded<Action> {
    let port = match place.kind {
        OLD_OUTPUT => Some(OfPort(item.u16()?)),
        _ => port_from_wire(item.u32()?),
    };
    match port {
        Some(OfPort::CONTROLLER) => Ok(Action::Controller {
            reason: PacketInReason::Action,
            max_len: item.u16()?,
        }),
        Some(port) if port.is_destination() => Ok(Action::Output(port)),
        _ => Err(ErrorCode::ActionPort),
    }
}

/// So does this.
fn read_output_field(item: &mut Reader, place: Place) -> Decoded<Action> {
    if place.kind == OUTPUT_FIELD {
        return read_packed_slice(item).map(Action::OutputTo);
    }
    let (packed, max_len) = (item.u16()?, item.take(2)?);
    let from = unpack_slice(item, packed)?;
    item.rest = max_len;
    Ok(Action::OutputTo(from))
}

fn read_set_field(item: &mut Reader, _: Place) -> Decoded<Action> {
    let (field, mut value, mask) = read_field(item).map_err(|error| match error {
        ErrorCode::MatchField => ErrorCode::SetType,
        ErrorCode::ActionLength => ErrorCode::SetLength,
        _ => ErrorCode::SetArgument,
    })?;
    if field == Field::VlanVid {
        value |= mask & VLAN_PRESENT;
    }
    match mask {
        0 => Err(ErrorCode::SetArgument),
        1..4 if field == Field::IpTos => Err(ErrorCode::SetArgument),
        _ if field == Field::InPort && mask != field.full_mask() => Err(ErrorCode::SetArgument),
        _ => Ok(Action::SetField { field, value, mask }),
    }
}

fn read_resubmit(item: &mut Reader, place: Place) -> Decoded<Action> {
    let (port, table) = (OfPort(item.u16()?), item.u8()?);
    let table = (place.kind != RESUBMIT && table != ALL_TABLES).then_some(table);
    match place.kind {
        _ if table.map_or(port == OfPort::IN_PORT, |table| table > LAST_TABLE) => {
            Err(ErrorCode::ActionArgument)
        }
        RESUBMIT_CT => Ok(Action::ResubmitCt { port, table }),
        _ => Ok(Action::Resubmit { port, table }),
    }
}

fn read_load(item: &mut Reader, _: Place) -> Decoded<Action> {
    match (read_packed_slice(item)?, item.u64()?) {
        (to, value) if u128::from(value) >> to.width() == 0 => Ok(Action::Load { to, value }),
        _ => Err(ErrorCode::SetArgument),
    }
}

fn read_move(item: &mut Reader, place: Place) -> Decoded<Action> {
    item.take(if place.kind == ONF_COPY_FIELD { 2 } else { 0 })?;
    let (width, from, to) = (item.u16()?, item.u16()?, item.u16()?);
    item.take(if place.kind == MOVE { 0 } else { 2 })?;
    match (read_slice(item, from, width)?, read_slice(item, to, width)?) {
        (from, to) if from.width() == to.width() => Ok(Action::Move { from, to }),
        _ => Err(ErrorCode::SetArgument),
    }
}

fn read_stack(item: &mut Reader, place: Place) -> Decoded<Action> {
    let (offset, mut header) = (item.u16()?, *item);
    read_header(item)?;
    let slice = read_slice(&mut header, offset, item.u16()?)?;
    Ok(match place.kind {
        PUSH => Action::Push(slice),
        _ => Action::Pop(slice),
    })
}

fn read_group(item: &mut Reader, place: Place) -> Decoded<Action> {
    match GroupId(word(item, place)?) {
        id if id <= GroupId::MAX => Ok(Action::Group(id)),
        _ => Err(ErrorCode::ActionGroup),
    }
}

fn read_push_vlan(item: &mut Reader, _: Place) -> Decoded<Action> {
    match item.u16()? {
        tag_type @ (0x8100 | 0x88a8) => Ok(Action::PushVlan(tag_type)),
        _ => Err(ErrorCode::ActionArgument),
    }
}

fn read_dec_ttl_for(item: &mut Reader, _: Place) -> Decoded<Action> {
    let (count, ids) = (item.u16()?, item.skip(4)?);
    Decoded::from_iter((0..count).map(|_| ids.u16())).map(Action::DecTtlFor)
}

fn read_conjunction(item: &mut Reader, _: Place) -> Decoded<Action> {
    Ok(Action::Conjunction(Conjunction {
        clause: item.u8()?,
        clauses: item.u8()?,
        id: item.u32()?,
    }))
}

fn read_check_pkt_larger(item: &mut Reader, _: Place) -> Decoded<Action> {
    let (len, offset) = (item.u16()?, item.u16()?);
    let to = read_slice(item, offset, 1)?;
    Ok(Action::CheckPktLarger { len, to })
}

fn read_delete_field(item: &mut Reader, _: Place) -> Decoded<Action> {
    let field = read_header(item)?;
    item.take_rest();
    Ok(Action::DeleteField(field))
}
