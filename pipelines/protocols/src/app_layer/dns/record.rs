//! A DNS message as the `dns` object of an event, in version 2 of Suricata's format.

use std::net::IpAddr;

use weir_stream::Direction;

use super::message::{Header, MAX_QUESTIONS, Reader};
use crate::Transaction;
use crate::json::{Object, lossy};

/// The most records that are logged from each section.
const MAX_RECORDS: u16 = 64;

const TYPES: &[(u16, &str)] = &[
    (1, "A"),
    (2, "NS"),
    (5, "CNAME"),
    (6, "SOA"),
    (10, "NULL"),
    (12, "PTR"),
    (13, "HINFO"),
    (15, "MX"),
    (16, "TXT"),
    (24, "SIG"),
    (25, "KEY"),
    (28, "AAAA"),
    (29, "LOC"),
    (33, "SRV"),
    (35, "NAPTR"),
    (39, "DNAME"),
    (41, "OPT"),
    (43, "DS"),
    (44, "SSHFP"),
    (46, "RRSIG"),
    (47, "NSEC"),
    (48, "DNSKEY"),
    (50, "NSEC3"),
    (51, "NSEC3PARAM"),
    (52, "TLSA"),
    (65, "HTTPS"),
    (99, "SPF"),
    (249, "TKEY"),
    (250, "TSIG"),
    (255, "ANY"),
    (256, "URI"),
];
const FLAGS: [(&str, u16); 5] = [
    ("qr", 0x8000),
    ("aa", 0x0400),
    ("tc", 0x0200),
    ("rd", 0x0100),
    ("ra", 0x0080),
];
const RESPONSE_CODES: [&str; 11] = [
    "NOERROR", "FORMERR", "SERVFAIL", "NXDOMAIN", "NOTIMP", "REFUSED", "YXDOMAIN", "YXRRSET",
    "NXRRSET", "NOTAUTH", "NOTZONE",
];

/// An alert has a query's questions in a list.
pub(super) fn in_alert(transaction: &Transaction) -> Option<Object> {
    let (header, questions, reader) = open(transaction)?;
    let mut dns = Object::default();
    match header.direction() {
        Direction::ToServer => dns.list("query", Some(queries(transaction, header, questions))),
        Direction::ToClient => dns.object("answer", answer(header, questions, reader)),
    }
    Some(dns)
}

/// The log has an event for each question of a query.
pub(super) fn in_log(transaction: &Transaction) -> Vec<Object> {
    let Some((header, questions, reader)) = open(transaction) else {
        return Vec::new();
    };
    match header.direction() {
        Direction::ToServer => queries(transaction, header, questions),
        Direction::ToClient => vec![answer(header, questions, reader)],
    }
}

/// A name and a type.
type Question = (String, u16);

/// The header and the questions of a transaction's message, and what follows them.
fn open(transaction: &Transaction) -> Option<(Header, Vec<Question>, Reader<'_>)> {
    let half = transaction.halves().iter().find(|half| half.detail > 0)?;
    let (header, mut reader) = Reader::new(&half.arena[..half.detail as usize])?;
    let questions = (0..header.counts[0].min(MAX_QUESTIONS))
        .map_while(|_| question(&mut reader))
        .collect();
    Some((header, questions, reader))
}

fn queries(transaction: &Transaction, header: Header, questions: Vec<Question>) -> Vec<Object> {
    let query = |question| {
        let mut query = Object::with_capacity(6);
        query.word("type", "query");
        query.number("id", Some(header.id.into()));
        put_question(&mut query, question);
        query.number("tx_id", Some(transaction.id()));
        query.number("opcode", Some(header.opcode().into()));
        query
    };
    questions.into_iter().map(query).collect()
}

fn answer(header: Header, questions: Vec<Question>, mut reader: Reader<'_>) -> Object {
    let mut answer = Object::with_capacity(16);
    answer.number("version", Some(2));
    answer.word("type", "answer");
    answer.number("id", Some(header.id.into()));
    answer.string("flags", Some(format!("{:x}", header.flags)));
    for (name, bit) in FLAGS {
        answer.flag(name, header.flags & bit != 0);
    }
    answer.number("opcode", Some(header.opcode().into()));
    if let Some(first) = questions.into_iter().next() {
        put_question(&mut answer, first);
    }
    let code = usize::from(header.flags & 15);
    match RESPONSE_CODES.get(code) {
        Some(name) => answer.word("rcode", name),
        None => answer.string("rcode", Some(code.to_string())),
    }
    let mut section = |count: u16| {
        let records = (0..count.min(MAX_RECORDS)).map_while(|_| record(&mut reader));
        Some(Vec::from_iter(records)).filter(|records| !records.is_empty())
    };
    let [_, answers, authorities, _] = header.counts;
    answer.list("answers", section(answers));
    if answers <= MAX_RECORDS {
        answer.list("authorities", section(authorities));
    }
    answer
}

fn put_question(object: &mut Object, (name, kind): Question) {
    object.string("rrname", Some(name));
    match type_name(kind) {
        Some(name) => object.word("rrtype", name),
        None => object.string("rrtype", Some(kind.to_string())),
    }
}

fn type_name(kind: u16) -> Option<&'static str> {
    Some(TYPES.iter().find(|(number, _)| *number == kind)?.1)
}

fn question(reader: &mut Reader<'_>) -> Option<Question> {
    let mut name = Vec::new();
    let (kind, _) = reader.question(|text| name.extend_from_slice(text))?;
    Some((lossy(&name), kind))
}

fn record(reader: &mut Reader<'_>) -> Option<Object> {
    let (name, kind) = question(reader)?;
    let (ttl, data) = reader.data()?;
    let mut record = Object::default();
    put_question(&mut record, (name, kind));
    record.number("ttl", Some(ttl.into()));
    record.string(
        "rdata",
        type_name(kind).and_then(|kind| record_data(kind, data)),
    );
    Some(record)
}

fn record_data(kind: &str, mut data: Reader<'_>) -> Option<String> {
    let mut text = Vec::new();
    match kind {
        "A" => return Some(IpAddr::from(<[u8; 4]>::try_from(data.rest.0).ok()?).to_string()),
        "AAAA" => return Some(IpAddr::from(<[u8; 16]>::try_from(data.rest.0).ok()?).to_string()),
        "CNAME" | "NS" | "PTR" | "MX" => {
            data.rest.take(if kind == "MX" { 2 } else { 0 })?;
            data.name(|piece| text.extend_from_slice(piece))?;
        }
        "TXT" => {
            while let Some(string) = data.rest.prefixed(1) {
                text.extend_from_slice(string.0);
            }
        }
        _ => return None,
    }
    Some(lossy(&text))
}
