//! Writes items and their parts, and fills in their lengths.

use std::time::Duration;

use bytes::BufMut;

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

/// A property that holds these bytes.
pub fn put_property(out: &mut Vec<u8>, kind: u16, bytes: &[u8]) {
    put_unpadded_item(out, kind, |out| out.put_slice(bytes));
}

/// The bytes of a property of 16 bits, whose length counts its padding.
pub fn padded_u16(number: u16) -> [u8; 4] {
    (u32::from(number) << 16).to_be_bytes()
}

pub fn put_u16s<const N: usize>(out: &mut Vec<u8>, words: [u16; N]) {
    words.into_iter().for_each(|word| out.put_u16(word));
}

pub fn put_u32s<const N: usize>(out: &mut Vec<u8>, words: [u32; N]) {
    words.into_iter().for_each(|word| out.put_u32(word));
}

pub fn put_duration(out: &mut Vec<u8>, duration: Duration) {
    put_u32s(out, [duration.as_secs() as u32, duration.subsec_nanos()]);
}

/// Text in a field of fixed size, which ends with at least one zero.
pub fn put_text(out: &mut Vec<u8>, text: &str, size: usize) {
    let fits = (0..size).rfind(|&end| end <= text.len() && text.is_char_boundary(end));
    let text = &text[..fits.unwrap_or(0)];
    out.put_slice(text.as_bytes());
    out.put_bytes(0, size - text.len());
}
