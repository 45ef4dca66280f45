//! Writes messages and items, and fills in their lengths.

use bytes::BufMut;

use super::numbers::VERSION;

/// Appends a message whose body `fill` writes.
pub fn put_message(out: &mut Vec<u8>, kind: u8, xid: u32, fill: impl FnOnce(&mut Vec<u8>)) {
    with_length(out, 2, |out| {
        out.put_slice(&[VERSION, kind, 0, 0]);
        out.put_u32(xid);
        fill(out);
    });
}

/// Appends a type, a length and what `fill` writes. The padding counts in the length.
pub fn put_item(out: &mut Vec<u8>, kind: u16, fill: impl FnOnce(&mut Vec<u8>)) {
    with_length(out, 2, |out| put_unpadded_item(out, kind, fill));
}

/// The same, but the padding follows the item and does not count.
pub fn put_unpadded_item(out: &mut Vec<u8>, kind: u16, fill: impl FnOnce(&mut Vec<u8>)) {
    let length = with_length(out, 2, |out| {
        out.put_u16(kind);
        out.put_u16(0);
        fill(out);
    });
    out.put_bytes(0, length.next_multiple_of(8) - length);
}

/// Lets `fill` write a structure, and stores its length `offset` bytes into it.
pub fn with_length(out: &mut Vec<u8>, offset: usize, fill: impl FnOnce(&mut Vec<u8>)) -> usize {
    let start = out.len();
    fill(out);
    let length = out.len() - start;
    out[start + offset..][..2].copy_from_slice(&(length as u16).to_be_bytes());
    length
}
