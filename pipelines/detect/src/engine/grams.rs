//! The literal prefilter's kernel: a filter of four-byte grams, probed at every second byte of a text.
//!
//! Case is ignored. A gram's first three bytes choose a cell, which holds the bits of a fingerprint on
//! which all of its grams agree. The fourth byte has a say in only half of the fingerprint, so a gram
//! can leave that byte open.

#![allow(unsafe_code)]

use std::arch::x86_64::{
    __m256i, _mm256_and_si256, _mm256_blend_epi16, _mm256_cmpeq_epi16, _mm256_cmpeq_epi32,
    _mm256_i32gather_epi32, _mm256_movemask_epi8, _mm256_mullo_epi32, _mm256_or_si256,
    _mm256_set1_epi32, _mm256_setzero_si256, _mm256_slli_epi32, _mm256_srli_epi32,
    _mm256_srlv_epi32, _mm256_xor_si256,
};
use std::hint::black_box;
use std::ops::Range;
use std::sync::LazyLock;
use std::time::Instant;

use crate::matching::CASE;

pub(super) const GRAM: usize = size_of::<u32>();
/// The grams that start in this many bytes are probed together.
const BLOCK: usize = size_of::<__m256i>();
/// The last gram of a block reaches into the next.
const SPAN: usize = BLOCK + GRAM / 2;

const CASES: u32 = u32::from_ne_bytes([CASE; GRAM]);
const MULTIPLIER: u32 = 0x9e37_79b1;
const MAX_CELLS: usize = 1 << 16;

/// Four bytes without their case, or three and any fourth.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Gram {
    /// Only its lowest byte depends on the gram's fourth.
    hash: u32,
    /// The bits of the fingerprint, which is the hash's lower half, that a text must share.
    fixed: u16,
}

impl Gram {
    #[inline]
    pub fn new(bytes: [u8; GRAM]) -> Self {
        let product = (u32::from_le_bytes(bytes) | CASES).wrapping_mul(MULTIPLIER);
        Self {
            hash: product.rotate_left(8),
            fixed: u16::MAX,
        }
    }

    /// The one that `bytes` start with, if there are at least three.
    pub fn starting(bytes: &[u8]) -> Option<Self> {
        match *bytes {
            [a, b, c, d, ..] => Some(Self::new([a, b, c, d])),
            [a, b, c] => Some(Self::new([a, b, c, 0]).opened()),
            _ => None,
        }
    }

    /// The same with any fourth byte.
    pub fn opened(self) -> Self {
        Self {
            hash: self.hash & !0xff,
            fixed: 0xff00,
        }
    }
}

#[derive(Clone, Copy)]
#[repr(C)]
struct Cell {
    fingerprint: u16,
    agreed: u16,
}

/// Some places of a text.
struct Block {
    places: Range<usize>,
    /// A bit for each of them at which a gram passes.
    passed: u32,
}

/// How a block's cells are loaded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kernel {
    Portable,
    /// With AVX2, but one by one.
    Loads,
    Gathers,
}

/// The microcode that closes Downfall makes a gather twice as slow as its loads, and no flag tells of it.
static FASTEST: LazyLock<Kernel> = LazyLock::new(|| {
    const TRIES: usize = 5;
    if !is_x86_feature_detected!("avx2") {
        return Kernel::Portable;
    }
    let mut grams = Grams::with_kernel([].into_iter(), Kernel::Portable);
    let mut time = |kernel| {
        grams.kernel = kernel;
        let started = Instant::now();
        black_box(grams.passing(black_box(&[0; 8192])).count());
        (started.elapsed(), kernel)
    };
    let tries = (0..TRIES).flat_map(|_| [Kernel::Loads, Kernel::Gathers].map(&mut time));
    (tries.min_by_key(|&(time, _)| time)).map_or(Kernel::Gathers, |(_, kernel)| kernel)
});

pub(super) struct Grams {
    /// One for each value of a hash that has been shifted right by `shift`.
    cells: Box<[Cell]>,
    shift: u32,
    /// A hash that never passes. Padding is too common to let it pass by chance, so it is padding's
    /// unless that is in the filter. Then it is zero, which no gram has.
    barred: u32,
    kernel: Kernel,
}

impl Grams {
    pub fn new(grams: impl ExactSizeIterator<Item = Gram>) -> Self {
        Self::with_kernel(grams, *FASTEST)
    }

    fn with_kernel(grams: impl ExactSizeIterator<Item = Gram>, kernel: Kernel) -> Self {
        let count = (2 * grams.len()).next_power_of_two().clamp(2, MAX_CELLS);
        let (mut cells, shift) = (vec![None; count], u32::BITS - count.ilog2());
        let padding = Gram::new([0; GRAM]);
        let mut barred = padding.hash;
        for gram @ Gram { hash, fixed } in grams {
            if gram == padding || gram == padding.opened() {
                barred = 0;
            }
            let cell = cells[(hash >> shift) as usize].get_or_insert(Cell {
                fingerprint: hash as u16,
                agreed: fixed,
            });
            cell.agreed &= fixed & !(cell.fingerprint ^ hash as u16);
        }
        let vacant = Cell {
            fingerprint: 0,
            agreed: u16::MAX,
        };
        Self {
            cells: cells.iter().map(|cell| cell.unwrap_or(vacant)).collect(),
            shift,
            barred,
            kernel,
        }
    }

    pub fn cell_count(&self) -> usize {
        self.cells.len()
    }

    /// The number of `gram`'s cell.
    #[inline]
    pub fn cell_of(&self, gram: Gram) -> usize {
        (gram.hash >> self.shift) as usize
    }

    #[inline]
    fn passes(&self, gram: Gram) -> bool {
        let cell = self.cells[self.cell_of(gram)];
        (cell.fingerprint ^ gram.hash as u16) & cell.agreed == 0 && gram.hash != self.barred
    }

    /// The grams of `text` that may be in the filter, each with the place after it. Only those are
    /// probed that end an even number of bytes before the text does, which may include one that starts
    /// with a space before the text. One may come twice.
    #[inline]
    pub fn passing(&self, text: &[u8]) -> impl Iterator<Item = (usize, Gram)> {
        let mut first = match *text {
            [a, b, c, ..] if text.len() % 2 == 1 => Some(Gram::new([b' ', a, b, c])),
            _ => None,
        };
        let mut block = Block {
            places: 0..text.len() % 2,
            passed: 0,
        };
        std::iter::from_fn(move || {
            if let Some(gram) = first.take().filter(|&gram| self.passes(gram)) {
                return Some((GRAM - 1, gram));
            }
            if block.passed == 0 {
                block = self.next_block(text, block.places.end)?;
            }
            let at = block.places.start + block.passed.trailing_zeros() as usize;
            block.passed &= block.passed - 1;
            Some((at + GRAM, Gram::new(*text[at..].first_chunk()?)))
        })
    }

    /// The first block, from the place `from` on, in which a gram passes.
    #[inline]
    fn next_block(&self, text: &[u8], from: usize) -> Option<Block> {
        match self.kernel {
            // SAFETY: these two are chosen only when the processor has AVX2.
            Kernel::Loads if text.len() >= SPAN => unsafe {
                self.next_block_avx2::<false>(text, from)
            },
            // SAFETY: as above.
            Kernel::Gathers if text.len() >= SPAN => unsafe {
                self.next_block_avx2::<true>(text, from)
            },
            _ => self.next_block_portable(text, from),
        }
    }

    #[inline]
    fn next_block_portable(&self, text: &[u8], mut start: usize) -> Option<Block> {
        loop {
            if self.passes(Gram::new(*text.get(start..)?.first_chunk()?)) {
                return Some(Block {
                    places: start..start + 2,
                    passed: 1,
                });
            }
            start += 2;
        }
    }

    #[target_feature(enable = "avx2")]
    fn next_block_avx2<const GATHERS: bool>(&self, text: &[u8], mut from: usize) -> Option<Block> {
        while from + GRAM <= text.len() {
            // The last block overlaps the one before it.
            let start = from.min(text.len().checked_sub(SPAN)?);
            let span: &[u8; SPAN] = text[start..].first_chunk()?;
            let (even, odd) = (
                self.probe::<GATHERS>(&span[..BLOCK]),
                self.probe::<GATHERS>(&span[2..]),
            );
            let both = _mm256_blend_epi16(even, _mm256_slli_epi32(odd, 16), 0b1010_1010);
            let passed = _mm256_movemask_epi8(_mm256_cmpeq_epi16(both, _mm256_setzero_si256()));
            if passed != 0 {
                let passed = passed.cast_unsigned() & 0x5555_5555;
                return Some(Block {
                    places: start..start + BLOCK,
                    passed,
                });
            }
            from += BLOCK;
        }
        None
    }

    /// For each of eight grams, end to end, a word whose lower half is zero if it passes.
    #[target_feature(enable = "avx2")]
    #[inline]
    fn probe<const GATHERS: bool>(&self, grams: &[u8]) -> __m256i {
        let splat = |value: u32| _mm256_set1_epi32(value.cast_signed());
        let grams = _mm256_or_si256(bytemuck::pod_read_unaligned(grams), splat(CASES));
        let products = _mm256_mullo_epi32(grams, splat(MULTIPLIER));
        let hashes = _mm256_or_si256(
            _mm256_slli_epi32(products, 8),
            _mm256_srli_epi32(products, 24),
        );
        let numbers = _mm256_srlv_epi32(hashes, splat(self.shift));
        // SAFETY: there is a cell, of four bytes, for every number that the shift can leave.
        let cells = unsafe {
            let first = self.cells.as_ptr().cast::<i32>();
            if GATHERS {
                _mm256_i32gather_epi32(first, numbers, 4)
            } else {
                // By way of memory, since taking each number from its register is slower.
                let numbers: [u32; 8] = black_box(bytemuck::cast(numbers));
                bytemuck::cast(numbers.map(|number| first.add(number as usize).read_unaligned()))
            }
        };
        let agreed = _mm256_srli_epi32(cells, 16);
        let differences = _mm256_and_si256(_mm256_xor_si256(cells, hashes), agreed);
        let barred = _mm256_cmpeq_epi32(hashes, splat(self.barred));
        _mm256_or_si256(differences, barred)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn text(size: Range<usize>) -> impl Strategy<Value = Vec<u8>> {
        prop::collection::vec(prop::sample::select(&b"aAb\0\xff"[..]), size)
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn the_vector_kernels_pass_what_the_portable_one_does(
            inserted in prop::collection::vec(text(3..GRAM + 1), 0..40),
            text in text(0..4 * BLOCK),
        ) {
            let mut grams = Grams::new(inserted.iter().map(|bytes| Gram::starting(bytes).unwrap()));
            let mut passing = |kernel| {
                grams.kernel = if *FASTEST == Kernel::Portable { Kernel::Portable } else { kernel };
                BTreeSet::from_iter(grams.passing(&text).map(|(at, gram)| (at, gram.hash)))
            };
            prop_assert_eq!(passing(Kernel::Loads), passing(Kernel::Portable));
            prop_assert_eq!(passing(Kernel::Gathers), passing(Kernel::Portable));
        }
    }
}
