//! Reads ASN.1 in the basic encoding (X.690), for parsers and for the `asn1` keyword.

use crate::cursor::Cursor;

pub(crate) const INTEGER: u8 = 0x02;
pub(crate) const OCTETS: u8 = 0x04;
pub(crate) const SEQUENCE: u8 = 0x30;

/// The low bits of a tag whose number follows in further bytes.
const LONG_TAG: u8 = 0x1f;
/// A tag and a length of four bytes, which is more than any message needs.
const MAX_HEADER: usize = 6;

/// What stands before the contents of a BER element.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BerHeader {
    /// The first byte of the tag.
    pub tag: u8,
    /// The length that it claims, at most `u64::MAX`, or none in the indefinite form.
    pub length: Option<u64>,
}

impl BerHeader {
    /// The header at the start of `bytes`, and everything after it. The contents need not be there.
    #[inline]
    pub fn split(bytes: &[u8]) -> Option<(Self, &[u8])> {
        let mut rest = Cursor(bytes);
        let tag = rest.u8()?;
        if tag & LONG_TAG == LONG_TAG {
            while rest.u8()? & 0x80 != 0 {}
        }
        let append = |length: u64, &digit: &u8| length.saturating_mul(256) | u64::from(digit);
        let length = match rest.u8()? {
            short @ ..0x80 => Some(short.into()),
            0x80 => None,
            long => Some(rest.take(usize::from(long & 0x7f))?.iter().fold(0, append)),
        };
        Some((Self { tag, length }, rest.0))
    }
}

/// The next value's tag and as much of its content as there is.
pub(crate) fn next<'m>(values: &mut Cursor<'m>) -> Option<(u8, Cursor<'m>)> {
    let (BerHeader { tag, length }, rest) = BerHeader::split(values.0)?;
    let length = length.filter(|_| values.0.len() - rest.len() <= MAX_HEADER)?;
    let content;
    (content, values.0) = rest.split_at(length.min(rest.len() as u64) as usize);
    Some((tag, Cursor(content)))
}

/// The content of the next value, if it has this tag.
pub(crate) fn expect<'m>(values: &mut Cursor<'m>, tag: u8) -> Option<Cursor<'m>> {
    next(values).and_then(|(found, content)| (found == tag).then_some(content))
}

/// The tag and content of each value in a sequence or a set.
pub(crate) fn values(mut list: Cursor<'_>) -> impl Iterator<Item = (u8, Cursor<'_>)> {
    std::iter::from_fn(move || next(&mut list))
}

/// The number in an integer's content, if it is small.
pub(crate) fn unsigned(mut content: Cursor<'_>) -> Option<u32> {
    let len = Some(content.0.len()).filter(|&len| len <= 4)?;
    Some(content.length(len)? as u32)
}

/// The next value, if it is a small integer.
pub(crate) fn integer(values: &mut Cursor<'_>) -> Option<u32> {
    unsigned(expect(values, INTEGER)?)
}

/// The member of a sequence that is tagged `[number]`.
pub(crate) fn member(members: Cursor<'_>, number: u8) -> Option<Cursor<'_>> {
    values(members).find_map(|(tag, content)| (tag == 0xa0 | number).then_some(content))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_header_gives_the_length_that_it_claims_in_any_form() {
        let length = |bytes| BerHeader::split(bytes).map(|(header, rest)| (header.length, rest));
        assert_eq!(length(b"\x04\x05a"), Some((Some(5), &b"a"[..])));
        assert_eq!(length(b"\x04\x82\x01\x00a"), Some((Some(256), &b"a"[..])));
        assert_eq!(length(b"\x30\x80a"), Some((None, &b"a"[..])));
        assert_eq!(length(b"\x1f\x81\x01\x02a"), Some((Some(2), &b"a"[..])));
        assert_eq!(
            length(b"\x04\x89123456789"),
            Some((Some(u64::MAX), &b""[..]))
        );
        for cut_short in [&b""[..], b"\x04", b"\x04\x82\x01", b"\x1f\x81"] {
            assert_eq!(length(cut_short), None);
        }
    }

    #[test]
    fn a_value_is_read_as_far_as_it_goes_if_its_length_is_definite() {
        let mut values = Cursor(b"\x02\x01\x07\x04\x09ab");
        assert_eq!(integer(&mut values), Some(7));
        assert_eq!(expect(&mut values, OCTETS).unwrap().0, b"ab");
        assert!(values.is_empty());
        assert!(next(&mut Cursor(b"\x30\x80\0\0")).is_none());
    }
}
