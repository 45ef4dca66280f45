//! The `http` object of an event.

use weir_stream::Direction::{self, ToClient, ToServer};

use super::headers::{Headers, Name};
use super::range::ContentRange;
use super::{http2, uri};
use crate::json::Object;
use crate::text::leading_number;
use crate::transaction::Half;
use crate::{AppProto, Buffer, Context, EveFormat, Log, Transaction};

/// Notes the headers that only the format of Suricata 8 has a field for.
pub(super) fn note_headers(half: &mut Half, direction: Direction, headers: &mut Headers) {
    let name = [Name::ForwardedFor, Name::ContentRange][direction.index()];
    let Some(text) = headers.text(&mut half.arena, name).map(<[u8]>::to_vec) else {
        return;
    };
    if direction == ToServer {
        return half.record().put("xff", &text[..]);
    }
    let mut range = Object::default().with("raw", &text[..]);
    if let Some(ContentRange { ends, size }) = ContentRange::parse(&text) {
        range.put_some("start", ends.map(|ends| ends.0));
        range.put_some("end", ends.map(|ends| ends.1));
        range.put_some("size", size);
    }
    half.record().put("content_range", range);
}

fn has_frames(transaction: &Transaction) -> bool {
    transaction.protocol() != AppProto::Http1 && transaction.format() == EveFormat::V8
}

pub(super) fn log(transaction: &Transaction) -> Vec<Context> {
    let is_logged = match transaction.format() {
        _ if has_frames(transaction) => http2::record::is_worth_logging(transaction),
        EveFormat::V8 => !is_interim(transaction),
        _ => true,
    };
    let context = is_logged.then(|| transaction.context()).flatten();
    Vec::from_iter(context.map(|it| match http2::record::dns(transaction) {
        Some(_) => Context::new(Log::Dns.name(), it.fields().clone(), ToServer),
        None => it,
    }))
}

/// Such a response is a transaction of its own, but its request has another.
fn is_interim(transaction: &Transaction) -> bool {
    let status = transaction.half(ToClient).get(Buffer::HttpStatCode);
    !transaction.carries(ToServer) && status.is_some_and(|code| code.starts_with(b"10"))
}

fn authority_in_target(request: &Half) -> Option<&[u8]> {
    let target = request.get(Buffer::HttpUriRaw)?;
    match request.get(Buffer::HttpMethod)? {
        b"CONNECT" => Some(target),
        _ => Some(&target[uri::split(target).0?]),
    }
}

pub(super) fn describe(transaction: &Transaction) -> Option<Object> {
    if has_frames(transaction) {
        return Some(http2::record::describe(transaction));
    }
    let (request, response) = (transaction.half(ToServer), transaction.half(ToClient));
    let number = |text| leading_number(text, 10);
    let named = || authority_in_target(request).filter(|_| transaction.format() == EveFormat::V8);
    let port = (request.get(Buffer::HttpHostRaw).and_then(uri::port_of))
        .or_else(|| uri::port_of(named()?));
    let content_type = response.get(Buffer::HttpContentType);
    let mut http = Object::default();
    http.text("hostname", request.get(Buffer::HttpHost));
    http.number("http_port", port.and_then(number));
    http.text("url", request.get(Buffer::HttpUriRaw));
    http.text("http_user_agent", request.get(Buffer::HttpUserAgent));
    http.text(
        "http_content_type",
        content_type.and_then(|text| text.split(|&byte| byte == b';').next()),
    );
    http.text("http_refer", request.get(Buffer::HttpReferer));
    http.text("http_method", request.get(Buffer::HttpMethod));
    http.text("protocol", request.get(Buffer::HttpProtocol));
    match response.get(Buffer::HttpStatCode) {
        Some(code)
            if transaction.format() == EveFormat::V8 && !code.iter().all(u8::is_ascii_digit) =>
        {
            http.put("status_string", code)
        }
        code => http.number("status", code.and_then(number)),
    }
    http.text("redirect", response.get(Buffer::HttpLocation));
    http.number("length", Some(response.detail));
    let noted = transaction.halves().iter().filter_map(Half::recorded);
    noted.for_each(|fields| http.extend(fields.clone()));
    Some(http)
}
