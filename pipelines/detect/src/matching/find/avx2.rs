//! Passes over the stretches of a text in which a content cannot begin, 128 positions at a time.
//!
//! Without AVX2 it passes over nothing, and the portable search that follows it does all the work.

#![allow(unsafe_code)]

use std::arch::x86_64::{
    __m256i, _mm256_and_si256, _mm256_cmpeq_epi8, _mm256_movemask_epi8, _mm256_or_si256,
    _mm256_set1_epi8,
};

use super::Column;

const LANES: usize = 32;
const STRETCH: usize = 4 * LANES;

/// A position such that both columns fit at none from `from` up to it.
#[inline]
pub(super) fn skip(columns: [Column<'_>; 2], ignored_bits: u8, from: usize) -> usize {
    if columns[0].0.len() < from + STRETCH || !is_x86_feature_detected!("avx2") {
        return from;
    }
    // SAFETY: the processor has AVX2.
    unsafe { skip_stretches(columns, ignored_bits, from) }
}

#[target_feature(enable = "avx2")]
fn skip_stretches([first, second]: [Column<'_>; 2], ignored_bits: u8, from: usize) -> usize {
    let splat = |byte: u8| _mm256_set1_epi8(byte.cast_signed());
    let (ignored, wanted) = (splat(ignored_bits), [splat(first.1), splat(second.1)]);
    let has_candidate = |firsts: &[u8; STRETCH], seconds: &[u8; STRETCH]| {
        let mut any = splat(0);
        for at in 0..STRETCH / LANES {
            let fits = |bytes: &[u8; STRETCH], wanted| {
                let lanes: __m256i = bytemuck::pod_read_unaligned(&bytes[at * LANES..][..LANES]);
                _mm256_cmpeq_epi8(_mm256_or_si256(lanes, ignored), wanted)
            };
            let both = _mm256_and_si256(fits(firsts, wanted[0]), fits(seconds, wanted[1]));
            any = _mm256_or_si256(any, both);
        }
        _mm256_movemask_epi8(any) != 0
    };
    let (firsts, seconds) = (&first.0[from..], &second.0[from..]);
    let mut skipped = from;
    for (firsts, seconds) in firsts.as_chunks().0.iter().zip(seconds.as_chunks().0) {
        if has_candidate(firsts, seconds) {
            return skipped;
        }
        skipped += STRETCH;
    }
    // The last stretch overlaps the one before it.
    match (firsts.last_chunk(), seconds.last_chunk()) {
        (Some(firsts), Some(seconds)) if !has_candidate(firsts, seconds) => first.0.len(),
        _ => skipped,
    }
}
