//! A DNS message as the `dns` object of an event in format 7, which is version 2 of that object.

use weir_stream::Direction;

use super::names::{FLAGS, RESPONSE_CODES, TYPES};
use super::resource::{Contents, put_grouped, put_section, question};
use crate::EveFormat::V7;
use crate::json::{Object, Value};
use crate::names::name_or_number;

/// The most records that are logged from each section.
const MAX_RECORDS: u16 = 64;

/// An alert has a query's questions in a list.
pub(super) fn in_alert(message: &[u8], tx_id: u64) -> Option<Object> {
    let contents = Contents::read(message, MAX_RECORDS)?;
    Some(match contents.header.direction() {
        Direction::ToServer => Object::default().with("query", queries(&contents, tx_id)),
        Direction::ToClient => Object::default().with("answer", answer(&contents)),
    })
}

/// The log has an event for each question of a query.
pub(super) fn in_log(message: &[u8], tx_id: u64) -> Option<Vec<Object>> {
    let contents = Contents::read(message, MAX_RECORDS)?;
    Some(match contents.header.direction() {
        Direction::ToServer => queries(&contents, tx_id),
        Direction::ToClient => vec![answer(&contents)],
    })
}

fn queries(
    Contents {
        header, questions, ..
    }: &Contents<'_>,
    tx_id: u64,
) -> Vec<Object> {
    let query = |asked| {
        let mut query = Object::with_capacity(6)
            .with("type", "query")
            .with("id", header.id);
        query.extend(question(asked, type_name));
        query.with("tx_id", tx_id).with("opcode", header.opcode())
    };
    questions.iter().map(query).collect()
}

fn answer(
    Contents {
        header,
        questions,
        sections,
    }: &Contents<'_>,
) -> Object {
    let mut answer = Object::with_capacity(16);
    answer.put("version", 2);
    answer.put("type", "answer");
    answer.put("id", header.id);
    answer.put("flags", format!("{:x}", header.flags));
    answer.put("qr", true);
    for (name, bit) in FLAGS {
        answer.flag(name, header.flags & bit != 0 && name != "z");
    }
    answer.put("opcode", header.opcode());
    if let Some(first) = questions.first() {
        answer.extend(question(first, type_name));
    }
    answer.put(
        "rcode",
        name_or_number(RESPONSE_CODES, header.response_code()),
    );
    let [answers, authorities, _] = sections;
    put_section(&mut answer, "answers", answers, V7, type_name);
    put_grouped(&mut answer, answers, V7);
    put_section(&mut answer, "authorities", authorities, V7, type_name);
    answer
}

/// This format has names for the common types only.
fn type_name(kind: u16) -> Value {
    match kind {
        3
        | 4
        | 7..=9
        | 11
        | 14
        | 17..=23
        | 26
        | 27
        | 30
        | 34
        | 36..=38
        | 42
        | 45
        | 49
        | 55..=60
        | 254 => kind.to_string().into(),
        _ => name_or_number(TYPES, kind),
    }
}
