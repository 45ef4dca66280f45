//! The `frame` object of an alert or a record.

use base64::prelude::{BASE64_STANDARD, Engine};
use weir_protocols::AppFrame;
use weir_protocols::json::{Object, printable};
use weir_stream::Direction;

/// The most bytes of a frame that an event shows.
const MAX_SHOWN: usize = 4096;

pub(crate) fn frame_fields(frame: &AppFrame, is_in_stream: bool) -> Object {
    let shown = frame.bytes().get(..MAX_SHOWN).unwrap_or(frame.bytes());
    let direction = match frame.direction {
        Direction::ToServer => "toserver",
        Direction::ToClient => "toclient",
    };
    let mut fields = Object::with_capacity(9);
    fields.put("type", frame.kind.name());
    fields.put("id", frame.id);
    fields.put("direction", direction);
    fields.put_some("stream_offset", is_in_stream.then_some(frame.offset));
    fields.put("length", frame.length());
    fields.put("payload", BASE64_STANDARD.encode(shown));
    fields.put("payload_printable", printable(shown));
    fields.put("complete", frame.is_complete());
    fields.put_some("tx_id", frame.transaction);
    fields
}
