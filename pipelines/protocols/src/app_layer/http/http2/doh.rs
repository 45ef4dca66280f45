//! DNS over HTTP/2 (RFC 8484). A stream's transaction also gets the buffers of its DNS messages.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use weir_stream::Direction;

use super::head::Wanted;
use crate::app_layer::dns;
use crate::text::{split_once, starts_with_caseless};
use crate::transaction::Half;
use crate::{AppProto, Buffer, Config, Enabled, EveFormat, Event, Transaction};

/// The field of [`Half::record`] that stands beside `http`.
pub(super) const FIELD: &str = "dns";
const MEDIA_TYPE: &[u8] = b"application/dns-message";
const MAX_MESSAGE: usize = u16::MAX as usize;

/// Whether its body is a DNS message.
pub(super) fn has_message(half: &Half) -> bool {
    (half.get(Buffer::HttpContentType)).is_some_and(|kind| starts_with_caseless(kind, MEDIA_TYPE))
}

/// The query that a `GET` has in its target.
fn query_in_target(half: &Half) -> Option<Vec<u8>> {
    // A client should say what it accepts, and servers answer one that does not.
    let is_asked_for = |kinds: &[u8]| memchr::memmem::find(kinds, MEDIA_TYPE).is_some();
    let parameters = split_once(half.get(Buffer::HttpUriRaw)?, b'?')?.1;
    let mut parameters = parameters.split(|&byte| byte == b'&');
    let encoded = parameters.find_map(|it| it.strip_prefix(b"dns="))?;
    let unpadded = encoded.split(|&byte| byte == b'=').next()?;
    let query = URL_SAFE_NO_PAD.decode(unpadded).ok()?;
    let is_query = dns::Reader::new(&query).is_some_and(|(header, _)| header.is_plain_query());
    (is_query || half.get(Buffer::HttpAccept).is_some_and(is_asked_for)).then_some(query)
}

/// Whether streams are looked at for DNS messages.
pub(super) fn is_enabled(config: &Config) -> bool {
    config.format == EveFormat::V8 && config.enabled(AppProto::Doh2, true) == Enabled::Yes
}

/// Looks at a head. Returns whether its stream is one of DoH.
pub(super) fn read_head(
    transaction: &mut Transaction,
    direction: Direction,
    wanted: Wanted,
) -> bool {
    let half = transaction.half(direction);
    let Some(query) = query_in_target(half) else {
        return has_message(half);
    };
    read(transaction, direction, &query, wanted);
    true
}

/// Looks at a body that has grown.
pub(super) fn check_length(transaction: &mut Transaction, direction: Direction) {
    let half = transaction.half(direction);
    if half.detail > MAX_MESSAGE as u64 && has_message(half) {
        let events = [Event::DohRequestTooLong, Event::DohResponseTooLong];
        (transaction.update(direction)).raise(events[direction.index()]);
    }
}

/// Looks at a body that has ended.
pub(super) fn read_body(transaction: &mut Transaction, direction: Direction, wanted: Wanted) {
    let half = transaction.half(direction);
    if has_message(half) && !half.body().is_empty() {
        let message = half.body()[..half.body().len().min(MAX_MESSAGE)].to_vec();
        read(transaction, direction, &message, wanted);
    }
}

fn read(transaction: &mut Transaction, direction: Direction, message: &[u8], wanted: Wanted) {
    let (id, half) = (transaction.id(), transaction.update(direction));
    dns::inspect(half, direction, message, wanted.buffers);
    if wanted.record
        && let Some(object) = dns::describe_message(message, id)
    {
        half.record().set(FIELD, object);
    }
}
