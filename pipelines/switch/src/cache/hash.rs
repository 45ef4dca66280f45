//! The keyed hash of a masked key, which every frame pays for.
//!
//! It is UMAC's NH: each half of a word is added to a random number, the two are multiplied, and the
//! products are summed. Whatever two keys a sender picks, they seldom collide. The multiplications do
//! not wait for each other, as those of a general-purpose hasher do.

use std::array;
use std::ops::Range;

use ahash::RandomState;

use super::masks::Mask;
use crate::bits::{Bits, KEY_WORDS, Key, SHORT_WORDS};

#[derive(Clone, Copy, Debug)]
pub(super) struct KeyHasher {
    pub addends: Key,
    /// What the words beyond a short mask add to the sum, since they are zero under it.
    blank_tail: u64,
    mixers: [u64; 2],
}

/// The sum of the products of some words.
#[inline(always)]
fn sum(masked: &Key, addends: &Key, words: Range<usize>) -> u64 {
    let product = |i: usize| {
        let half = |shift: u32| {
            ((masked.0[i] >> shift) as u32).wrapping_add((addends.0[i] >> shift) as u32)
        };
        u64::from(half(0)) * u64::from(half(32))
    };
    words.map(product).fold(0, u64::wrapping_add)
}

impl KeyHasher {
    pub fn new() -> Self {
        let random = RandomState::new();
        let addends = Bits(array::from_fn(|i| random.hash_one(i)));
        Self {
            addends,
            blank_tail: sum(&Key::ZERO, &addends, SHORT_WORDS..KEY_WORDS),
            mixers: array::from_fn(|i| random.hash_one(KEY_WORDS + i)),
        }
    }

    /// `salt` keeps equal keys of different subtables apart.
    #[inline(always)]
    pub fn hash(&self, key: &Key, mask: &Mask, salt: u16) -> u64 {
        let sum = |words| sum(&(*key & mask.bits), &self.addends, words);
        let tail = match mask.is_long {
            true => sum(SHORT_WORDS..KEY_WORDS),
            false => self.blank_tail,
        };
        self.mix(sum(0..SHORT_WORDS).wrapping_add(tail), salt)
    }

    /// Adds the words of an extension to a hash.
    #[inline]
    pub fn extend(&self, hash: u64, words: impl Iterator<Item = u64>) -> u64 {
        words.fold(hash, |hash, word| self.mix(hash ^ word, 0))
    }

    /// Makes every bit of the hash depend on every bit of the sum of products.
    #[inline(always)]
    pub fn mix(&self, sum: u64, salt: u16) -> u64 {
        let [first, second] = self.mixers;
        let wide =
            u128::from(sum ^ first) * u128::from(sum.rotate_left(32) ^ second ^ u64::from(salt));
        (wide >> 64) as u64 ^ wide as u64
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    /// Random hashes would fill 63% of the buckets, and 97% of the fingerprints would be unique.
    #[test]
    fn keys_that_differ_in_any_twelve_bits_spread_like_random_ones() {
        let (hasher, mask) = (KeyHasher::new(), Mask::new(!Key::ZERO));
        for (word, shift) in (0..KEY_WORDS).flat_map(|word| [0, 20, 52].map(|s| (word, s))) {
            let hashes = (0..4096).map(|count| {
                let mut key = Key::ZERO;
                key.0[word] = count << shift;
                hasher.hash(&key, &mask, 0)
            });
            let distinct =
                |part: fn(u64) -> u64| hashes.clone().map(part).collect::<HashSet<_>>().len();
            assert!(distinct(|hash| hash & 0xfff) > 2400);
            assert!(distinct(|hash| hash >> 20 & 0xfff) > 2400);
            assert!(distinct(|hash| hash >> 48) > 3800);
        }
    }
}
