//! One SIP message: its first line, its headers and its body.

use memchr::memchr_iter;
use weir_stream::Direction;

use super::sdp;
use crate::frames::Frames;
use crate::messages::{MessageParser, transact};
use crate::parser::Sink;
use crate::text::{chomp, split_once};
use crate::transaction::Half;
use crate::{Buffer, Event, FrameType, Log};

pub(super) const VERSION: &[u8] = b"SIP/2.0";

/// The first line and its three parts.
pub(super) fn first_line(message: &[u8]) -> Option<[&[u8]; 4]> {
    let line = chomp(split_once(message, b'\n')?.0);
    let (first, rest) = split_once(line, b' ')?;
    let (second, third) = split_once(rest, b' ')?;
    Some([line, first, second, third])
}

/// Takes the next header off `rest`, with the lines that continue it. The empty line gives `None`.
fn next_header<'m>(rest: &mut &'m [u8]) -> Option<&'m [u8]> {
    let is_last = |&end: &usize| {
        chomp(&rest[..=end]).is_empty() || !matches!(rest.get(end + 1), Some(b' ' | b'\t'))
    };
    let end = memchr_iter(b'\n', rest)
        .find(is_last)
        .map_or(rest.len(), |end| end + 1);
    Some(chomp(rest.split_off(..end)?)).filter(|header| !header.is_empty())
}

/// The buffer for a header of this name, in its full or its compact form.
fn buffer_for(name: &[u8]) -> Option<Buffer> {
    const HEADERS: [(&[&str], Buffer); 6] = [
        (&["from", "f"], Buffer::SipFrom),
        (&["to", "t"], Buffer::SipTo),
        (&["via", "v"], Buffer::SipVia),
        (&["user-agent"], Buffer::SipUserAgent),
        (&["content-type", "c"], Buffer::SipContentType),
        (&["content-length", "l"], Buffer::SipContentLength),
    ];
    let is_named = |known: &&str| name.trim_ascii().eq_ignore_ascii_case(known.as_bytes());
    Some(
        HEADERS
            .iter()
            .find(|(names, _)| names.iter().any(is_named))?
            .1,
    )
}

fn length(value: &[u8]) -> Option<usize> {
    str::from_utf8(value.trim_ascii()).ok()?.parse().ok()
}

/// The length of the body that follows `head` in a stream.
pub(super) fn content_length(mut head: &[u8]) -> usize {
    let mut headers =
        std::iter::from_fn(|| next_header(&mut head)).filter_map(|header| split_once(header, b':'));
    let found = headers.find(|(name, _)| buffer_for(name) == Some(Buffer::SipContentLength));
    found.and_then(|(_, value)| length(value)).unwrap_or(0)
}

#[derive(Debug, Default)]
pub(super) struct Sip;

impl MessageParser for Sip {
    fn message(&mut self, direction: Direction, message: &[u8], sink: &mut Sink<'_>) {
        // Line ends alone keep a connection alive.
        if !message.trim_ascii().is_empty() {
            let is_recorded = sink.is_recorded(Log::Sip);
            mark_frames(message, 0, &mut sink.frames);
            transact(direction, sink, |half| read(half, message, is_recorded));
        }
    }
}

/// Marks the frames of a message that has just been read, but for the `unread` end of its body.
pub(super) fn mark_frames(message: &[u8], unread: usize, frames: &mut Frames<'_>) {
    use FrameType::{SipRequestBody, SipRequestHeaders, SipRequestLine};
    use FrameType::{SipResponseBody, SipResponseHeaders, SipResponseLine};
    if !frames.are_wanted() {
        return;
    }
    let message = message.trim_ascii_start();
    let whole = message.len().saturating_add(unread);
    frames.mark(FrameType::SipPdu, message, ..whole);
    let Some((_, mut rest)) = split_once(message, b'\n') else {
        return;
    };
    let [line, headers, body] = match message.starts_with(VERSION) {
        true => [SipResponseLine, SipResponseHeaders, SipResponseBody],
        false => [SipRequestLine, SipRequestHeaders, SipRequestBody],
    };
    let line_end = message.len() - rest.len();
    let mut headers_end = line_end;
    while next_header(&mut rest).is_some() {
        headers_end = message.len() - rest.len();
    }
    frames.mark(line, message, ..line_end);
    frames.mark(headers, message, line_end..headers_end);
    frames.mark(body, message, message.len() - rest.len()..whole);
}

pub(super) fn read(half: &mut Half, message: &[u8], is_recorded: bool) {
    let message = message.trim_ascii_start();
    let Some(parts) = first_line(message) else {
        return half.raise(Event::SipInvalidData);
    };
    let fields = match parts[1] {
        VERSION => [
            ("response_line", Buffer::SipResponseLine),
            ("version", Buffer::SipProtocol),
            ("code", Buffer::SipStatCode),
            ("reason", Buffer::SipStatMsg),
        ],
        _ => [
            ("request_line", Buffer::SipRequestLine),
            ("method", Buffer::SipMethod),
            ("uri", Buffer::SipUri),
            ("version", Buffer::SipProtocol),
        ],
    };
    for ((name, buffer), part) in fields.into_iter().zip(parts) {
        half.put(buffer, part);
        half.record().put_some(name, is_recorded.then_some(part));
    }
    let mut rest = split_once(message, b'\n').map_or(&[][..], |(_, rest)| rest);
    while let Some(header) = next_header(&mut rest) {
        let Some((name, value)) = split_once(header, b':') else {
            half.raise(Event::SipInvalidData);
            continue;
        };
        let Some(buffer) = buffer_for(name) else {
            continue;
        };
        if buffer == Buffer::SipContentLength && length(value).is_none() {
            half.raise(Event::SipInvalidHeaderValue);
        }
        half.put(buffer, value.trim_ascii());
    }
    if rest.starts_with(b"v=0") {
        sdp::put(half, rest);
        half.record()
            .put_some("sdp", is_recorded.then(|| sdp::describe(rest)));
    }
}
