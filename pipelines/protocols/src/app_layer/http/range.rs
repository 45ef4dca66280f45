//! The `Content-Range` header (RFC 9110, section 14.4).

use crate::text::{leading_number, split_once};

#[derive(Clone, Copy, Debug)]
pub(super) struct ContentRange {
    /// The first and the last byte, unless the range could not be satisfied.
    pub(super) ends: Option<(u64, u64)>,
    /// Of the whole, if the sender knows it.
    pub(super) size: Option<u64>,
}

impl ContentRange {
    pub(super) fn is_valid(text: &[u8]) -> bool {
        Self::parse(text).is_some_and(|Self { ends, size }| {
            ends.is_none_or(|(first, last)| first <= last && size.is_none_or(|size| last < size))
        })
    }

    /// The size of the whole, if this is a valid range and less than that.
    pub(super) fn whole_size(self) -> Option<u64> {
        let ((first, last), size) = (self.ends?, self.size?);
        (first <= last && last < size && last - first + 1 < size).then_some(size)
    }

    pub(super) fn parse(text: &[u8]) -> Option<Self> {
        // Some servers write it as a `Range` is written.
        let unit = text.iter().position(|byte| b" =".contains(byte))?;
        let (ends, size) = split_once(text[unit + 1..].trim_ascii_start(), b'/')?;
        let number = |digits| leading_number(digits, 10);
        Some(Self {
            ends: match split_once(ends, b'-') {
                Some((first, last)) => Some((number(first)?, number(last)?)),
                None => None,
            },
            size: number(size),
        })
    }
}
