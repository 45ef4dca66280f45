//! Tells that none of a prefilter's literals ends in a few bytes, for less than a call to Hyperscan.
//!
//! It is a Bloom filter of four bytes from the tail of each literal, with both bits in one word. Case
//! is ignored. It may see a literal that is not there, and never misses one.

use super::literal::{Literal, TAIL, last, strength};
use super::unseen::Unseen;

const GRAM: usize = size_of::<u32>();
/// In more bytes than this, it takes as long as a scan and seldom finds nothing.
const MOST_BYTES: usize = 96;
/// The bit in which the two cases of a letter differ.
const CASE: u8 = 0x20;

#[derive(Default)]
pub(super) struct Glance {
    /// A power of two of them, or none if it can rule nothing out.
    words: Box<[u64]>,
}

/// The last four bytes, given the four before `byte`.
#[inline]
fn roll(gram: u32, byte: u8) -> u32 {
    gram << 8 | u32::from(byte | CASE)
}

/// A gram's word, out of `words`, and its two bits there.
#[inline]
fn place(gram: u32, words: usize) -> (usize, [u32; 2]) {
    let hash = u64::from(gram).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let bits = [hash >> 58, hash >> 52].map(|bits| bits as u32 % u64::BITS);
    ((hash >> 32) as usize & (words - 1), bits)
}

impl Glance {
    pub fn new<'l>(literals: impl Iterator<Item = &'l Literal>) -> Self {
        let mut grams = Vec::new();
        for Literal { bytes, .. } in literals {
            let tail = last(bytes, TAIL);
            let after =
                |before: u8, bytes: &[u8]| bytes.iter().copied().fold(roll(0, before), roll);
            match tail.windows(GRAM).max_by_key(|gram| strength(gram)) {
                Some(gram) => grams.push(after(0, gram)),
                None if tail.len() == GRAM - 1 => {
                    grams.extend((0..=u8::MAX).map(|before| after(before, tail)));
                }
                None => return Self::default(),
            }
        }
        grams.sort_unstable();
        grams.dedup();
        let mut words = vec![0; grams.len().next_power_of_two()];
        for gram in grams {
            let (word, [first, second]) = place(gram, words.len());
            words[word] |= 1 << first | 1 << second;
        }
        Self {
            words: words.into(),
        }
    }

    /// Whether it is certain that no literal ends in the new bytes.
    #[inline]
    pub fn rules_out(&self, unseen: Unseen<'_>) -> bool {
        let bytes = &unseen.bytes[unseen.start_of(TAIL)..];
        if self.words.is_empty() || bytes.len() > MOST_BYTES {
            return false;
        }
        let (mut gram, mut found) = (roll(0, 0), 0);
        for &byte in bytes {
            gram = roll(gram, byte);
            let (word, [first, second]) = place(gram, self.words.len());
            found |= self.words[word] >> first & self.words[word] >> second;
        }
        found & 1 == 0
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn it_sees_a_literal_in_either_case_if_even_its_last_byte_is_new(
            literals in prop::collection::vec(prop::collection::vec(any::<u8>(), 1..20), 1..4),
            before in prop::collection::vec(any::<u8>(), 0..3),
            after in prop::collection::vec(any::<u8>(), 0..3),
        ) {
            let literals = Vec::from_iter(literals.into_iter().map(|bytes| Literal { bytes, nocase: true }));
            let glance = Glance::new(literals.iter());
            for Literal { bytes, .. } in &literals {
                let text = [&before[..], &bytes.to_ascii_uppercase(), &after].concat();
                for seen in 0..text.len() - after.len() {
                    prop_assert!(!glance.rules_out(Unseen::after(seen, &text)));
                }
            }
        }
    }

    #[test]
    fn it_rules_out_other_text_and_a_literal_that_has_been_seen() {
        let literal = Literal {
            bytes: b"/etc/passwd".into(),
            nocase: false,
        };
        let glance = Glance::new([&literal].into_iter());
        assert!(glance.rules_out(Unseen::all(b"GET /index.html")));
        assert!(glance.rules_out(Unseen::after(24, b"GET /etc/passwd HTTP/1.1\r\n")));
    }
}
