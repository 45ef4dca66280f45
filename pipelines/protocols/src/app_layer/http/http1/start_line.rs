//! The first line of an HTTP/1 message.

use crate::app_layer::http::uri;
use crate::text::leading_number;
use crate::transaction::{Half, Span};
use crate::{Buffer, BufferSet, Progress};

const METHODS: &[&str] = &[
    "GET",
    "POST",
    "HEAD",
    "PUT",
    "OPTIONS",
    "CONNECT",
    "DELETE",
    "PATCH",
    "TRACE",
    "PROPFIND",
    "PROPPATCH",
    "MKCOL",
    "COPY",
    "MOVE",
    "LOCK",
    "UNLOCK",
    "CHECKOUT",
    "UNCHECKOUT",
    "CHECKIN",
    "UPDATE",
    "LABEL",
    "REPORT",
    "MKWORKSPACE",
    "MKACTIVITY",
    "MERGE",
    "VERSION-CONTROL",
    "BASELINE-CONTROL",
];
/// This many bytes always tell whether a message starts.
pub(super) const PROBE_LEN: usize = 24;

/// Whether `bytes` start with a known method and a blank; `None` if they are too few to tell.
pub(super) fn starts_with_method(bytes: &[u8]) -> Option<bool> {
    let (token, rest) = leading_token(bytes)?;
    let known = |method: &&str| token.eq_ignore_ascii_case(method.as_bytes());
    Some(matches!(rest, [b' ' | b'\t', ..]) && METHODS.iter().any(known))
}

/// The same for a request where one is expected, whose method may be any word if a target follows.
pub(super) fn starts_request(bytes: &[u8]) -> Option<bool> {
    match leading_token(bytes)? {
        _ if starts_with_method(bytes)? => Some(true),
        ([_, ..], [b' ']) => None,
        ([_, ..], [b' ', b'/', ..]) => Some(true),
        (token @ [_, _, _, ..], [b' ', b'a'..=b'z', ..]) => {
            Some(token.iter().all(|byte| !byte.is_ascii_lowercase()))
        }
        _ => Some(false),
    }
}

pub(super) fn starts_response(bytes: &[u8]) -> Option<bool> {
    let agrees = bytes
        .iter()
        .zip(b"HTTP")
        .all(|(a, b)| a.eq_ignore_ascii_case(b));
    (!agrees || bytes.len() >= 4).then_some(agrees)
}

fn leading_token(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let in_token = |byte: &&u8| byte.is_ascii_alphabetic() || b"-_".contains(byte);
    let len = bytes
        .iter()
        .take(PROBE_LEN - 2)
        .take_while(in_token)
        .count();
    (len < bytes.len()).then(|| bytes.split_at(len))
}

/// Splits the next word, and the blanks after it, off `line`. A word ends at a space if there is one.
fn next_word(arena: &[u8], line: &mut Span, any_blank: bool) -> Span {
    let text = &arena[line.clone()];
    let blank = || text.iter().position(u8::is_ascii_whitespace);
    let space = (!any_blank).then(|| memchr::memchr(b' ', text)).flatten();
    let len = space.or_else(blank).unwrap_or(text.len());
    let word = line.start..line.start + len;
    line.start = line.end - text[len..].trim_ascii_start().len();
    word
}

/// What the rest of a request depends on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Method {
    Head,
    Connect,
    Upload,
    #[default]
    Other,
}

impl Method {
    pub(super) fn of(request: &Half) -> Self {
        match request.get(Buffer::HttpMethod) {
            Some(b"HEAD") => Self::Head,
            Some(b"CONNECT") => Self::Connect,
            Some(b"POST" | b"PUT") => Self::Upload,
            _ => Self::Other,
        }
    }
}

/// Fills the buffers of a request line.
pub(super) fn read_request(half: &mut Half, line: &[u8], wanted: BufferSet) {
    let mut rest = half.store(line);
    half.mark(Buffer::HttpRequestLine, rest.clone());
    rest.start = rest.end - line.trim_ascii_start().len();
    let method = next_word(&half.arena, &mut rest, true);
    let target = next_word(&half.arena, &mut rest, false);
    half.mark(Buffer::HttpMethod, method);
    if !rest.is_empty() {
        half.mark(Buffer::HttpProtocol, rest);
    }
    half.advance(Progress::Opened);
    if target.is_empty() {
        return;
    }
    half.mark(Buffer::HttpUriRaw, target.clone());
    let (authority, path) = match Method::of(half) {
        Method::Connect if half.arena[target.start] != b'/' => {
            (Some(0..target.len()), target.len())
        }
        _ => uri::split(&half.arena[target.clone()]),
    };
    if wanted.contains(Buffer::HttpUri) {
        uri::publish(half, target.start + path..target.end);
    }
    if let Some(Span { start, mut end }) = authority {
        let host = uri::host_of(&half.arena[target.clone()][start..end]);
        end = start
            + host
                .iter()
                .rposition(|&byte| byte != b'.')
                .map_or(0, |last| last + 1);
        let host = uri::publish_host(half, target.start + start..target.start + end);
        half.mark(Buffer::HttpHostRaw, host);
    }
}

/// The code in a status line.
pub(super) fn status_of(line: &[u8]) -> u16 {
    let word = line
        .split(u8::is_ascii_whitespace)
        .filter(|word| !word.is_empty())
        .nth(1);
    let code = word.and_then(|word| leading_number(word, 10));
    code.and_then(|code| code.try_into().ok()).unwrap_or(0)
}

/// Fills the buffers of a status line.
pub(super) fn read_response(half: &mut Half, line: &[u8]) {
    let mut rest = half.store(line);
    half.mark(Buffer::HttpResponseLine, rest.clone());
    let protocol = next_word(&half.arena, &mut rest, true);
    let code = next_word(&half.arena, &mut rest, true);
    for (buffer, span) in [
        (Buffer::HttpProtocol, protocol),
        (Buffer::HttpStatCode, code),
        (Buffer::HttpStatMsg, rest),
    ] {
        if !span.is_empty() {
            half.mark(buffer, span);
        }
    }
    half.advance(Progress::Opened);
}
