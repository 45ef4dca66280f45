//! What the switch says of itself. Lists of fields and actions come from the tables that define them.

use bytes::BufMut;
use weir_switch::{Field, LAST_TABLE, Tables};

use super::Version::{self, *};
use super::actions::{instruction_types, standard_types};
use super::fixed_match::ALL_WILDCARDS;
use super::oxm::Code;
use super::{put_text, put_u32s, put_unpadded_item, with_length};

/// A bit for each type of action that the version defines and the switch has.
fn action_bitmap(version: Version) -> u32 {
    standard_types(version).fold(0, |all, kind| all | 1 << kind)
}

/// In OpenFlow 1.0, the ports follow.
pub fn put_switch(out: &mut Vec<u8>, version: Version, datapath_id: u64) {
    const FLOW_TABLE_AND_PORT_STATISTICS: u32 = 0b111;
    const GROUP_STATISTICS: u32 = 1 << 3;
    const ARP_MATCH_IP: u32 = 1 << 7;
    const BUNDLES_AND_MONITORS: u32 = 0b11 << 9;
    const BUFFERS: u32 = 0;

    let (capabilities, actions) = match version {
        V10 => (ARP_MATCH_IP, action_bitmap(V10)),
        V13 => (GROUP_STATISTICS, 0),
        V14 | V15 => (GROUP_STATISTICS | BUNDLES_AND_MONITORS, 0),
    };
    out.put_u64(datapath_id);
    out.put_u32(BUFFERS);
    out.put_slice(&[LAST_TABLE + 1, 0, 0, 0]);
    put_u32s(
        out,
        [FLOW_TABLE_AND_PORT_STATISTICS | capabilities, actions],
    );
}

pub fn put_description(out: &mut Vec<u8>) {
    put_text(out, "weir", 256);
    put_text(out, "weir virtual switch", 256);
    put_text(out, env!("CARGO_PKG_VERSION"), 256);
    put_text(out, "None", 32);
    put_text(out, "None", 256);
}

pub fn put_groups(out: &mut Vec<u8>, version: Version) {
    const EVERY_TYPE: u32 = 0b1111;
    const WEIGHTS_LIVENESS_AND_CHAINING: u32 = 0b111;

    put_u32s(out, [EVERY_TYPE, WEIGHTS_LIVENESS_AND_CHAINING]);
    put_u32s(out, [Tables::MAX_GROUPS as u32; 4]);
    put_u32s(out, [action_bitmap(version); 4]);
}

pub fn put_table_traffic(out: &mut Vec<u8>, version: Version, tables: &Tables, table: u8) {
    let (flows, lookups, matches) = tables.table_counts(table);
    out.put_slice(&[table, 0, 0, 0]);
    if version == V10 {
        put_text(out, "", 32);
        put_u32s(out, [ALL_WILDCARDS, Tables::MAX_FLOWS as u32]);
    }
    out.put_u32(flows as u32);
    out.put_u64(lookups);
    out.put_u64(matches);
}

/// No table evicts flows or tells of its vacancy.
pub fn put_table_description(out: &mut Vec<u8>, table: u8) {
    out.put_slice(&[0, 8, table, 0, 0, 0, 0, 0]);
}

/// A table-miss flow can do all that others can, so its properties are left out.
pub fn put_table(out: &mut Vec<u8>, version: Version, table: u8) {
    const INSTRUCTION_LIST: u16 = 0;
    const NEXT_TABLES: u16 = 2;
    const WRITTEN_AND_APPLIED_ACTIONS: [u16; 2] = [4, 6];
    const MATCH: u16 = 8;
    const WILDCARDS: u16 = 10;
    const WRITTEN_AND_APPLIED_FIELDS: [u16; 2] = [12, 14];

    let put_kinds = |out: &mut Vec<u8>, property, kinds: &[u16]| {
        put_unpadded_item(out, property, |out| {
            kinds
                .iter()
                .for_each(|&kind| out.put_u32(u32::from(kind) << 16 | 4));
        });
    };
    let put_fields = |out: &mut Vec<u8>, property, wanted: fn(Field) -> bool| {
        put_unpadded_item(out, property, |out| {
            let fields = Field::ALL.iter().filter(|&&field| wanted(field));
            for code in fields.filter_map(|&field| Code::of(field, version)) {
                code.put_header(out, property == MATCH && code.field.is_maskable());
            }
        });
    };
    with_length(out, 0, |out| {
        out.put_u64(u64::from(table) << 40);
        put_text(out, "", 32);
        // Every bit of the metadata can be matched and written.
        out.put_bytes(0xff, 16);
        out.put_u32(0);
        out.put_u32(Tables::MAX_FLOWS as u32);
        put_kinds(
            out,
            INSTRUCTION_LIST,
            &instruction_types(version)[usize::from(table == LAST_TABLE)..],
        );
        put_unpadded_item(out, NEXT_TABLES, |out| out.extend(table + 1..=LAST_TABLE));
        for property in WRITTEN_AND_APPLIED_ACTIONS {
            put_kinds(out, property, &Vec::from_iter(standard_types(version)));
        }
        put_fields(out, MATCH, |_| true);
        put_fields(out, WILDCARDS, |_| true);
        for property in WRITTEN_AND_APPLIED_FIELDS {
            put_fields(out, property, Field::is_writable);
        }
    });
}
