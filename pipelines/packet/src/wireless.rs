//! Finds the packet in an IEEE 802.11 data frame.

use crate::header::word;
use crate::next_header::{ENCRYPTED, LLC, OPAQUE, UNKNOWN};

const KIND: u8 = 0x0f;
const DATA: u8 = 0x08;
const NO_BODY: u8 = 0x40;
const QOS: u8 = 0x80;

const FOUR_ADDRESSES: u8 = 0x03;
const MORE_FRAGMENTS: u8 = 0x04;
const PROTECTED: u8 = 0x40;
const ORDERED: u8 = 0x80;

/// What follows the header that starts `bytes` and has this frame control, and where.
pub(crate) fn body([kind, flags]: [u8; 2], bytes: &[u8]) -> Option<(u16, usize)> {
    const AGGREGATE: u8 = 0x80;
    const SUBFRAME_HEADER: usize = 14;
    const CIPHER_HEADER: usize = 8;
    const SNAP: [u8; 3] = [0xaa, 0xaa, 3];
    if kind & KIND != DATA || kind & NO_BODY != 0 {
        return Some((OPAQUE, 0));
    }
    let mut len = 24 + 6 * usize::from(flags & FOUR_ADDRESSES == FOUR_ADDRESSES);
    let is_fragment = flags & MORE_FRAGMENTS != 0 || bytes.get(22)? & 0x0f != 0;
    let mut is_aggregate = false;
    if kind & QOS != 0 {
        is_aggregate = bytes.get(len)? & AGGREGATE != 0;
        len += 2 + 4 * usize::from(flags & ORDERED != 0);
    }
    if is_aggregate {
        // Only an aggregate of one frame is opened, with or without a frame check sequence after it.
        let stated = usize::from(word(bytes, len + 12)?);
        len += SUBFRAME_HEADER;
        is_aggregate = bytes.len() > len + stated + SUBFRAME_HEADER;
    }
    // Some drivers pad the header to four bytes, and some leave the cipher's on what they have decrypted.
    let starts_snap = |&at: &usize| bytes.get(at..).is_some_and(|it| it.starts_with(&SNAP));
    let snap = [len, len.next_multiple_of(4), len + CIPHER_HEADER]
        .into_iter()
        .find(starts_snap);
    Some(match snap {
        None if flags & PROTECTED != 0 => (ENCRYPTED, 0),
        _ if is_fragment || is_aggregate => (UNKNOWN, 0),
        Some(at) => (LLC, at),
        None => (OPAQUE, 0),
    })
}
