//! Decides from a message's headers what its body is, and routes its bytes there.

use weir_packet::Tenant;
use weir_stream::{Direction, Tuple};

use super::codec::Coding;
use super::decoding::Decoding;
use super::file_name::name_file;
use super::headers::{Headers, Name};
use super::multipart::Multipart;
use super::range::ContentRange;
use super::uri;
use crate::parser::Sink;
use crate::text::{parameter, starts_with_caseless};
use crate::transaction::{Download, Files, Half, TransactionId};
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
    let is_named = wanted.contains(Buffer::FileName);
    let mut name = is_named.then(|| path_of(request)).flatten();
    let protocol = transaction.protocol();
    let half = transaction.update(direction);

    let mut buffers = BufferSet::EMPTY;
    let mut multipart = None;
    if direction == Direction::ToServer {
        buffers.insert(Buffer::HttpRequestBody);
        let files = Files::are_wanted(wanted);
        multipart = headers
            .text(&mut half.arena, Name::ContentType)
            .filter(|kind| files && starts_with_caseless(kind, b"multipart/"))
            .and_then(|kind| parameter(kind, b"boundary"))
            .map(|boundary| Multipart::new(boundary, wanted));
    }
    let is_file = multipart.is_none() && (upload || direction == Direction::ToClient);
    if is_file {
        buffers.insert(Buffer::FileData);
        if is_named {
            let disposition = headers.text(&mut half.arena, Name::ContentDisposition);
            let given = disposition.and_then(|text| parameter(text, b"filename"));
            name = given.map(<[u8]>::to_vec).or(name);
            if let Some(name) = &name {
                name_file(half, name);
            }
        }
    }
    buffers = buffers.intersection(wanted);
    if multipart.is_some() {
        half.expect_form(buffers, wanted);
    } else if !buffers.is_empty() {
        half.expect_body(buffers);
    }
    if is_file && Files::are_followed(wanted) {
        half.follow_file(&name.unwrap_or_default(), wanted);
        // The ranges of a coded file are of what is sent, which cannot be decoded apart.
        let is_coded = (headers.text(&mut half.arena, Name::ContentEncoding))
            .is_some_and(|coding| !coding.eq_ignore_ascii_case(b"identity"));
        let range =
            (headers.text(&mut half.arena, Name::ContentRange)).and_then(ContentRange::parse);
        if let Some((range, file)) = range.zip(half.files.as_deref_mut().and_then(Files::current)) {
            file.range = range.ends;
            file.whole_size = range.whole_size().filter(|_| !is_coded);
        }
    }
    if !half.takes_more() {
        return;
    }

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
        half.decoder = Some(Box::new(Decoding::new(undone, multipart, half, protocol)));
    }
}

/// Whether clients undo this content coding, and weir does not.
fn is_other_coding(token: &[u8]) -> bool {
    let others = ["compress", "x-compress", "lzma", "dcb", "dcz"];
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

/// Adds bytes of a body as they were sent, without any chunk framing, to the transaction `id` or a new one.
#[inline]
pub(crate) fn add_to_body<'s>(
    id: &mut TransactionId,
    direction: Direction,
    bytes: &[u8],
    sink: &'s mut Sink<'_>,
) -> &'s mut Transaction {
    let (transaction, wanted) = (sink.transactions.get_or_begin(id, direction), sink.wanted);
    if !transaction.carries(direction) {
        // Its head was missed, or it never had one.
        prepare_body(transaction, direction, &mut Headers::default(), wanted);
        transaction.update(direction).advance(Progress::Described);
    }
    let range_key = transaction.half(direction).whole_size().and_then(|size| {
        let download = download(
            transaction.half(Direction::ToServer),
            sink.tenant,
            sink.tuple?,
        )?;
        Some(sink.ranges.key(download, size))
    });
    let half = &mut transaction.halves_mut()[direction.index()];
    if let Some(key) = range_key {
        sink.ranges.add(key, half, bytes, wanted, sink.now);
    }
    half.detail = half.detail.saturating_add(bytes.len() as u64);
    if half.takes_more() {
        half.news = true;
        half.append(bytes);
    }
    transaction
}

fn download(request: &Half, tenant: Tenant, tuple: Tuple) -> Option<Download<'_>> {
    Some(Download {
        tenant,
        client: tuple.src,
        host: request.get(Buffer::HttpHost).unwrap_or_default(),
        target: request.get(Buffer::HttpUriRaw)?,
    })
}
