//! Reads a field of a header whose fixed part is known to be there.

/// The field of `N` bytes at a constant offset of a fixed header.
#[inline(always)]
pub(super) fn field<const N: usize, const HEADER: usize>(
    header: &[u8; HEADER],
    at: usize,
) -> [u8; N] {
    *(header[at..].first_chunk()).expect("the field lies in its header")
}
