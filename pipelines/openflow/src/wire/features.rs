//! What the switch says of itself. Lists of fields and actions come from the tables that define them.

use bytes::BufMut;
use weir_switch::{Field, LAST_TABLE, Tables};

use super::actions::{INSTRUCTIONS, STANDARD_ACTIONS};
use super::oxm::Code;
use super::reply::put_text;
use super::{VERSION, put_unpadded_item, with_length};

pub fn put_hello(out: &mut Vec<u8>) {
    const VERSION_BITMAP: u16 = 1;
    put_unpadded_item(out, VERSION_BITMAP, |out| out.put_u32(1 << VERSION));
}

pub fn put_switch(out: &mut Vec<u8>, datapath_id: u64) {
    const FLOW_TABLE_PORT_AND_GROUP_STATISTICS: u32 = 0xf;
    const BUFFERS: u32 = 0;

    out.put_u64(datapath_id);
    out.put_u32(BUFFERS);
    out.put_slice(&[LAST_TABLE + 1, 0, 0, 0]);
    out.put_u32(FLOW_TABLE_PORT_AND_GROUP_STATISTICS);
    out.put_u32(0);
}

pub fn put_description(out: &mut Vec<u8>) {
    put_text(out, "weir", 256);
    put_text(out, "weir virtual switch", 256);
    put_text(out, env!("CARGO_PKG_VERSION"), 256);
    put_text(out, "None", 32);
    put_text(out, "None", 256);
}

pub fn put_groups(out: &mut Vec<u8>) {
    const EVERY_TYPE: u32 = 0b1111;
    const WEIGHTS_LIVENESS_AND_CHAINING: u32 = 0b111;

    let actions = STANDARD_ACTIONS.iter().fold(0, |all, kind| all | 1 << kind);
    out.put_u32(EVERY_TYPE);
    out.put_u32(WEIGHTS_LIVENESS_AND_CHAINING);
    for each in [Tables::MAX_GROUPS as u32, actions] {
        [each; 4].iter().for_each(|&word| out.put_u32(word));
    }
}

pub fn put_meters(out: &mut Vec<u8>) {
    out.put_bytes(0, 16);
}

/// A table-miss flow can do all that others can, so its properties are left out.
pub fn put_table(out: &mut Vec<u8>, table: u8) {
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
            for &field in Field::ALL.iter().filter(|&&field| wanted(field)) {
                Code::standard(field).put(out, property == MATCH && field.is_maskable());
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
            &INSTRUCTIONS[usize::from(table == LAST_TABLE)..],
        );
        put_unpadded_item(out, NEXT_TABLES, |out| out.extend(table + 1..=LAST_TABLE));
        for property in WRITTEN_AND_APPLIED_ACTIONS {
            put_kinds(out, property, &STANDARD_ACTIONS);
        }
        put_fields(out, MATCH, |_| true);
        put_fields(out, WILDCARDS, |_| true);
        for property in WRITTEN_AND_APPLIED_FIELDS {
            put_fields(out, property, Field::is_writable);
        }
    });
}
