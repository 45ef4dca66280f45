//! Puts an HTTP/2 header block onto the buffers of HTTP/1.

use weir_stream::Direction;

use super::hpack::Decoder;
use crate::app_layer::http::headers::{Headers, Name};
use crate::app_layer::http::uri;
use crate::cursor::Cursor;
use crate::transaction::{Half, Span};
use crate::{Buffer, BufferSet, Progress};

/// The most that one block may decode to.
const MAX_DECODED: usize = 64 << 10;
const VERSION: &[u8] = b"HTTP/2";

/// Decodes a block into `half` and `headers`. Gives `None` if it is malformed or too large.
pub(super) fn decode(
    half: &mut Half,
    block: &[u8],
    decoder: &mut Decoder,
    headers: &mut Headers,
    wanted: BufferSet,
) -> Option<()> {
    let (mut block, mut raw) = (Cursor(block), Vec::new());
    headers.clear();
    while !block.is_empty() {
        let Some((name, value)) = decoder.next(&mut block, &mut half.arena)? else {
            continue;
        };
        if half.arena.len() > MAX_DECODED {
            return None;
        }
        if wanted.contains(Buffer::HttpHeaderRaw) {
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
    let authority = value(Name::Authority).or_else(|| value(Name::Host));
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
pub(super) struct Upgraded(Vec<(&'static str, Vec<u8>)>);

impl Upgraded {
    pub(super) fn new(request: &Half) -> Self {
        let fields = [
            (":method", Buffer::HttpMethod),
            (":path", Buffer::HttpUriRaw),
            (":authority", Buffer::HttpHostRaw),
        ];
        let copy = |(name, buffer)| Some((name, request.get(buffer)?.to_vec()));
        Self(fields.into_iter().filter_map(copy).collect())
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.0.iter().map(|(_, value)| value.capacity()).sum()
    }

    pub(super) fn restate(self, half: &mut Half, headers: &mut Headers, wanted: BufferSet) {
        headers.clear();
        for (name, value) in self.0 {
            let (name, value) = (half.store(name.as_bytes()), half.store(&value));
            headers.add(&half.arena, name, value);
        }
        publish(half, Direction::ToServer, headers, wanted);
    }
}
