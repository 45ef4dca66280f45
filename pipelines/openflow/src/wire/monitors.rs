//! Flow monitors: Nicira's in OpenFlow 1.0, the ONF's in 1.3, and OpenFlow's own from 1.4 on.

use bytes::BufMut;
use weir_switch::{Flow, RemovalReason, Selector};

use super::Version::{self, *};
use super::actions::put_instructions;
use super::flow_mod::{narrow_out_port, out_group, out_port};
use super::flow_stats::{read_table, removal_reason};
use super::matches::{put_match, put_measured_match, read_match, read_nxm};
use super::{
    Decoded, ErrorCode, Heading, NICIRA, ONF, Reader, Type, put_u16s, put_u32s, with_length,
};

/// The flags of a monitor, which every version numbers alike.
pub mod flag {
    pub const INITIAL: u16 = 1;
    pub const ADDED: u16 = 2;
    pub const REMOVED: u16 = 4;
    pub const MODIFIED: u16 = 8;
    pub const ACTIONS: u16 = 16;
    /// The peer's own changes are told in full, and not just by their transaction.
    pub const NO_ABBREVIATION: u16 = 32;
    /// OpenFlow 1.4 means this to leave out the changes of others. Open vSwitch, whose `ovs-ofctl`
    /// sets it by default, takes it for the flag above, and so does weir.
    pub const ONLY_OWN: u16 = 64;
}

#[derive(Clone, Debug)]
pub struct Monitor {
    pub selector: Selector,
    pub flags: u16,
}

#[derive(Debug)]
pub enum Command {
    Add(u32, Monitor),
    Modify(u32, Monitor),
    Delete(u32),
}

/// What has become of a flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Update {
    Initial,
    Added,
    Removed(RemovalReason),
    Modified,
}

impl Update {
    /// That of the monitors which want it.
    pub fn flag(self) -> u16 {
        match self {
            Self::Initial => flag::INITIAL,
            Self::Added => flag::ADDED,
            Self::Removed(_) => flag::REMOVED,
            Self::Modified => flag::MODIFIED,
        }
    }
}

/// OpenFlow 1.4's numbers of the events that tell of no flow.
const ABBREVIATED: u16 = 4;
const PAUSED: u16 = 5;

/// The extensions have no event for the flows that were there at the start, and so count from the next.
fn event_number(number: u16, version: Version) -> u16 {
    number.saturating_sub((version < V14).into())
}

pub fn read(body: &mut Reader, version: Version) -> Decoded<Vec<Command>> {
    const EVENTS: u16 = flag::ADDED | flag::REMOVED | flag::MODIFIED;

    let mut commands = Vec::new();
    while !body.rest.is_empty() {
        let (id, mut selector, mut command) = (body.u32()?, Selector::ALL, 0);
        let flags;
        match version {
            V10 => {
                (flags, selector.out_port) = (body.u16()?, narrow_out_port(body.u16()?));
                let length = body.u16()?;
                selector.table = read_table(body)?;
                selector.pattern = read_nxm(body.skip(5)?, length)?.0;
            }
            V13 => {
                (flags, selector.out_port) = (body.u16()?, out_port(body.skip(2)?.u32()?));
                selector.table = read_table(body)?;
                selector.pattern = read_match(body.skip(3)?)?;
            }
            V14 | V15 => {
                selector.out_port = out_port(body.u32()?);
                selector.out_group = out_group(body.u32()?);
                (flags, selector.table, command) = (body.u16()?, read_table(body)?, body.u8()?);
                selector.pattern = read_match(body)?;
            }
        }
        let are_flags_bad = flags & EVENTS == 0 || flags >= flag::ONLY_OWN << 1;
        commands.push(match command {
            0 | 1 if are_flags_bad => return Err(ErrorCode::MonitorFlags),
            0 => Command::Add(id, Monitor { selector, flags }),
            1 => Command::Modify(id, Monitor { selector, flags }),
            2 => Command::Delete(id),
            _ => return Err(ErrorCode::MonitorCommand),
        });
    }
    Ok(commands)
}

/// That of the updates that follow the reply to a request.
pub fn heading(version: Version) -> Heading {
    let kind = match version {
        V10 => Type::VendorMultipart(NICIRA, 2),
        V13 => Type::VendorMultipart(ONF, 1870),
        V14 | V15 => Type::Multipart(16),
    };
    Heading::event(version, kind)
}

/// `flags` are those of the monitors that want the update.
pub fn put_update(out: &mut Vec<u8>, version: Version, update: Update, flow: &Flow, flags: u16) {
    let (event, reason) = match update {
        Update::Initial => (0, 0),
        Update::Added => (1, 0),
        Update::Removed(reason) => (2, removal_reason(reason, version)),
        Update::Modified => (3, 0),
    };
    let (priority, idle, hard) = (flow.priority, flow.idle_timeout, flow.hard_timeout);
    with_length(out, 0, |out| {
        put_u16s(out, [0, event_number(event, version)]);
        if version < V14 {
            put_u16s(out, [reason.into(), priority, idle, hard, 0]);
            let length_at = out.len() - 2;
            out.put_slice(&[flow.table, 0]);
            out.put_u64(flow.cookie);
            put_measured_match(out, length_at, &flow.pattern, version);
        } else {
            out.put_slice(&[flow.table, reason]);
            put_u16s(out, [idle, hard, priority, 0, 0]);
            out.put_u64(flow.cookie);
            put_match(out, &flow.pattern, version);
        }
        if flags & flag::ACTIONS != 0 {
            put_instructions(out, flow, version);
        }
    });
}

/// Stands for all that the peer's own request with this transaction id has changed.
pub fn put_abbreviation(out: &mut Vec<u8>, version: Version, xid: u32) {
    put_u16s(out, [8, event_number(ABBREVIATED, version)]);
    out.put_u32(xid);
}

/// The message that says that updates have paused, or else that they have resumed.
pub fn put_pause(out: &mut Vec<u8>, version: Version, is_paused: bool) {
    let next = u32::from(!is_paused);
    let alone = |vendor, subtype| Heading::event(version, Type::Vendor(vendor, subtype + next));
    match version {
        V10 => alone(NICIRA, 22).put(out, |_| {}),
        V13 => alone(ONF, 1871).put(out, |_| {}),
        V14 | V15 => heading(version).put(out, |out| {
            put_u32s(out, [8 << 16 | (u32::from(PAUSED) + next), 0]);
        }),
    };
}
