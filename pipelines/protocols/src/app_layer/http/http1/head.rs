//! The header lines of an HTTP/1 message, and how they frame its body.

use memchr::{memchr, memchr2};
use weir_stream::Direction;

use crate::app_layer::http::headers::{Headers, Name, Separator};
use crate::app_layer::http::uri;
use crate::text::{leading_number, starts_with_caseless};
use crate::transaction::{Half, Span};
use crate::{Buffer, BufferSet, Event, Progress};

/// How the end of a body is told.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Framing {
    Chunked,
    Sized(u64),
    Unstated,
}

/// Picks a direction's own event.
pub(super) fn event_for(direction: Direction, request: Event, response: Event) -> Event {
    [request, response][direction.index()]
}

/// Fills `headers`, and the buffers that are made of them, from the lines after the first.
pub(super) fn read(
    half: &mut Half,
    direction: Direction,
    block: &[u8],
    headers: &mut Headers,
    wanted: BufferSet,
) {
    let raw = half.store(block);
    if !raw.is_empty() {
        half.mark(Buffer::HttpHeaderRaw, raw.clone());
    }
    split_fields(half, direction, raw, headers);
    headers.publish(half, direction, wanted);
    if wanted.contains(Buffer::HttpStart) {
        let line = [Buffer::HttpRequestLine, Buffer::HttpResponseLine][direction.index()];
        // The first line is the first thing in the arena.
        let line = 0..half.get(line).map_or(0, <[u8]>::len);
        half.build(Buffer::HttpStart, |arena| {
            arena.extend_from_within(line);
            arena.extend_from_slice(b"\r\n");
            if !headers.is_empty() {
                headers.write_lines(arena, None);
                arena.extend_from_slice(b"\r\n");
            }
        });
    }
    if direction == Direction::ToServer {
        check_request(half, headers);
    }
    half.advance(Progress::Described);
}

fn trimmed(arena: &[u8], span: Span) -> Span {
    let text = arena[span.clone()].trim_ascii_start();
    let start = span.end - text.len();
    start..start + text.trim_ascii_end().len()
}

/// A line that was cut short is left out.
fn split_fields(half: &mut Half, direction: Direction, mut rest: Span, headers: &mut Headers) {
    headers.clear();
    // Browsers also end a response's lines at a lone carriage return.
    let other_end = [b'\n', b'\r'][direction.index()];
    while let Some(len) = memchr2(b'\n', other_end, &half.arena[rest.clone()]) {
        let arena = &half.arena;
        let (start, text) = (rest.start, &arena[rest.start..rest.start + len]);
        rest.start += len + 1 + usize::from(arena[rest.start + len..rest.end].starts_with(b"\r\n"));
        let line = trimmed(arena, start..start + len);
        if line.is_empty()
            || line.start > start && headers.continue_latest(line.clone(), Separator::Space)
        {
            continue;
        }
        let Some(colon) = memchr(b':', text).map(|colon| start + colon) else {
            headers.add(arena, start..start, line);
            half.raise(event_for(
                direction,
                Event::RequestFieldMissingColon,
                Event::ResponseFieldMissingColon,
            ));
            continue;
        };
        let name = trimmed(arena, start..colon);
        let repeated = headers.add(arena, name.clone(), trimmed(arena, colon + 1..start + len));
        if repeated && arena[name].eq_ignore_ascii_case(b"content-length") {
            half.raise(event_for(
                direction,
                Event::DuplicateRequestContentLength,
                Event::DuplicateResponseContentLength,
            ));
        }
    }
}

fn check_request(half: &mut Half, headers: &mut Headers) {
    match headers.value(&mut half.arena, Name::Host) {
        // A host in the request line comes first.
        Some(_) if half.present().contains(Buffer::HttpHost) => {}
        Some(host) => {
            half.mark(Buffer::HttpHostRaw, host.clone());
            uri::publish_host(half, host);
        }
        None if half.get(Buffer::HttpProtocol) == Some(b"HTTP/1.1") => {
            half.raise(Event::MissingHostHeader)
        }
        None => {}
    }
    let schemes: [&[u8]; 3] = [b"basic", b"digest", b"bearer"];
    let credentials = headers.text(&mut half.arena, Name::Authorization);
    if credentials.is_some_and(|text| {
        !schemes
            .iter()
            .any(|scheme| starts_with_caseless(text, scheme))
    }) {
        half.raise(Event::RequestAuthUnrecognized);
    }
}

pub(super) fn framing(half: &mut Half, direction: Direction, headers: &mut Headers) -> Framing {
    if let Some(codings) = headers.text(&mut half.arena, Name::TransferEncoding) {
        let chunked = |coding: &[u8]| coding.trim_ascii().eq_ignore_ascii_case(b"chunked");
        if codings.split(|&byte| byte == b',').any(chunked) {
            return Framing::Chunked;
        }
        if direction == Direction::ToServer {
            half.raise(Event::InvalidRequestTransferEncoding);
        }
    }
    let Some(text) = headers.text(&mut half.arena, Name::ContentLength) else {
        return Framing::Unstated;
    };
    let digits = text.iter().position(u8::is_ascii_digit);
    let length = digits.and_then(|start| leading_number(&text[start..], 10));
    if length.is_none() {
        half.raise(event_for(
            direction,
            Event::InvalidRequestContentLength,
            Event::InvalidResponseContentLength,
        ));
    }
    length.map_or(Framing::Unstated, Framing::Sized)
}
