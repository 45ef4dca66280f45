//! What the switch sends about its flows, groups, ports and packets.

use std::iter::Peekable;
use std::time::Duration;

use bytes::BufMut;
use weir_measure::Timestamp;
use weir_switch::{
    Counters, Field, FlowEntry, Group, GroupEntry, OfPort, PacketIn, Pattern, Ports, Removal,
    Tables,
};

use super::actions::{put_actions, put_instructions};
use super::oxm::put_match;
use super::{ANY, MAX_MESSAGE, kind, port_to_wire, put_message, with_length};
use crate::{PortState, Traffic};

/// What a counter reads that the switch does not keep.
const NOT_COUNTED: u64 = u64::MAX;

/// Appends one message of a multipart reply, with as many items as fit. Returns whether any are left.
pub fn put_part<T>(
    out: &mut Vec<u8>,
    xid: u32,
    multipart: u16,
    items: &mut Peekable<impl Iterator<Item = T>>,
    put: impl Fn(&mut Vec<u8>, &T),
) -> bool {
    let start = out.len();
    put_message(out, kind::MULTIPART_REPLY, xid, |out| {
        out.put_u64(u64::from(multipart) << 48);
        while let Some(item) = items.peek() {
            let before = out.len();
            put(out, item);
            if out.len() - start > MAX_MESSAGE {
                out.truncate(before);
                break;
            }
            items.next();
        }
    });
    let has_more = items.peek().is_some();
    out[start + 11] = has_more.into();
    has_more
}

/// Text in a field of fixed size, which ends with at least one zero.
pub fn put_text(out: &mut Vec<u8>, text: &str, size: usize) {
    let fits = (0..size).rfind(|&end| end <= text.len() && text.is_char_boundary(end));
    let text = &text[..fits.unwrap_or(0)];
    out.put_slice(text.as_bytes());
    out.put_bytes(0, size - text.len());
}

fn put_duration(out: &mut Vec<u8>, duration: Duration) {
    out.put_u32(duration.as_secs() as u32);
    out.put_u32(duration.subsec_nanos());
}

fn put_counters(out: &mut Vec<u8>, counters: &Counters) {
    out.put_u64(counters.packets());
    out.put_u64(counters.bytes());
}

pub fn put_flow(out: &mut Vec<u8>, entry: &FlowEntry, now: Timestamp) {
    let flow = &entry.flow;
    with_length(out, 0, |out| {
        out.put_slice(&[0, 0, flow.table, 0]);
        put_duration(out, now.since(entry.created));
        for word in [
            flow.priority,
            flow.idle_timeout,
            flow.hard_timeout,
            flow.flags.0,
            0,
            0,
        ] {
            out.put_u16(word);
        }
        out.put_u64(flow.cookie);
        put_counters(out, &entry.counters);
        put_match(out, &flow.pattern);
        put_instructions(out, &flow.actions, &flow.pattern);
    });
}

pub fn put_aggregate<'a>(out: &mut Vec<u8>, entries: impl Iterator<Item = &'a FlowEntry>) {
    let (packets, bytes, flows) = entries.fold((0, 0, 0), |(packets, bytes, flows), entry| {
        let counters = &entry.counters;
        (
            packets + counters.packets(),
            bytes + counters.bytes(),
            flows + 1,
        )
    });
    out.put_u64(packets);
    out.put_u64(bytes);
    out.put_u64(flows << 32);
}

pub fn put_table(out: &mut Vec<u8>, tables: &Tables, table: u8) {
    let (flows, lookups, matches) = tables.table_counts(table);
    out.put_slice(&[table, 0, 0, 0]);
    out.put_u32(flows as u32);
    out.put_u64(lookups);
    out.put_u64(matches);
}

pub fn put_group(out: &mut Vec<u8>, group: &Group) {
    with_length(out, 0, |out| {
        out.put_slice(&[0, 0, group.kind as u8, 0]);
        out.put_u32(group.id.0);
        for bucket in &group.buckets {
            with_length(out, 0, |out| {
                let port = bucket.watched_port().map_or(ANY, port_to_wire);
                let group = bucket.watched_group().map_or(ANY, |group| group.0);
                [bucket.weight.into(), port, group, 0]
                    .iter()
                    .for_each(|&word| out.put_u32(word));
                put_actions(out, &bucket.actions, &Pattern::ANY);
            });
        }
    });
}

/// `users` is the number of flows that use the group.
pub fn put_group_traffic(out: &mut Vec<u8>, entry: &GroupEntry, users: u32, now: Timestamp) {
    with_length(out, 0, |out| {
        [0, entry.group.id.0, users, 0]
            .iter()
            .for_each(|&word| out.put_u32(word));
        put_counters(out, &entry.counters);
        put_duration(out, now.since(entry.created));
        (entry.bucket_counters.iter()).for_each(|counters| put_counters(out, counters));
    });
}

/// The description of a port that `ports` has.
pub fn put_port(out: &mut Vec<u8>, ports: &Ports, port: OfPort, state: &PortState) {
    const LINK_DOWN: u32 = 1;
    const LIVE: u32 = 4;

    let Some(id) = ports.id(port) else {
        return;
    };
    out.put_u64(u64::from(port_to_wire(port)) << 32);
    out.put_slice(&state.mac);
    out.put_u16(0);
    put_text(out, &ports.names()[id.index()], 16);
    out.put_u32(ports.config(id).bits());
    out.put_u32(if state.is_up { LIVE } else { LINK_DOWN });
    // No link modes and no speeds are known.
    out.put_bytes(0, 24);
}

pub fn put_port_traffic(out: &mut Vec<u8>, port: OfPort, [rx, tx]: &[Traffic; 2], age: Duration) {
    out.put_u64(u64::from(port_to_wire(port)) << 32);
    let counts = [
        rx.packets, tx.packets, rx.bytes, tx.bytes, rx.dropped, tx.dropped,
    ];
    (counts.into_iter().chain([NOT_COUNTED; 6])).for_each(|count| out.put_u64(count));
    put_duration(out, age);
}

pub fn put_packet_in(out: &mut Vec<u8>, why: &PacketIn, frame: &[u8]) {
    /// Leaves room for the header and the match.
    const MOST: usize = MAX_MESSAGE - 64;

    let mut context = Pattern::ANY;
    context.set(Field::InPort, why.in_port.0.into(), u128::MAX);
    if why.metadata != 0 {
        context.set(Field::Metadata, why.metadata.into(), u128::MAX);
    }
    out.put_u32(ANY);
    out.put_u16(frame.len().try_into().unwrap_or(u16::MAX));
    out.put_slice(&[why.reason as u8, why.table]);
    out.put_u64(why.cookie);
    put_match(out, &context);
    out.put_u16(0);
    out.put_slice(&frame[..frame.len().min(MOST)]);
}

pub fn put_flow_removed(out: &mut Vec<u8>, removal: &Removal, now: Timestamp) {
    let (entry, flow) = (&removal.entry, &removal.entry.flow);
    out.put_u64(flow.cookie);
    out.put_u16(flow.priority);
    out.put_slice(&[removal.reason as u8, flow.table]);
    put_duration(out, now.since(entry.created));
    out.put_u16(flow.idle_timeout);
    out.put_u16(flow.hard_timeout);
    put_counters(out, &entry.counters);
    put_match(out, &flow.pattern);
}
