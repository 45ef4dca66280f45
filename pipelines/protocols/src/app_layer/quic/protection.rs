//! Removes the protection of Initial packets (RFC 9001, section 5).

use ring::aead::quic::{AES_128, HeaderProtectionKey};
use ring::aead::{AES_128_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce};
use ring::hkdf::{HKDF_SHA256, KeyType, Okm, Prk, Salt};
use weir_stream::Direction;

use super::packet::Packet;

/// The sample that masks a header starts this far after the start of the packet number.
const MAX_NUMBER_LEN: usize = 4;

struct Iv;

impl KeyType for Iv {
    fn len(&self) -> usize {
        NONCE_LEN
    }
}

/// HKDF-Expand-Label of TLS 1.3, with a label in two parts.
fn expand<K: KeyType, T>(
    secret: &Prk,
    [prefix, label]: [&[u8]; 2],
    kind: K,
    finish: impl FnOnce(Okm<'_, K>) -> T,
) -> Option<T> {
    const TLS: &[u8] = b"tls13 ";
    let lengths = [
        0,
        kind.len() as u8,
        (TLS.len() + prefix.len() + label.len()) as u8,
    ];
    let info = [&lengths[..], TLS, prefix, label, &[0]];
    secret.expand(&info, kind).ok().map(finish)
}

/// The frames of `packet`, if its keys come from this connection ID.
pub(super) fn open(
    packet: &Packet<'_>,
    connection: &[u8],
    direction: Direction,
) -> Option<Vec<u8>> {
    let sample = packet
        .bytes
        .get(packet.number_at + MAX_NUMBER_LEN..)?
        .get(..AES_128.sample_len())?;
    let initial = Salt::new(HKDF_SHA256, packet.version.salt()?).extract(connection);
    let sender: &[u8] = [b"client", b"server"][direction.index()];
    let secret = expand(&initial, [sender, b" in"], HKDF_SHA256, |okm| {
        Prk::from(okm)
    })?;
    let prefix = packet.version.label();
    let masker = expand(&secret, [prefix, b"hp"], &AES_128, |okm| {
        HeaderProtectionKey::from(okm)
    })?;
    let key = expand(&secret, [prefix, b"key"], &AES_128_GCM, |okm| {
        LessSafeKey::new(okm.into())
    })?;
    let mut nonce = [0; NONCE_LEN];
    expand(&secret, [prefix, b"iv"], Iv, |okm| okm.fill(&mut nonce))?.ok()?;

    let mask = masker.new_mask(sample).ok()?;
    let mut bytes = packet.bytes.to_vec();
    bytes[0] ^= mask[0] & 0x0f;
    let number_len = usize::from(bytes[0] & 3) + 1;
    let header_len = packet.number_at + number_len;
    let (header, payload) = bytes.split_at_mut(header_len);
    for (index, byte) in header[packet.number_at..].iter_mut().enumerate() {
        *byte ^= mask[1 + index];
        nonce[NONCE_LEN - number_len + index] ^= *byte;
    }
    let nonce = Nonce::assume_unique_for_key(nonce);
    let len = key
        .open_in_place(nonce, Aad::from(&*header), payload)
        .ok()?
        .len();
    bytes.truncate(header_len + len);
    bytes.drain(..header_len);
    Some(bytes)
}
