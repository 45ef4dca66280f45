//! Puts an HTTP/2 header block onto the buffers of HTTP/1.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use weir_stream::Direction;

use super::frames;
use super::hpack::Decoder;
use crate::app_layer::http::headers::{Headers, Name};
use crate::app_layer::http::range::ContentRange;
use crate::app_layer::http::uri;
use crate::cursor::Cursor;
use crate::json::Object;
use crate::text::split_once;
use crate::transaction::{Half, Span};
use crate::{Buffer, BufferSet, Event, Progress};

/// The most that one block may decode to.
const MAX_DECODED: usize = 64 << 10;
const VERSION: &[u8] = b"HTTP/2";
/// The most fields of a block that are in a record, or are instances of `http2.header_name`.
const MAX_LISTED: usize = 256;
/// The names of those lists in a record, by direction.
const LISTS: [&str; 2] = ["request_headers", "response_headers"];

#[derive(Clone, Copy, Debug)]
pub(super) struct Wanted {
    pub(super) buffers: BufferSet,
    pub(super) record: bool,
}

fn list_field(half: &mut Half, direction: Direction, name: Span, value: Span, wanted: Wanted) {
    if wanted.record {
        let field = Object::default().with("name", &half.arena[name.clone()]);
        let field = field.with("value", &half.arena[value]);
        half.record().push(LISTS[direction.index()], field);
    }
    if wanted.buffers.contains(Buffer::Http2HeaderName) {
        half.mark(Buffer::Http2HeaderName, name);
    }
}

fn list_size_update(half: &mut Half, direction: Direction, size: usize, wanted: Wanted) {
    frames::add(half, Buffer::Http2SizeUpdate, size as u64);
    if wanted.record {
        let update = Object::default().with("table_size_update", size);
        half.record().push(LISTS[direction.index()], update);
    }
}

/// Decodes a block into `half` and `headers`. Gives `None` if it is malformed or too large.
pub(super) fn decode(
    half: &mut Half,
    direction: Direction,
    block: &[u8],
    decoder: &mut Decoder,
    headers: &mut Headers,
    wanted: Wanted,
) -> Option<()> {
    let (mut block, mut raw) = (Cursor(block), Vec::new());
    headers.clear();
    let mut count = 0;
    while !block.is_empty() {
        let field = decoder.next(&mut block, &mut half.arena)?;
        count += 1;
        match field.clone() {
            _ if count > MAX_LISTED => half.raise(Event::Http2TooManyHeaders),
            Some((name, value)) => list_field(half, direction, name, value, wanted),
            None => list_size_update(half, direction, decoder.announced_size(), wanted),
        }
        let Some((name, value)) = field else {
            continue;
        };
        if half.arena.len() > MAX_DECODED {
            return None;
        }
        if wanted.buffers.contains(Buffer::HttpHeaderRaw) {
            for piece in [
                &half.arena[name.clone()],
                b": ",
                &half.arena[value.clone()],
                b"\r\n",
            ] {
                raw.extend_from_slice(piece);
            }
        }
        headers.add(&half.arena, name, value);
    }
    if !raw.is_empty() {
        half.put(Buffer::HttpHeaderRaw, &raw);
    }
    Some(())
}

/// Fills the buffers from the headers that [`decode`] found.
pub(super) fn publish(
    half: &mut Half,
    direction: Direction,
    headers: &mut Headers,
    wanted: BufferSet,
) {
    headers.publish(half, direction, wanted);
    let version = half.store(VERSION);
    half.mark(Buffer::HttpProtocol, version.clone());
    let mut value = |name| headers.value(&mut half.arena, name);
    let (method, path, status) = (value(Name::Method), value(Name::Path), value(Name::Status));
    let (authority, host, range) = (
        value(Name::Authority),
        value(Name::Host),
        value(Name::ContentRange),
    );
    let text = |span: &Option<Span>| Some(&half.arena[span.clone()?]);
    let differ = |(one, other): (&[u8], _)| !one.eq_ignore_ascii_case(other);
    let found = [
        (
            text(&authority).zip(text(&host)).is_some_and(differ),
            Event::Http2AuthorityMismatch,
        ),
        (
            text(&authority).is_some_and(|it| it.contains(&b'@')),
            Event::Http2UserInUri,
        ),
        (
            text(&range).is_some_and(|it| !ContentRange::is_valid(it)),
            Event::Http2InvalidRange,
        ),
    ];
    half.raise_each(found);
    let authority = authority.or(host);
    if let (Direction::ToClient, Some(status)) = (direction, status) {
        half.mark(Buffer::HttpStatCode, status.clone());
        half.mark(Buffer::HttpStatMsg, 0..0);
        first_line(half, Buffer::HttpResponseLine, &[version, status]);
    } else if let (Direction::ToServer, Some(method)) = (direction, method) {
        half.mark(Buffer::HttpMethod, method.clone());
        if let Some(path) = path {
            half.mark(Buffer::HttpUriRaw, path.clone());
            uri::publish(half, path.clone());
            first_line(half, Buffer::HttpRequestLine, &[method, path, version]);
        }
        if let Some(authority) = authority {
            half.mark(Buffer::HttpHostRaw, authority.clone());
            uri::publish_host(half, authority);
        }
    }
    half.advance(Progress::Described);
}

fn first_line(half: &mut Half, buffer: Buffer, words: &[Span]) {
    half.build(buffer, |arena| {
        for word in words {
            arena.extend_from_within(word.clone());
            arena.push(b' ');
        }
        arena.pop();
        arena.extend_from_slice(b"\r\n");
    });
}

/// What an HTTP/1 request would have said in HTTP/2's pseudo-headers.
#[derive(Debug)]
pub(super) struct Upgraded {
    fields: Vec<(&'static str, Vec<u8>)>,
    /// What its `HTTP2-Settings` stands for, if that is valid.
    pub(super) settings: Option<Vec<u8>>,
}

impl Upgraded {
    pub(super) fn new(request: &Half) -> Self {
        let fields = [
            (":method", Buffer::HttpMethod),
            (":path", Buffer::HttpUriRaw),
            (":authority", Buffer::HttpHostRaw),
        ];
        let copy = |(name, buffer)| Some((name, request.get(buffer)?.to_vec()));
        let block = request.get(Buffer::HttpHeaderRaw).unwrap_or_default();
        let mut headers =
            (block.split(|&byte| byte == b'\n')).filter_map(|it| split_once(it, b':'));
        let settings = headers.find(|header| header.0.eq_ignore_ascii_case(b"http2-settings"));
        Self {
            fields: fields.into_iter().filter_map(copy).collect(),
            settings: settings.and_then(|it| URL_SAFE_NO_PAD.decode(it.1.trim_ascii()).ok()),
        }
    }

    pub(super) fn heap_bytes(&self) -> usize {
        let values = self.fields.iter().map(|field| &field.1);
        values.chain(&self.settings).map(Vec::capacity).sum()
    }

    pub(super) fn restate(&self, half: &mut Half, headers: &mut Headers, wanted: Wanted) {
        headers.clear();
        for (name, value) in &self.fields {
            let (name, value) = (half.store(name.as_bytes()), half.store(value));
            list_field(
                half,
                Direction::ToServer,
                name.clone(),
                value.clone(),
                wanted,
            );
            headers.add(&half.arena, name, value);
        }
        publish(half, Direction::ToServer, headers, wanted.buffers);
    }
}
