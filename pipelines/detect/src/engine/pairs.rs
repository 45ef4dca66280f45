//! Finds any of a few pairs of bytes in one pass, by shuffles on their nibbles, as Hyperscan's Teddy does.
//!
//! Each pair is in one of eight buckets. A place passes if each of its four nibbles is that of some pair
//! in one and the same bucket, so what passes may be too much, never too little.

#![allow(unsafe_code)]

use std::arch::x86_64::{
    __m256i, _mm256_and_si256, _mm256_broadcastsi128_si256, _mm256_cmpeq_epi8,
    _mm256_movemask_epi8, _mm256_set1_epi8, _mm256_setzero_si256, _mm256_shuffle_epi8,
    _mm256_srli_epi16,
};
use std::ops::ControlFlow;

const BLOCK: usize = size_of::<__m256i>();

/// For the low and the high nibble of each byte of a pair, and for each of its values, a set of buckets.
#[derive(Clone, Copy, Default)]
pub(super) struct Pairs([[u8; 16]; 4]);

impl Pairs {
    /// One pair, in every bucket.
    pub fn one(pair: [u8; 2], nocase: bool) -> Self {
        let mut tables = [[0; 16]; 4];
        for (byte, [low, high]) in pair.into_iter().zip(tables.as_chunks_mut().0) {
            let cases = [byte, byte.to_ascii_lowercase(), byte.to_ascii_uppercase()];
            for &byte in &cases[..if nocase { 3 } else { 1 }] {
                low[usize::from(byte & 0xf)] = u8::MAX;
                high[usize::from(byte >> 4)] = u8::MAX;
            }
        }
        Self(tables)
    }

    /// Deals pairs out to the buckets.
    #[inline]
    pub fn union<'a>(pairs: impl Iterator<Item = &'a Self>) -> Self {
        let (mut union, mut bucket) = (Self::default(), 1u8);
        for pair in pairs {
            let sets = union.0.as_flattened_mut().iter_mut();
            (sets.zip(pair.0.as_flattened())).for_each(|(set, all)| *set |= all & bucket);
            bucket = bucket.rotate_left(1);
        }
        union
    }

    /// Shows `passed` each two bytes of `text` that may be one of the pairs, some perhaps twice.
    #[inline]
    pub fn find(
        &self,
        text: &[u8],
        passed: impl FnMut([u8; 2]) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        if text.len() > BLOCK && is_x86_feature_detected!("avx2") {
            // SAFETY: the processor has AVX2.
            unsafe { self.find_avx2(text, passed) }
        } else {
            self.find_portable(text, passed)
        }
    }

    fn find_portable(
        &self,
        text: &[u8],
        passed: impl FnMut([u8; 2]) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let buckets = |at: usize, byte: u8| {
            self.0[2 * at][usize::from(byte & 0xf)] & self.0[2 * at + 1][usize::from(byte >> 4)]
        };
        let pairs = text.windows(2).map(|pair| [pair[0], pair[1]]);
        (pairs.filter(|&[a, b]| buckets(0, a) & buckets(1, b) != 0)).try_for_each(passed)
    }

    /// `text` is longer than a block.
    #[target_feature(enable = "avx2")]
    fn find_avx2(
        &self,
        text: &[u8],
        mut passed: impl FnMut([u8; 2]) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let table = |at: usize| _mm256_broadcastsi128_si256(bytemuck::cast(self.0[at]));
        let (first, second) = ([table(0), table(1)], [table(2), table(3)]);
        let nibble = _mm256_set1_epi8(0xf);
        let buckets = |[low, high]: [__m256i; 2], bytes: &[u8]| {
            let bytes: __m256i = bytemuck::pod_read_unaligned(bytes);
            _mm256_and_si256(
                _mm256_shuffle_epi8(low, _mm256_and_si256(bytes, nibble)),
                _mm256_shuffle_epi8(high, _mm256_and_si256(_mm256_srli_epi16(bytes, 4), nibble)),
            )
        };
        // The last block overlaps the one before it.
        let (last, mut from) = (text.len() - BLOCK - 1, 0);
        while from + 1 < text.len() {
            let span = &text[from.min(last)..][..=BLOCK];
            let both =
                _mm256_and_si256(buckets(first, &span[..BLOCK]), buckets(second, &span[1..]));
            let mut places = !_mm256_movemask_epi8(_mm256_cmpeq_epi8(both, _mm256_setzero_si256()));
            while places != 0 {
                let at = places.trailing_zeros() as usize;
                passed([span[at], span[at + 1]])?;
                places &= places.wrapping_sub(1);
            }
            from += BLOCK;
        }
        ControlFlow::Continue(())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn byte() -> impl Strategy<Value = u8> {
        prop::sample::select(&b"aAbq\0\x01\x10\x8f\xff"[..])
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn both_kernels_pass_the_same_and_miss_no_pair(
            pairs in prop::collection::vec(([byte(), byte()], any::<bool>()), 0..20),
            text in prop::collection::vec(byte(), 0..4 * BLOCK),
        ) {
            let each = Vec::from_iter(pairs.iter().map(|&(pair, nocase)| Pairs::one(pair, nocase)));
            let union = Pairs::union(each.iter());
            let (mut best, mut portable) = (BTreeSet::new(), BTreeSet::new());
            let note = |set: &mut BTreeSet<_>, pair| {
                set.insert(pair);
                ControlFlow::Continue(())
            };
            _ = union.find(&text, |pair| note(&mut best, pair));
            _ = union.find_portable(&text, |pair| note(&mut portable, pair));
            prop_assert_eq!(&best, &portable);
            for here in text.windows(2) {
                let is_it = |(pair, nocase): &([u8; 2], bool)| here == pair || *nocase && here.eq_ignore_ascii_case(pair);
                prop_assert!(best.contains(here) || !pairs.iter().any(is_it));
            }
        }
    }
}
