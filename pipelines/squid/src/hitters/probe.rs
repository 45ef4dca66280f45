//! The heavy hitters' kernel: compares the four slots of a bucket at once.

#![allow(unsafe_code)]

use std::arch::x86_64::{
    __m256i, _mm256_castsi256_pd, _mm256_cmpeq_epi64, _mm256_cmpgt_epi64, _mm256_movemask_pd,
    _mm256_set1_epi64x,
};

use crate::avx2::Avx2;

pub(super) const WAYS: usize = 4;

/// One word for each slot of a bucket.
pub(super) type Row = [u64; WAYS];

/// Each answer has a bit for each slot.
pub(super) trait Probe: Copy {
    fn equal(self, row: &Row, word: u64) -> u32;

    /// For words below 2^63.
    fn above(self, row: &Row, level: u64) -> u32;
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Portable;

impl Portable {
    #[inline(always)]
    fn select(row: &Row, test: impl Fn(u64) -> bool) -> u32 {
        (0..WAYS).fold(0, |set, way| set | u32::from(test(row[way])) << way)
    }
}

impl Probe for Portable {
    #[inline(always)]
    fn equal(self, row: &Row, word: u64) -> u32 {
        Self::select(row, |stored| stored == word)
    }

    #[inline(always)]
    fn above(self, row: &Row, level: u64) -> u32 {
        Self::select(row, |stored| stored > level)
    }
}

impl Probe for Avx2 {
    #[inline(always)]
    fn equal(self, row: &Row, word: u64) -> u32 {
        let row: __m256i = bytemuck::cast(*row);
        // SAFETY: `self` shows that the processor has AVX2.
        unsafe {
            let equal = _mm256_cmpeq_epi64(row, _mm256_set1_epi64x(word as i64));
            _mm256_movemask_pd(_mm256_castsi256_pd(equal)) as u32
        }
    }

    #[inline(always)]
    fn above(self, row: &Row, level: u64) -> u32 {
        let row: __m256i = bytemuck::cast(*row);
        // SAFETY: `self` shows that the processor has AVX2.
        unsafe {
            let above = _mm256_cmpgt_epi64(row, _mm256_set1_epi64x(level as i64));
            _mm256_movemask_pd(_mm256_castsi256_pd(above)) as u32
        }
    }
}
