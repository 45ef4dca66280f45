//! Reads flow mods: OpenFlow's of today, that of 1.0, and Nicira's, which is 1.0's with an
//! extensible match.

use weir_switch::{Change, Flow, FlowFlags, GroupId, LAST_TABLE, OfPort, Selector};

use super::Version::{self, V14};
use super::actions::read_instructions;
use super::fixed_match::{ALL_WILDCARDS, read_fixed_match};
use super::matches::{CookieFilter, read_match, read_nxm};
use super::{ALL_TABLES, ANY, Decoded, Dialect, ErrorCode, Reader, port_from_wire};

const ADD: u8 = 0;
const MODIFY_STRICT: u8 = 2;
const DELETE: u8 = 3;
const DELETE_STRICT: u8 = 4;

/// In the style of OpenFlow 1.0, this cookie leaves those of the modified flows as they are.
pub const KEEP_COOKIE: u64 = u64::MAX;

/// A request to change the tables.
#[derive(Debug)]
pub enum Edit {
    Change(Change),
    /// OpenFlow 1.0's way to modify: the flows that are picked get the actions and the cookie of
    /// this one. If there are none, and no cookie was asked for, it is added.
    ModifyOrAdd(Selector, Flow),
}

impl From<Change> for Edit {
    fn from(change: Change) -> Self {
        Self::Change(change)
    }
}

/// What all three forms have before their actions.
struct FlowMod {
    command: u8,
    buffer: u32,
    importance: u16,
    /// With neither actions nor a table yet.
    flow: Flow,
    /// With neither a pattern nor a priority yet.
    selector: Selector,
}

impl FlowMod {
    fn finish(self, body: &mut Reader, version: Version, is_old_style: bool) -> Decoded<Edit> {
        let (command, mut flow, mut selector) = (self.command, self.flow, self.selector);
        let instructions = body.take_rest();
        if command > DELETE_STRICT {
            return Err(ErrorCode::FlowCommand);
        } else if selector.table > Some(LAST_TABLE) {
            return Err(ErrorCode::FlowTable);
        }
        if command != ADD {
            let is_strict = matches!(command, MODIFY_STRICT | DELETE_STRICT);
            selector.strict_priority = is_strict.then_some(flow.priority);
            selector.pattern = flow.pattern.clone();
        }
        if command >= DELETE {
            return Ok(Change::DeleteFlows(selector).into());
        }
        (selector.out_port, selector.out_group) = (None, None);
        let last_flag = match is_old_style {
            true => FlowFlags::CHECK_OVERLAP,
            false => FlowFlags::NO_BYTE_COUNTS,
        };
        if self.buffer != ANY {
            return Err(ErrorCode::BufferUnknown);
        } else if flow.flags.0 >= last_flag.0 << 1 {
            return Err(ErrorCode::FlowFlags);
        }
        flow.table = (selector.table).unwrap_or(if is_old_style { 0 } else { ALL_TABLES });
        flow.actions = read_instructions(instructions, version)?;
        Ok(match command {
            ADD => {
                flow.flags.0 |= FlowFlags::RESET_COUNTS.0 * u16::from(is_old_style);
                flow.set_importance(self.importance);
                Change::AddFlow(flow).into()
            }
            _ if is_old_style => Edit::ModifyOrAdd(selector, flow),
            _ => Edit::Change(Change::ModifyFlows {
                selector,
                actions: flow.actions,
                reset_counts: flow.flags.has(FlowFlags::RESET_COUNTS),
            }),
        })
    }
}

/// The filter on the port to which flows send packets.
pub fn out_port(number: u32) -> Option<OfPort> {
    // No flow has an output to a port that cannot be numbered, nor to port 0.
    (number != ANY).then(|| port_from_wire(number).unwrap_or(OfPort(0)))
}

/// The same, as OpenFlow 1.0 numbers ports.
pub fn narrow_out_port(number: u16) -> Option<OfPort> {
    Some(OfPort(number)).filter(|&port| port != OfPort::ANY)
}

pub fn out_group(number: u32) -> Option<GroupId> {
    (number != ANY).then_some(GroupId(number))
}

pub fn one_table(number: u8) -> Option<u8> {
    (number != ALL_TABLES).then_some(number)
}

fn read_timeouts_and_priority(body: &mut Reader, cookie: u64) -> Decoded<Flow> {
    Ok(Flow {
        cookie,
        idle_timeout: body.u16()?,
        hard_timeout: body.u16()?,
        priority: body.u16()?,
        ..Flow::default()
    })
}

pub fn read(body: &mut Reader, version: Version) -> Decoded<Edit> {
    let (cookie, cookie_mask, table, command) = (body.u64()?, body.u64()?, body.u8()?, body.u8()?);
    let (mut flow, buffer) = (read_timeouts_and_priority(body, cookie)?, body.u32()?);
    let selector = Selector {
        table: one_table(table),
        cookie,
        cookie_mask,
        out_port: out_port(body.u32()?),
        out_group: out_group(body.u32()?),
        ..Selector::ALL
    };
    flow.flags = FlowFlags(body.u16()?);
    let importance = body.u16()? * u16::from(version >= V14);
    flow.pattern = read_match(body)?;
    let head = FlowMod {
        command,
        buffer,
        importance,
        flow,
        selector,
    };
    head.finish(body, version, false)
}

/// From the cookie to the flags.
fn read_old_style(body: &mut Reader, dialect: Dialect) -> Decoded<FlowMod> {
    let (cookie, table, command) = (body.u64()?, body.u8()?, body.u8()?);
    let (mut flow, buffer) = (read_timeouts_and_priority(body, cookie)?, body.u32()?);
    if table != 0 && !dialect.has_table_ids {
        return Err(ErrorCode::FlowCommand);
    }
    let selector = Selector {
        table: one_table(table).filter(|_| dialect.has_table_ids),
        out_port: narrow_out_port(body.u16()?),
        ..Selector::ALL
    };
    flow.flags = FlowFlags(body.u16()?);
    Ok(FlowMod {
        command,
        buffer,
        importance: 0,
        flow,
        selector,
    })
}

pub fn read_fixed(body: &mut Reader, dialect: Dialect) -> Decoded<Edit> {
    let is_exact = { *body }.u32()? & ALL_WILDCARDS == 0;
    let pattern = read_fixed_match(body)?;
    let mut head = read_old_style(body, dialect)?;
    if is_exact {
        // In OpenFlow 1.0, such a flow wins over all that have wildcards.
        head.flow.priority = u16::MAX;
    }
    head.flow.pattern = pattern;
    head.finish(body, dialect.version, true)
}

pub fn read_nicira(body: &mut Reader, dialect: Dialect) -> Decoded<Edit> {
    let (mut head, length) = (read_old_style(body, dialect)?, body.u16()?);
    let (pattern, CookieFilter { value, mask }) = read_nxm(body.skip(6)?, length)?;
    if head.command == ADD && mask != 0 {
        return Err(ErrorCode::MatchField);
    }
    head.flow.pattern = pattern;
    (head.selector.cookie, head.selector.cookie_mask) = (value, mask);
    head.finish(body, dialect.version, true)
}
