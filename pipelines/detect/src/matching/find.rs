//! Finds a `content` in a window, with nothing prepared beforehand.
//!
//! Tens of thousands of contents are loaded and few are ever searched for, so none has tables of its
//! own. Sixteen positions at a time are sifted by two of the pattern's bytes.

mod avx2;

use std::ops::Range;

use safe_arch::{
    cmp_eq_mask_i8_m128i, load_unaligned_m128i, move_mask_i8_m128i, set_splat_i8_m128i,
};
use weir_rules::Content;

const BLOCK: usize = 16;
/// From this size on, setting up `memmem`'s linear-time search pays.
const LONG_WINDOW: usize = 1024;
/// Comparing up to this many bytes at every place is linear as it is.
const SHORT_NEEDLE: usize = 8;
/// The bit in which the two cases of a letter differ.
pub(crate) const CASE: u8 = 0x20;

/// Where `content` first occurs within `window` of `bytes`.
#[inline]
pub(super) fn content(content: &Content, bytes: &[u8], window: Range<usize>) -> Option<usize> {
    let start = window.start;
    bytes_in(bytes.get(window)?, &content.bytes, content.nocase).map(|at| start + at)
}

/// Where `needle` first occurs in `haystack`.
pub(crate) fn bytes_in(haystack: &[u8], needle: &[u8], nocase: bool) -> Option<usize> {
    match nocase {
        false if haystack.len() >= LONG_WINDOW && needle.len() > SHORT_NEEDLE => {
            memchr::memmem::find(haystack, needle)
        }
        false => find_by_probes(haystack, needle, 0, |here| here == needle),
        true => find_by_probes(haystack, needle, CASE, |here| {
            here.eq_ignore_ascii_case(needle)
        }),
    }
}

/// The places of the two bytes to sift by: the first and the last that are not padding, if it has two.
#[inline]
fn probes(needle: &[u8]) -> Option<(usize, usize)> {
    let last = needle.len().checked_sub(1)?;
    let head = needle.iter().position(|&byte| byte != 0).unwrap_or(0);
    Some(match needle.iter().rposition(|&byte| byte != 0) {
        Some(tail) if tail != head => (head, tail),
        _ => (head, if head == last { 0 } else { last }),
    })
}

/// What each position has at one offset into the needle, and the byte that is wanted there.
type Column<'h> = (&'h [u8], u8);

/// The probes leave out `ignored_bits`, and `equal` confirms each candidate.
#[inline]
fn find_by_probes(
    haystack: &[u8],
    needle: &[u8],
    ignored_bits: u8,
    equal: impl Fn(&[u8]) -> bool,
) -> Option<usize> {
    let positions = (haystack.len() + 1).checked_sub(needle.len())?;
    let column = |at: usize| (&haystack[at..][..positions], needle[at] | ignored_bits);
    let (first, second) = probes(needle).map(|(first, second)| (column(first), column(second)))?;
    let is_at = |&at: &usize| equal(&haystack[at..at + needle.len()]);
    if positions < BLOCK {
        return (0..positions).find(|at| first.0[*at] | ignored_bits == first.1 && is_at(at));
    }
    let mut from = 0;
    while from < positions {
        let (start, mut promising) = next_block([first, second], ignored_bits, from)?;
        while promising != 0 {
            let at = start + promising.trailing_zeros() as usize;
            if is_at(&at) {
                return Some(at);
            }
            promising &= promising - 1;
        }
        from = start + BLOCK;
    }
    None
}

/// The start of the next block that has a position at which both columns fit, and a bit for each such
/// position. Out of line, its loop keeps everything in registers.
#[inline(never)]
fn next_block(
    [first, second]: [Column<'_>; 2],
    ignored_bits: u8,
    from: usize,
) -> Option<(usize, i32)> {
    let from = avx2::skip([first, second], ignored_bits, from);
    let splat = |byte: u8| set_splat_i8_m128i(byte.cast_signed());
    let fits = |block, wanted| {
        cmp_eq_mask_i8_m128i(
            load_unaligned_m128i(block) | splat(ignored_bits),
            splat(wanted),
        )
    };
    let both =
        |blocks: (_, _)| move_mask_i8_m128i(fits(blocks.0, first.1) & fits(blocks.1, second.1));
    let [firsts, seconds] = [first, second].map(|column| column.0[from..].as_chunks().0);
    let mut blocks = firsts.iter().zip(seconds).map(both).enumerate();
    if let Some((nth, promising)) = blocks.find(|block| block.1 != 0) {
        return Some((from + nth * BLOCK, promising));
    }
    // The last block overlaps the one before it.
    let promising = both(first.0.last_chunk().zip(second.0.last_chunk())?);
    (promising != 0).then_some((first.0.len() - BLOCK, promising))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn text(size: Range<usize>) -> impl Strategy<Value = Vec<u8>> {
        prop::collection::vec(prop::sample::select(&b"aAbB[{\0"[..]), size)
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn finds_what_a_plain_scan_finds(haystack in text(0..700), bytes in text(1..5), nocase: bool) {
            let equal = |here: &[u8]| here == bytes || nocase && here.eq_ignore_ascii_case(&bytes);
            let expected = haystack.windows(bytes.len()).position(equal);
            let wanted = Content { bytes, nocase, ..Content::default() };
            prop_assert_eq!(content(&wanted, &haystack, 0..haystack.len()), expected);
        }

        #[test]
        fn finds_a_needle_behind_a_long_run_of_other_bytes(before in 0..700usize, after in 0..200usize, bytes in text(1..5), nocase: bool) {
            let seen = if nocase { bytes.to_ascii_uppercase() } else { bytes.clone() };
            let haystack = [vec![b'.'; before], seen, vec![b'.'; after]].concat();
            prop_assert_eq!(bytes_in(&haystack, &bytes, nocase), Some(before));
            prop_assert_eq!(bytes_in(&haystack[..before], &bytes, nocase), None);
        }
    }
}
