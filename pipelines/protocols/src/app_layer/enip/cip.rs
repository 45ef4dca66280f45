//! CIP's requests and replies, and the `cip_service` keyword. Functions give `None` at a fault.
//!
//! That keyword tests an integer of service, class and attribute. A message gives one for each attribute
//! that it names, or one without.

use super::Mark;
use super::names::{CIP_STATUSES, CLASSES, SERVICES};
use crate::cursor::Cursor;
use crate::draft::Draft;
use crate::json::Object;
use crate::names::name_or_unknown;
use crate::text::hex;
use crate::transaction::Half;
use crate::{Buffer, FieldTest, FrameType, Limit};

pub(super) const USAGE: &str = "SERVICE[,CLASS[,ATTRIBUTE]]";

const REPLY: u8 = 0x80;
const GET_ATTRIBUTE_LIST: u8 = 3;
const SET_ATTRIBUTE_LIST: u8 = 4;
const MULTIPLE_SERVICE: u8 = 0xa;
/// How deep multiple service packets are opened.
const MAX_DEPTH: u8 = 4;

/// Where the service, the class and the attribute start in the keyword's integer, and the most that each can be.
const FIELDS: [(u32, u64); 3] = [(40, 0x7f), (20, 0xffff), (0, 0xffff)];
/// In place of a class or an attribute that is absent, or that no rule can name.
const ABSENT: u64 = 0x1_0000;

pub(super) fn parse_keyword(text: &str) -> Option<Vec<FieldTest>> {
    let mut fields = FIELDS.iter();
    let test = |number: &str| {
        let &(start, most) = fields.next()?;
        let number = number
            .trim()
            .parse::<u64>()
            .ok()
            .filter(|&number| number <= most)?;
        Some(FieldTest::new(start, ABSENT | most, number..=number))
    };
    text.split(',').map(test).collect()
}

fn put_service(half: &mut Half, service: u8, class: Option<u32>, attribute: Option<u32>) {
    let values = [Some(service.into()), class, attribute];
    let placed = (values.iter().zip(FIELDS))
        .map(|(value, (start, _))| value.map_or(ABSENT, |value| ABSENT.min(value.into())) << start);
    half.put_integer(Buffer::CipService, placed.sum());
}

pub(super) fn read(
    mut message: Cursor<'_>,
    depth: u8,
    half: &mut Half,
    fields: &mut Draft,
    mark: &mut Mark<'_>,
) -> Option<()> {
    mark(FrameType::EnipCip, message.0);
    let code = message.u8()?;
    let service = code & !REPLY;
    fields.write(|it| it.put("service", name_or_unknown(SERVICES, service)));
    if code == service {
        request(service, &mut message, half, fields)?;
    } else {
        put_service(half, service, None, None);
        reply(&mut message, half, fields)?;
    }
    match service {
        MULTIPLE_SERVICE if depth == MAX_DEPTH => half.reach(Limit::Parts),
        MULTIPLE_SERVICE if !message.is_empty() => {
            multiple(message.0, depth + 1, half, fields, mark)?
        }
        _ => {}
    }
    Some(())
}

fn request(
    service: u8,
    message: &mut Cursor<'_>,
    half: &mut Half,
    fields: &mut Draft,
) -> Option<()> {
    let words = message.length(1)?;
    let (mut path, mut class, mut attribute) = (Cursor(message.take(2 * words)?), None, None);
    while let Some((kind, value)) = segment(&mut path) {
        let (name, buffer) = match kind {
            0 => ("class", Buffer::CipClass),
            1 => ("instance", Buffer::CipInstance),
            4 => ("attribute", Buffer::CipAttribute),
            _ => continue,
        };
        match buffer {
            Buffer::CipClass => class = Some(value),
            Buffer::CipAttribute => attribute = Some(value),
            _ => {}
        }
        half.put_number(buffer, value);
        fields.write(|it| {
            it.push(
                "path",
                Object::default()
                    .with("segment_type", name)
                    .with("value", value),
            )
        });
    }
    fields.write(|it| {
        it.put_some(
            "class_name",
            class.map(|class| name_or_unknown(CLASSES, class)),
        )
    });
    put_service(half, service, class, attribute);
    let listed = match service {
        GET_ATTRIBUTE_LIST => message.u16_le()?,
        // The values between the attributes have lengths that only the device knows.
        SET_ATTRIBUTE_LIST => message.u16_le()?.min(1),
        _ => 0,
    };
    for _ in 0..listed {
        let attribute = message.u16_le()?.into();
        half.put_number(Buffer::CipAttribute, attribute);
        put_service(half, service, class, Some(attribute));
    }
    Some(())
}

/// The type and value of the next segment of a padded path, if it is a logical one.
fn segment(path: &mut Cursor<'_>) -> Option<(u8, u32)> {
    let first = path.u8().filter(|first| first >> 5 == 1)?;
    let value = match first & 3 {
        0 => path.u8()?.into(),
        1 => path.u8().and(path.u16_le())?.into(),
        2 => path.u8().and(path.u32_le())?,
        _ => return None,
    };
    Some((first >> 2 & 7, value))
}

fn reply(message: &mut Cursor<'_>, half: &mut Half, fields: &mut Draft) -> Option<()> {
    let (_reserved, status, words) = (message.u8()?, message.u8()?, message.length(1)?);
    half.put(Buffer::CipStatus, &[status]);
    let extended = message.take(2 * words)?;
    if let Some(first) = Cursor(extended).u16_le() {
        half.put_number(Buffer::CipExtendedStatus, first.into());
    }
    fields.write(|it| {
        it.put("status", name_or_unknown(CIP_STATUSES, status));
        it.put_some("status_extended", (words > 0).then(|| hex(extended, None)));
    });
    Some(())
}

/// Each message reaches to the offset of the next, so no byte is read twice.
fn multiple(
    data: &[u8],
    depth: u8,
    half: &mut Half,
    fields: &mut Draft,
    mark: &mut Mark<'_>,
) -> Option<()> {
    let mut offsets = Cursor(data);
    let count = usize::from(offsets.u16_le()?);
    let mut offsets = Cursor(offsets.take(2 * count)?);
    let mut next = offsets.u16_le().map(usize::from);
    while let Some(start) = next {
        next = offsets.u16_le().map(usize::from);
        let (message, mut part) = (data.get(start..next.unwrap_or(data.len()))?, fields.inner());
        let read = read(Cursor(message), depth, half, &mut part, mark);
        fields.push("multiple", part);
        read?;
    }
    Some(())
}
