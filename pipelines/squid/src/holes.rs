//! Removes the entries of an array that pass a test, in a way that can be called off.
//!
//! One pass marks and counts them, with no branch that depends on an entry. If the count will do, a
//! second fills each hole from the end of the array, and so touches none of the entries that stay put.

use crate::avx2::Avx2;

const WORD: usize = u64::BITS as usize;

#[derive(Clone, Debug)]
pub(crate) struct Holes {
    /// A bit for each entry, from the top of each word down.
    marks: Box<[u64]>,
    avx2: Option<Avx2>,
}

impl Holes {
    /// For arrays of exactly this many entries.
    pub fn new(entries: usize) -> Self {
        Self {
            marks: vec![0; entries / WORD + 1].into(),
            avx2: Avx2::detect(),
        }
    }

    /// Marks the entries that pass `test`, and tells how many do.
    #[inline]
    pub fn mark<E>(&mut self, entries: &[E], test: impl Fn(&E) -> bool) -> usize {
        match self.avx2 {
            Some(avx2) => avx2.run(
                #[inline(always)]
                || mark(entries, test, &mut self.marks),
            ),
            None => mark(entries, test, &mut self.marks),
        }
    }

    /// Moves the entries that are not marked to the front.
    #[inline(never)]
    pub fn fill<E: Copy>(&self, entries: &mut [E]) {
        let mut end = entries.len();
        for (word, mut marks) in self.marks.iter().copied().enumerate().rev() {
            while marks != 0 {
                end -= 1;
                entries[word * WORD + WORD - 1 - marks.trailing_zeros() as usize] = entries[end];
                marks &= marks - 1;
            }
        }
    }
}

/// Whole words have a loop of fixed length, which the compiler turns into vector instructions.
#[inline(always)]
fn mark<E>(entries: &[E], test: impl Fn(&E) -> bool, marks: &mut [u64]) -> usize {
    let word_of = |entries: &[E]| {
        let bit = |(place, entry)| u64::from(test(entry)) << (WORD - 1 - place);
        (entries.iter().enumerate().map(bit)).fold(0, |word, bit| word | bit)
    };
    let (whole, rest) = entries.as_chunks::<WORD>();
    for (word, entries) in marks.iter_mut().zip(whole) {
        *word = word_of(entries);
    }
    marks[whole.len()] = word_of(rest);
    marks.iter().map(|word| word.count_ones() as usize).sum()
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;

    #[test]
    fn with_and_without_vectors_it_keeps_what_a_plain_filter_keeps() {
        let mut rng = Rng::with_seed(1);
        for (length, avx2) in (0..300).flat_map(|n| [(n, None), (n, Avx2::detect())]) {
            let (mut entries, pivot) = (
                Vec::from_iter((0..length).map(|_| rng.u64(..))),
                rng.u64(..),
            );
            let mut kept = Vec::from_iter(entries.iter().copied().filter(|&entry| entry > pivot));
            let mut holes = Holes {
                avx2,
                ..Holes::new(length)
            };
            let marked = holes.mark(&entries, |&entry| entry <= pivot);
            holes.fill(&mut entries);
            entries.truncate(length - marked);
            entries.sort_unstable();
            kept.sort_unstable();
            assert_eq!(entries, kept);
        }
    }
}
