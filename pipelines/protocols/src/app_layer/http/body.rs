//! Decides from a message's headers what its body is, and routes its bytes there.

use weir_stream::Direction;

use super::decoding::Decoding;
use super::headers::{Headers, Name};
use super::inflate::Coding;
use super::multipart::Multipart;
use super::uri;
use crate::text::{parameter, starts_with_caseless};
use crate::transaction::Half;
use crate::{Buffer, BufferSet, Event, Limit, Progress, Transaction};

/// The most content codings that are undone.
const MAX_CODINGS: usize = 2;

/// Gets `direction` ready for the body that `headers` announce.
pub(crate) fn prepare_body(
    transaction: &mut Transaction,
    direction: Direction,
    headers: &mut Headers,
    wanted: BufferSet,
) {
    let request = transaction.half(Direction::ToServer);
    let upload = matches!(
        request.get(Buffer::HttpMethod),
        Some(b"POST" | b"PUT") | None
    );
    let path = wanted
        .contains(Buffer::FileName)
        .then(|| path_of(request))
        .flatten();
    let half = transaction.update(direction);

    let mut buffers = BufferSet::EMPTY;
    let mut multipart = None;
    if direction == Direction::ToServer {
        buffers.insert(Buffer::HttpRequestBody);
        let files = wanted.contains(Buffer::FileData) || wanted.contains(Buffer::FileName);
        multipart = headers
            .text(&mut half.arena, Name::ContentType)
            .filter(|kind| files && starts_with_caseless(kind, b"multipart/"))
            .and_then(|kind| parameter(kind, b"boundary"))
            .map(Multipart::new);
    }
    if multipart.is_none() && (upload || direction == Direction::ToClient) {
        buffers.insert(Buffer::FileData);
        if wanted.contains(Buffer::FileName) {
            let disposition = headers.text(&mut half.arena, Name::ContentDisposition);
            let given = disposition.and_then(|text| parameter(text, b"filename"));
            if let Some(name) = given.map(<[u8]>::to_vec).or(path) {
                half.put(Buffer::FileName, &name);
            }
        }
    }
    buffers = buffers.intersection(wanted);
    if buffers.is_empty() && multipart.is_none() {
        return;
    }
    half.expect_body(buffers);

    let listed = headers
        .text(&mut half.arena, Name::ContentEncoding)
        .unwrap_or_default();
    let tokens = || listed.rsplit(|&byte| byte == b',');
    let mut codings = tokens().filter_map(Coding::named);
    let undone: Vec<_> = codings.by_ref().take(MAX_CODINGS).collect();
    let (has_too_many, has_other) = (codings.next().is_some(), tokens().any(is_other_coding));
    if has_too_many {
        half.raise(Event::TooManyEncodingLayers);
    }
    if has_too_many || has_other {
        half.reach(Limit::Encoding);
    }
    if !undone.is_empty() || multipart.is_some() {
        half.decoder = Some(Box::new(Decoding::new(undone, multipart)));
    }
}

/// Whether clients undo this content coding, and weir does not.
fn is_other_coding(token: &[u8]) -> bool {
    let others = ["br", "zstd", "compress", "x-compress", "lzma", "dcb", "dcz"];
    (others.iter()).any(|name| token.trim_ascii().eq_ignore_ascii_case(name.as_bytes()))
}

/// A file with no name of its own is named after the request's path.
fn path_of(request: &Half) -> Option<Vec<u8>> {
    let target = request.get(Buffer::HttpUriRaw)?;
    let path = target[uri::split(target).1..]
        .split(|&byte| byte == b'?')
        .next()?;
    let mut name = Vec::new();
    uri::write_path(&mut name, path);
    Some(name)
}

/// Adds bytes of a body as they were sent, without any chunk framing.
#[inline]
pub(crate) fn add_to_body(
    transaction: &mut Transaction,
    direction: Direction,
    bytes: &[u8],
    wanted: BufferSet,
) {
    if !transaction.carries(direction) {
        // Its head was missed, or it never had one.
        prepare_body(transaction, direction, &mut Headers::default(), wanted);
        transaction.update(direction).advance(Progress::Described);
    }
    let half = &mut transaction.halves_mut()[direction.index()];
    half.detail += bytes.len() as u64;
    if !half.is_whole() {
        return;
    }
    half.news = true;
    half.append(bytes);
}
