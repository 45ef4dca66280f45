//! What the switch tells of its flows: dumps, sums, and flows that it has removed.

use std::time::Duration;

use bytes::BufMut;
use weir_measure::Timestamp;
use weir_switch::{Counters, FlowEntry, LAST_TABLE, Removal, RemovalReason, Selector};

use super::Version::{self, *};
use super::actions::put_instructions;
use super::fixed_match::{put_fixed_match, read_fixed_match};
use super::flow_mod::{narrow_out_port, one_table, out_group, out_port};
use super::matches::{put_match, put_measured_match, read_match, read_nxm};
use super::{
    Decoded, Dialect, ErrorCode, Heading, NICIRA, Reader, Type, kind, put_duration, put_u16s,
    put_unpadded_item, with_length,
};

/// The fields of OpenFlow 1.5's extensible statistics.
const DURATION: u8 = 0;
const IDLE_TIME: u8 = 1;
const FLOW_COUNT: u8 = 3;
const PACKET_COUNT: u8 = 4;
const BYTE_COUNT: u8 = 5;

pub fn read_table(body: &mut Reader) -> Decoded<Option<u8>> {
    match one_table(body.u8()?) {
        table if table > Some(LAST_TABLE) => Err(ErrorCode::BadTable),
        table => Ok(table),
    }
}

pub fn read_request(body: &mut Reader, version: Version) -> Decoded<Selector> {
    Ok(match version {
        V10 => Selector {
            pattern: read_fixed_match(body)?,
            table: read_table(body)?,
            out_port: narrow_out_port(body.skip(1)?.u16()?),
            ..Selector::ALL
        },
        _ => Selector {
            table: read_table(body)?,
            out_port: out_port(body.skip(3)?.u32()?),
            out_group: out_group(body.padded_u32()?),
            cookie: body.u64()?,
            cookie_mask: body.u64()?,
            pattern: read_match(body)?,
            strict_priority: None,
        },
    })
}

pub fn read_nicira_request(body: &mut Reader) -> Decoded<Selector> {
    let (port, length, table) = (body.u16()?, body.u16()?, read_table(body)?);
    let (pattern, cookie) = read_nxm(body.skip(3)?, length)?;
    Ok(Selector {
        table,
        pattern,
        cookie: cookie.value,
        cookie_mask: cookie.mask,
        out_port: narrow_out_port(port),
        ..Selector::ALL
    })
}

pub fn put_counters(out: &mut Vec<u8>, counters: &Counters) {
    out.put_u64(counters.packets());
    out.put_u64(counters.bytes());
}

fn put_statistics(out: &mut Vec<u8>, fields: &[(u8, u64)]) {
    const BASIC: u16 = 0x8002;
    put_unpadded_item(out, 0, |out| {
        for &(field, value) in fields {
            let bytes = if field == FLOW_COUNT { 4 } else { 8 };
            out.put_u16(BASIC);
            out.put_slice(&[field << 1, bytes]);
            out.put_uint(value, bytes.into());
        }
    });
}

fn idle_time(entry: &FlowEntry, now: Timestamp) -> Duration {
    now.since(entry.counters.used().max(entry.modified))
}

fn statistics_of(entry: &FlowEntry, now: Timestamp) -> [(u8, u64); 4] {
    let packed = |time: Duration| time.as_secs() << 32 | u64::from(time.subsec_nanos());
    [
        (DURATION, packed(now.since(entry.created))),
        (PACKET_COUNT, entry.counters.packets()),
        (BYTE_COUNT, entry.counters.bytes()),
        (IDLE_TIME, packed(idle_time(entry, now))),
    ]
}

/// One item of the reply that has this heading.
pub fn put_flow(out: &mut Vec<u8>, reply: Heading, entry: &FlowEntry, now: Timestamp) {
    let (flow, version, age) = (&entry.flow, reply.version, now.since(entry.created));
    let settings = [flow.priority, flow.idle_timeout, flow.hard_timeout];
    let put_cookie_and_counters = |out: &mut Vec<u8>| {
        out.put_u64(flow.cookie);
        put_counters(out, &entry.counters);
    };
    with_length(out, 0, |out| {
        match (version, reply.kind) {
            (V10, Type::Multipart(_)) => {
                out.put_slice(&[0, 0, flow.table, 0]);
                put_fixed_match(out, &flow.pattern);
                put_duration(out, age);
                put_u16s(out, settings);
                out.put_bytes(0, 6);
                put_cookie_and_counters(out);
            }
            (V10, _) => {
                out.put_slice(&[0, 0, flow.table, 0]);
                put_duration(out, age);
                put_u16s(out, settings);
                // An age of 0 would say that it is not known.
                let ages = [idle_time(entry, now), now.since(entry.refreshed())];
                let [idle, hard] = ages.map(|age| (age.as_secs() + 1).min(0xffff) as u16);
                let length_at = out.len();
                put_u16s(out, [0, idle, hard]);
                put_cookie_and_counters(out);
                put_measured_match(out, length_at, &flow.pattern, version);
            }
            (V13 | V14, _) => {
                out.put_slice(&[0, 0, flow.table, 0]);
                put_duration(out, age);
                put_u16s(out, settings);
                let importance = flow.importance() * u16::from(version == V14);
                put_u16s(out, [flow.flags.0, importance, 0]);
                put_cookie_and_counters(out);
                put_match(out, &flow.pattern, version);
            }
            (V15, _) => {
                out.put_slice(&[0, 0, 0, 0, flow.table, 0]);
                put_u16s(out, settings);
                put_u16s(out, [flow.flags.0, flow.importance()]);
                out.put_u64(flow.cookie);
                put_match(out, &flow.pattern, version);
                put_statistics(out, &statistics_of(entry, now));
            }
        }
        put_instructions(out, flow, version);
    });
}

pub fn put_aggregate<'a>(
    out: &mut Vec<u8>,
    version: Version,
    entries: impl Iterator<Item = &'a FlowEntry>,
) {
    let (mut packets, mut bytes, mut flows) = (0, 0, 0);
    for entry in entries {
        packets += entry.counters.packets();
        bytes += entry.counters.bytes();
        flows += 1;
    }
    match version {
        V15 => put_statistics(
            out,
            &[
                (FLOW_COUNT, flows),
                (PACKET_COUNT, packets),
                (BYTE_COUNT, bytes),
            ],
        ),
        _ => ([packets, bytes, flows << 32].into_iter()).for_each(|sum| out.put_u64(sum)),
    }
}

/// The number of a reason, or of a plain deletion in a version that lacks it.
pub fn removal_reason(reason: RemovalReason, version: Version) -> u8 {
    match (reason, version) {
        (RemovalReason::GroupDelete, V10) | (RemovalReason::MeterDelete, V10 | V13) => {
            RemovalReason::Delete as u8
        }
        _ => reason as u8,
    }
}

pub fn put_flow_removed(out: &mut Vec<u8>, dialect: Dialect, removal: &Removal, now: Timestamp) {
    const NICIRA_FLOW_REMOVED: Type = Type::Vendor(NICIRA, 14);

    let (entry, flow, version) = (&removal.entry, &removal.entry.flow, dialect.version);
    let reason = removal_reason(removal.reason, version);
    let put_middle = |out: &mut Vec<u8>, table, hard_timeout| {
        out.put_u64(flow.cookie);
        out.put_u16(flow.priority);
        out.put_slice(&[reason, table]);
        put_duration(out, now.since(entry.created));
        put_u16s(out, [flow.idle_timeout, hard_timeout]);
        put_counters(out, &entry.counters);
    };
    let kind = match dialect.is_nxm {
        true => NICIRA_FLOW_REMOVED,
        false => Type::Plain(kind::FLOW_REMOVED),
    };
    Heading::event(version, kind).put(out, |out| match version {
        V10 if dialect.is_nxm => {
            // It counts tables from 1, and has the length of the match for a hard timeout.
            put_middle(out, flow.table + 1, 0);
            put_measured_match(out, out.len() - 18, &flow.pattern, version);
        }
        V10 => {
            put_fixed_match(out, &flow.pattern);
            put_middle(out, 0, 0);
        }
        V13 | V14 => {
            put_middle(out, flow.table, flow.hard_timeout);
            put_match(out, &flow.pattern, version);
        }
        V15 => {
            out.put_slice(&[flow.table, reason]);
            put_u16s(out, [flow.priority, flow.idle_timeout, flow.hard_timeout]);
            out.put_u64(flow.cookie);
            put_match(out, &flow.pattern, version);
            put_statistics(out, &statistics_of(entry, now)[..3]);
        }
    });
}
