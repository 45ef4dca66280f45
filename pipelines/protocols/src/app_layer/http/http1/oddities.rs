//! What is odd about the head of an HTTP/1 message, and does not change how it is read.
//!
//! It is looked for only if a rule or the log asks for one of its events.

use weir_stream::Direction;

use super::head::event_for;
use crate::app_layer::http::codec::Coding;
use crate::app_layer::http::headers::{Headers, Name};
use crate::app_layer::http::range::ContentRange;
use crate::app_layer::http::uri;
use crate::text::{chomp, hex_byte, leading_number, split_once, starts_with_caseless};
use crate::transaction::Half;
use crate::{Buffer, Event, EventSet};

const MANY_HEADERS: usize = 1024;

/// All that can be found here.
pub(super) const EVENTS: EventSet = EventSet::of(&[
    Event::AbnormalContentEncoding,
    Event::AbnormalTransferEncoding,
    Event::AmbiguousHost,
    Event::ChunkedInOldProtocol,
    Event::DoubleEncodedUri,
    Event::IncompleteRequestLine,
    Event::InvalidAuthorityPort,
    Event::InvalidHostHeader,
    Event::InvalidRange,
    Event::InvalidRequestFolding,
    Event::InvalidRequestHeader,
    Event::InvalidRequestLine,
    Event::InvalidResponseFolding,
    Event::InvalidResponseHeader,
    Event::InvalidResponseProtocol,
    Event::InvalidResponseStatus,
    Event::InvalidResponseTransferEncoding,
    Event::InvalidServerPort,
    Event::InvalidUriHost,
    Event::MultipartByteRanges,
    Event::OddMethodDelimiter,
    Event::OddUriDelimiter,
    Event::RepeatedRequestHeader,
    Event::RepeatedResponseHeader,
    Event::RequestWithoutProtocol,
    Event::ServerPortMismatch,
    Event::TooManyRequestHeaders,
    Event::TooManyResponseHeaders,
    Event::UnexpectedResponseBody,
]);

/// `server_port` is the connection's, if that is known.
pub(super) fn look_for(
    half: &mut Half,
    direction: Direction,
    headers: &mut Headers,
    server_port: Option<u16>,
    has_forbidden_body: bool,
) {
    let before = half.events;
    in_lines(half, direction, headers);
    match direction {
        Direction::ToServer => {
            in_request_line(half);
            in_host(half, headers, server_port);
        }
        Direction::ToClient => in_response(half, headers),
    }
    let codings = headers.text(&mut half.arena, Name::ContentEncoding);
    let is_unknown = |token: &[u8]| {
        Coding::named(token).is_none() && !token.trim_ascii().eq_ignore_ascii_case(b"identity")
    };
    let has_unknown = codings.is_some_and(|list| list.split(|&byte| byte == b',').any(is_unknown));
    half.raise_each([
        (has_unknown, Event::AbnormalContentEncoding),
        (has_forbidden_body, Event::UnexpectedResponseBody),
    ]);
    debug_assert!(
        (half.events.iter()).all(|event| before.contains(event) || EVENTS.contains(event))
    );
}

fn is_token(text: &[u8]) -> bool {
    let is_legal = |byte: &u8| byte.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(byte);
    !text.is_empty() && text.iter().all(is_legal)
}

fn is_version(text: &[u8]) -> bool {
    matches!(text, b"HTTP/1.1" | b"HTTP/1.0" | b"HTTP/0.9")
}

fn in_lines(half: &mut Half, direction: Direction, headers: &Headers) {
    let block = half.get(Buffer::HttpHeaderRaw).unwrap_or_default();
    let is_folded = |line: &[u8]| matches!(line, [b' ' | b'\t', ..]);
    let lines = block.split_inclusive(|&byte| byte == b'\n').map(chomp);
    let fields = lines.filter(|line| !line.is_empty() && !is_folded(line));
    let mut names = fields.clone().filter_map(|line| split_once(line, b':'));
    #[rustfmt::skip]
    let found = [
        (is_folded(block),                    Event::InvalidRequestFolding,  Event::InvalidResponseFolding),
        (names.any(|it| !is_token(it.0)),     Event::InvalidRequestHeader,   Event::InvalidResponseHeader),
        (headers.repeats() > 0,               Event::RepeatedRequestHeader,  Event::RepeatedResponseHeader),
        (fields.count() > MANY_HEADERS,       Event::TooManyRequestHeaders,  Event::TooManyResponseHeaders),
    ];
    half.raise_each(found.map(|it| (it.0, event_for(direction, it.1, it.2))));
}

fn in_request_line(half: &mut Half) {
    let line = half.get(Buffer::HttpRequestLine).unwrap_or_default();
    let method = half.get(Buffer::HttpMethod).unwrap_or_default();
    let (target, version) = (half.get(Buffer::HttpUriRaw), half.get(Buffer::HttpProtocol));
    let after_method = line.trim_ascii_start().get(method.len()..);
    let mut blanks = (after_method.into_iter().flatten()).take_while(|it| it.is_ascii_whitespace());
    let is_escape = |text: &[u8]| text.starts_with(b"%25") && hex_byte(&text[3..]).is_some();
    let has_blank = |text: &[u8]| text.iter().any(u8::is_ascii_whitespace);
    let has_headers = half
        .get(Buffer::HttpHeaderRaw)
        .is_some_and(|it| !chomp(it).is_empty());
    let found = [
        (blanks.any(|&byte| byte != b' '), Event::OddMethodDelimiter),
        (version.is_some_and(has_blank), Event::OddUriDelimiter),
        (target.is_none(), Event::IncompleteRequestLine),
        (
            version.is_none() && has_headers,
            Event::RequestWithoutProtocol,
        ),
        (
            !is_token(method) && !version.is_some_and(is_version),
            Event::InvalidRequestLine,
        ),
        (
            target.is_some_and(|it| it.windows(5).any(is_escape)),
            Event::DoubleEncodedUri,
        ),
    ];
    half.raise_each(found);
}

/// A name or an address, and its port if one is given. The inner `None` is for a port that is invalid.
fn host_and_port(authority: &[u8]) -> (&[u8], Option<Option<u16>>) {
    let authority = authority.rsplit(|&byte| byte == b'@').next();
    let authority = authority.unwrap_or_default().trim_ascii();
    let number = |digits| {
        str::from_utf8(digits)
            .ok()?
            .parse()
            .ok()
            .filter(|&port| port > 0)
    };
    (uri::host_of(authority), uri::port_of(authority).map(number))
}

fn is_host(host: &[u8]) -> bool {
    let is_legal = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_".contains(byte);
    let is_label = |label: &[u8]| (1..=63).contains(&label.len()) && label.iter().all(is_legal);
    match host {
        [b'[', address @ .., b']'] => {
            str::from_utf8(address).is_ok_and(|it| it.parse::<std::net::Ipv6Addr>().is_ok())
        }
        _ => (host.strip_suffix(b".").unwrap_or(host))
            .split(|&byte| byte == b'.')
            .all(is_label),
    }
}

fn in_host(half: &mut Half, headers: &mut Headers, server_port: Option<u16>) {
    let header = headers.value(&mut half.arena, Name::Host);
    let header = header.map(|span| host_and_port(&half.arena[span]));
    let target = half.get(Buffer::HttpUriRaw).unwrap_or_default();
    let is_tunnel = half.get(Buffer::HttpMethod) == Some(b"CONNECT");
    let authority = match is_tunnel {
        true => Some(host_and_port(target)),
        false => uri::split(target)
            .0
            .map(|span| host_and_port(&target[span])),
    };
    let differ = |(one, other): ((&[u8], _), (&[u8], _))| {
        let ports: Option<(Option<u16>, _)> = Option::zip(one.1, other.1);
        !one.0.eq_ignore_ascii_case(other.0) || ports.is_some_and(|(one, other)| one != other)
    };
    // A request to a proxy names the port of another server.
    let named_port = header.filter(|_| authority.is_none()).and_then(|it| it.1?);
    let found = [
        (
            header.is_some_and(|it| !is_host(it.0) || it.1 == Some(None)),
            Event::InvalidHostHeader,
        ),
        (
            header.is_some_and(|it| it.1 == Some(None)),
            Event::InvalidServerPort,
        ),
        (
            authority.is_some_and(|it| !is_host(it.0)),
            Event::InvalidUriHost,
        ),
        (
            authority.is_some_and(|it| it.1 == Some(None)),
            Event::InvalidAuthorityPort,
        ),
        (
            header.zip(authority).is_some_and(differ),
            Event::AmbiguousHost,
        ),
        (
            named_port
                .zip(server_port)
                .is_some_and(|(named, real)| named != real),
            Event::ServerPortMismatch,
        ),
    ];
    half.raise_each(found);
}

fn in_response(half: &mut Half, headers: &mut Headers) {
    let [coding, kind, range] = [
        Name::TransferEncoding,
        Name::ContentType,
        Name::ContentRange,
    ]
    .map(|name| headers.value(&mut half.arena, name));
    let [coding, kind, range] = [coding, kind, range].map(|span| Some(&half.arena[span?]));
    let version = half.get(Buffer::HttpProtocol).unwrap_or_default();
    let status = half.get(Buffer::HttpStatCode).unwrap_or_default();
    let is_status = status.len() == 3 && leading_number(status, 10).is_some_and(|it| it >= 100);
    let is_chunked = |text: &[u8]| text.trim_ascii().eq_ignore_ascii_case(b"chunked");
    let has_chunks = coding.map(|list| list.split(|&byte| byte == b',').any(is_chunked));
    let found = [
        (!is_version(version), Event::InvalidResponseProtocol),
        (!is_status, Event::InvalidResponseStatus),
        (
            has_chunks == Some(false),
            Event::InvalidResponseTransferEncoding,
        ),
        (
            has_chunks == Some(true) && !coding.is_some_and(is_chunked),
            Event::AbnormalTransferEncoding,
        ),
        (
            has_chunks == Some(true) && version != b"HTTP/1.1",
            Event::ChunkedInOldProtocol,
        ),
        (
            kind.is_some_and(|it| starts_with_caseless(it, b"multipart/byteranges")),
            Event::MultipartByteRanges,
        ),
        (
            range.is_some_and(|it| !ContentRange::is_valid(it)),
            Event::InvalidRange,
        ),
    ];
    half.raise_each(found);
}
