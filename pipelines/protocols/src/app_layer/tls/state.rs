//! The handshake messages that an end has sent, for `ssl_state`.
//!
//! Each new one adds an instance to the buffer, with a bit for it and for those before it. So a rule
//! that asks for a message matches when that is whole, and one that negates it is decided by the first.

use crate::Buffer;
use crate::transaction::Half;

pub(super) const CLIENT_HELLO: u16 = 1;
pub(super) const SERVER_HELLO: u16 = 2;
pub(super) const CLIENT_KEY_EXCHANGE: u16 = 4;
pub(super) const SERVER_KEY_EXCHANGE: u16 = 8;
/// A message that TLS does not define.
pub(super) const UNKNOWN: u16 = 16;

pub(super) const NAMES: &[(&str, u16)] = &[
    ("client_hello", CLIENT_HELLO),
    ("server_hello", SERVER_HELLO),
    ("client_keyx", CLIENT_KEY_EXCHANGE),
    ("server_keyx", SERVER_KEY_EXCHANGE),
    ("unknown", UNKNOWN),
];

pub(super) fn enter(half: &mut Half, state: u16) {
    let latest = half.instances(Buffer::TlsState).last();
    let sent = latest.and_then(|latest| latest.bytes.last_chunk().copied());
    let sent = sent.map_or(0, u16::from_be_bytes);
    if sent & state == 0 {
        half.put_number(Buffer::TlsState, (sent | state).into());
    }
}
