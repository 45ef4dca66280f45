//! A set of small numbers, in as many words as the table that it indexes needs.

const WORD: usize = u64::BITS as usize;

/// How many words hold the numbers below `count`.
pub(crate) const fn words_for(count: usize) -> usize {
    count.div_ceil(WORD)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct BitSet<const WORDS: usize>([u64; WORDS]);

impl<const WORDS: usize> Default for BitSet<WORDS> {
    fn default() -> Self {
        Self::EMPTY
    }
}

impl<const WORDS: usize> BitSet<WORDS> {
    pub(crate) const EMPTY: Self = Self([0; WORDS]);

    /// The numbers below `count`.
    pub(crate) const fn below(mut count: usize) -> Self {
        let mut set = Self::EMPTY;
        while count > 0 {
            count -= 1;
            set.insert(count);
        }
        set
    }

    #[inline]
    pub(crate) const fn insert(&mut self, number: usize) {
        self.0[number / WORD] |= 1 << (number % WORD);
    }

    #[inline]
    pub(crate) const fn contains(&self, number: usize) -> bool {
        self.0[number / WORD] >> (number % WORD) & 1 == 1
    }

    #[inline]
    pub(crate) const fn intersection(mut self, other: Self) -> Self {
        let mut at = 0;
        while at < WORDS {
            self.0[at] &= other.0[at];
            at += 1;
        }
        self
    }

    #[inline]
    pub(crate) const fn is_empty(&self) -> bool {
        let (mut at, mut any) = (0, 0);
        while at < WORDS {
            any |= self.0[at];
            at += 1;
        }
        any == 0
    }

    /// The members, from the lowest.
    #[inline]
    pub(crate) fn iter(mut self) -> impl Iterator<Item = usize> {
        let mut at = 0;
        std::iter::from_fn(move || {
            while *self.0.get(at)? == 0 {
                at += 1;
            }
            let word = &mut self.0[at];
            let bit = word.trailing_zeros() as usize;
            *word &= *word - 1;
            Some(at * WORD + bit)
        })
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::collection::btree_set;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    const COUNT: usize = 1000;
    type Large = BitSet<{ words_for(COUNT) }>;

    fn large(numbers: &BTreeSet<usize>) -> Large {
        let mut set = Large::EMPTY;
        numbers.iter().for_each(|&number| set.insert(number));
        set
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn agrees_with_a_sorted_set_of_a_thousand_numbers(
            [left, right] in [btree_set(0..COUNT, 0..200), btree_set(0..COUNT, 0..20)],
        ) {
            let set = large(&left);
            prop_assert!((0..COUNT).all(|number| set.contains(number) == left.contains(&number)));
            prop_assert!(set.iter().eq(left.iter().copied()));
            let both = set.intersection(large(&right));
            prop_assert!(both.iter().eq(left.intersection(&right).copied()));
            prop_assert_eq!(both.is_empty(), left.is_disjoint(&right));
        }
    }

    #[test]
    fn a_table_that_ends_at_or_beside_a_word_boundary_fits() {
        fn holds_all<const WORDS: usize>(count: usize) -> bool {
            BitSet::<WORDS>::below(count).iter().eq(0..count)
        }
        assert!(holds_all::<{ words_for(33) }>(33));
        assert!(holds_all::<{ words_for(64) }>(64));
        assert!(holds_all::<{ words_for(65) }>(65));
        assert!(holds_all::<{ words_for(128) }>(128));
        assert!(holds_all::<{ words_for(129) }>(129));
    }
}
