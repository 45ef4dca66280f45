//! A DNS message as the `dns` object of an event in format 8, which is version 3 of that object.

use weir_stream::Direction::ToClient;

use super::names::{FLAGS, RESPONSE_CODES, TYPES};
use super::resource::{Contents, put_grouped, put_section, question};
use crate::EveFormat::V8;
use crate::json::{Object, Value};
use crate::names::name_or_number;

/// The most records that are logged from each section.
pub(crate) const MAX_RECORDS: u16 = 256;

pub(crate) fn describe(message: &[u8], tx_id: u64) -> Option<Object> {
    let Contents {
        header,
        questions,
        sections,
    } = Contents::read(message, MAX_RECORDS)?;
    let mut dns = Object::with_capacity(16);
    dns.put("version", 3);
    dns.put("type", header.role());
    dns.put("tx_id", tx_id);
    dns.put("id", header.id);
    dns.put("flags", format!("{:x}", header.flags));
    dns.flag("qr", header.direction() == ToClient);
    for (name, bit) in FLAGS {
        dns.flag(name, header.flags & bit != 0);
    }
    dns.put("opcode", header.opcode());
    dns.put(
        "rcode",
        name_or_number(RESPONSE_CODES, header.response_code()),
    );
    for asked in &questions {
        dns.push("queries", question(asked, type_name));
    }
    for (name, records) in Contents::SECTIONS.into_iter().zip(&sections) {
        put_section(&mut dns, name, records, V8, type_name);
    }
    put_grouped(&mut dns, &sections[0], V8);
    Some(dns)
}

fn type_name(kind: u16) -> Value {
    name_or_number(TYPES, kind)
}
