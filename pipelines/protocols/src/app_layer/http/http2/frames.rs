//! What rules and records read of HTTP/2's frames, besides headers and data (RFC 9113, section 6).

use super::{DATA, Frame, GOAWAY, HEADERS, PING, PRIORITY, PRIORITY_FRAME, RESET, SETTINGS};
use super::{PUSH_PROMISE, WINDOW_UPDATE};
use crate::cursor::Cursor;
use crate::transaction::Half;
use crate::{Buffer, Event};

/// How much of the payload of such a frame is read.
pub(super) const MAX_PAYLOAD: usize = MAX_VALUES * SETTING_LEN;
/// The most values of one kind in one direction of a stream.
const MAX_VALUES: usize = 64;
const SETTING_LEN: usize = 6;

pub(super) const BUFFERS: [Buffer; 5] = [
    Buffer::Http2FrameType,
    Buffer::Http2ErrorCode,
    Buffer::Http2Priority,
    Buffer::Http2Window,
    Buffer::Http2Settings,
];

pub(crate) const TYPES: &[(&str, u64)] = &[
    ("DATA", 0),
    ("HEADERS", 1),
    ("PRIORITY", 2),
    ("RSTSTREAM", 3),
    ("SETTINGS", 4),
    ("PUSHPROMISE", 5),
    ("PING", 6),
    ("GOAWAY", 7),
    ("WINDOWUPDATE", 8),
    ("CONTINUATION", 9),
];

pub(crate) const ERRORS: &[(&str, u64)] = &[
    ("NO_ERROR", 0),
    ("PROTOCOL_ERROR", 1),
    ("INTERNAL_ERROR", 2),
    ("FLOW_CONTROL_ERROR", 3),
    ("SETTINGS_TIMEOUT", 4),
    ("STREAM_CLOSED", 5),
    ("FRAME_SIZE_ERROR", 6),
    ("REFUSED_STREAM", 7),
    ("CANCEL", 8),
    ("COMPRESSION_ERROR", 9),
    ("CONNECT_ERROR", 10),
    ("ENHANCE_YOUR_CALM", 11),
    ("INADEQUATE_SECURITY", 12),
    ("HTTP_1_1_REQUIRED", 13),
];

pub(crate) const SETTING_NAMES: &[(&str, u64)] = &[
    ("SETTINGS_HEADER_TABLE_SIZE", 1),
    ("SETTINGS_ENABLE_PUSH", 2),
    ("SETTINGS_MAX_CONCURRENT_STREAMS", 3),
    ("SETTINGS_INITIAL_WINDOW_SIZE", 4),
    ("SETTINGS_MAX_FRAME_SIZE", 5),
    ("SETTINGS_MAX_HEADER_LIST_SIZE", 6),
    ("SETTINGS_ENABLE_CONNECT_PROTOCOL", 8),
    ("SETTINGS_NO_RFC7540_PRIORITIES", 9),
];

/// Adds a value, unless `half` has it already.
pub(super) fn add(half: &mut Half, buffer: Buffer, value: u64) {
    if half.integers(buffer).any(|known| known == value) {
        return;
    }
    match half.integers(buffer).count() {
        MAX_VALUES => half.raise(Event::Http2TooManyFrames),
        _ => half.put_integer(buffer, value),
    }
}

pub(super) fn read_settings(half: &mut Half, payload: &[u8]) {
    let mut payload = Cursor(payload);
    while let Some((name, value)) = payload.u16().zip(payload.u32()) {
        let setting = u64::from(name) << 32 | u64::from(value);
        add(half, Buffer::Http2Settings, setting);
    }
}

/// Reads `frame`, of which `payload` is the start. Gives `None` if that is too short.
fn read_values(half: &mut Half, frame: Frame, mut payload: Cursor<'_>) -> Option<()> {
    let (buffer, skipped, width) = match frame.kind {
        HEADERS if frame.flags & PRIORITY != 0 => (Buffer::Http2Priority, 4, 1),
        PRIORITY_FRAME => (Buffer::Http2Priority, 4, 1),
        RESET => (Buffer::Http2ErrorCode, 0, 4),
        GOAWAY => (Buffer::Http2ErrorCode, 4, 4),
        WINDOW_UPDATE => (Buffer::Http2Window, 0, 4),
        _ => return Some(()),
    };
    payload.take(skipped)?;
    add(half, buffer, payload.length(width)? as u64);
    Some(())
}

pub(super) fn read(half: &mut Half, frame: Frame, payload: &[u8]) {
    add(half, Buffer::Http2FrameType, frame.kind.into());
    if frame.kind == SETTINGS {
        read_settings(half, payload);
    }
    let is_short = read_values(half, frame, Cursor(payload)).is_none();
    let has_legal_length = match frame.kind {
        PRIORITY_FRAME => frame.len == 5,
        RESET | WINDOW_UPDATE => frame.len == 4,
        PING => frame.len == 8,
        SETTINGS => frame.len.is_multiple_of(SETTING_LEN),
        _ => true,
    };
    let is_misplaced = match frame.kind {
        HEADERS | PRIORITY_FRAME | RESET | PUSH_PROMISE => frame.stream == 0,
        SETTINGS | PING | GOAWAY => frame.stream != 0,
        _ => false,
    };
    half.raise_each([
        (is_short, Event::Http2InvalidFrameData),
        (!has_legal_length, Event::Http2InvalidFrameLength),
        (is_misplaced, Event::Http2InvalidFrameHeader),
        (
            frame.kind == DATA && frame.stream == 0,
            Event::Http2DataOnStreamZero,
        ),
        (
            frame.kind == SETTINGS && frame.len > MAX_PAYLOAD,
            Event::Http2LongFrame,
        ),
    ]);
}
