//! Instructions. OpenFlow 1.0 has none, and a flow is then a plain list of actions.

use bytes::BufMut;
use weir_switch::{Action, Flow, MeterId};

use super::{VENDOR, put_actions, read_actions};
use crate::wire::Version::{self, *};
use crate::wire::{Decoded, ErrorCode, Reader, put_item};

const GOTO_TABLE: u16 = 1;
const WRITE_METADATA: u16 = 2;
const WRITE_ACTIONS: u16 = 3;
const APPLY_ACTIONS: u16 = 4;
const CLEAR_ACTIONS: u16 = 5;
const METER: u16 = 6;

/// `goto_table` is the first. In OpenFlow 1.5, `meter` is an action.
pub fn instruction_types(version: Version) -> Vec<u16> {
    Vec::from_iter(GOTO_TABLE..=if version < V15 { METER } else { CLEAR_ACTIONS })
}

/// Instructions come in any order, and run in a fixed one.
pub fn read_instructions(bytes: &[u8], version: Version) -> Decoded<Vec<Action>> {
    if version == V10 {
        return read_actions(bytes, version);
    }
    let mut list = Reader::new(bytes, ErrorCode::InstructionLength);
    let (mut actions, mut given) = (Vec::new(), Vec::new());
    while let Some((kind, mut item)) = list.item()? {
        let first = item.u32()?;
        match kind {
            _ if given.contains(&kind) => return Err(ErrorCode::InstructionDuplicate),
            GOTO_TABLE => actions.push(Action::GotoTable((first >> 24) as u8)),
            WRITE_METADATA => {
                let (value, mask) = (item.u64()?, item.u64()?);
                actions.push(Action::WriteMetadata { value, mask });
            }
            WRITE_ACTIONS => {
                let set = read_actions(item.take_rest(), version)?;
                actions.push(Action::WriteActions(set));
            }
            APPLY_ACTIONS => actions.extend(read_actions(item.take_rest(), version)?),
            CLEAR_ACTIONS => actions.push(Action::ClearActions),
            METER => actions.insert(0, Action::Meter(MeterId(first))),
            VENDOR => return Err(ErrorCode::InstructionUnsupported),
            _ => return Err(ErrorCode::InstructionUnknown),
        }
        item.finish(0)?;
        given.push(kind);
    }
    actions.sort_by_key(Action::instruction_rank);
    Ok(actions)
}

pub fn put_instructions(out: &mut Vec<u8>, flow: &Flow, version: Version) {
    let (actions, pattern) = (&flow.actions, &flow.pattern);
    if version == V10 {
        return put_actions(out, actions, pattern, version);
    }
    let (plain, instructions) =
        actions.split_at(actions.partition_point(|a| a.instruction_rank() == 0));
    let put_list = |out: &mut Vec<u8>, kind, actions| {
        put_item(out, kind, |out| {
            out.put_u32(0);
            put_actions(out, actions, pattern, version);
        });
    };
    let is_meter_instruction = |it: &&Action| matches!(it, Action::Meter(_)) && version < V15;
    if let Some(Action::Meter(id)) = plain.iter().find(is_meter_instruction) {
        put_item(out, METER, |out| out.put_u32(id.0));
    }
    if (plain.iter()).any(|action| !action.is_property() && !is_meter_instruction(&action)) {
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
