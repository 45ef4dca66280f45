//! Reads a field of a header.

/// The field of `N` bytes at a constant offset of a fixed header.
#[inline(always)]
pub(super) fn field<const N: usize, const HEADER: usize>(
    header: &[u8; HEADER],
    at: usize,
) -> [u8; N] {
    *(header[at..].first_chunk()).expect("the field lies in its header")
}

/// The big-endian 16 bits at `at`, if they are there.
#[inline]
pub fn word(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}
