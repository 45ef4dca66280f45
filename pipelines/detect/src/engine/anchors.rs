//! Chooses the grams by which the literal prefilter finds each literal.
//!
//! A literal needs one gram at an even offset and one at an odd offset, so that a probe at every second
//! byte meets it. Any two would be correct, so the choice affects only speed.

use ahash::AHashMap;

use super::grams::{GRAM, Gram};
use super::literal::{Literal, strength};
use crate::matching::CASE;

/// Each literal of three bytes takes 129 grams, so only this many are anchored.
const MAX_TRIPLES: usize = 128;

/// The grams of a literal with their offsets. The last takes in whatever follows it.
fn grams_of(bytes: &[u8]) -> impl Iterator<Item = (usize, Gram)> {
    (0..).map_while(|at| Some((at, Gram::starting(&bytes[at..])?)))
}

pub(super) struct AnchorChooser {
    /// How many literals have each gram. What many have is in much traffic as well.
    popularity: AHashMap<Gram, u64>,
    triples: usize,
}

impl AnchorChooser {
    pub fn among(literals: &[Literal]) -> Self {
        let mut popularity = AHashMap::new();
        for (_, gram) in literals.iter().flat_map(|literal| grams_of(&literal.bytes)) {
            for gram in [gram, gram.opened()] {
                *popularity.entry(gram).or_default() += 1;
            }
        }
        Self {
            popularity,
            triples: 0,
        }
    }

    /// The grams of one of those literals, each with the offset after it. None if it is too short.
    pub fn choose(&mut self, bytes: &[u8]) -> Vec<(usize, Gram)> {
        match *bytes {
            // There is no second gram, so every byte that could come before it makes one.
            [a, b, c] if self.triples < MAX_TRIPLES => {
                self.triples += 1;
                let befores = (0..=u8::MAX).filter(|before| before & CASE != 0);
                let early = befores.map(|before| (GRAM - 1, Gram::new([before, a, b, c])));
                early.chain(self.rarest(bytes, 0)).collect()
            }
            _ if bytes.len() < GRAM => Vec::new(),
            _ => (0..2)
                .filter_map(|parity| self.rarest(bytes, parity))
                .collect(),
        }
    }

    fn rarest(&self, bytes: &[u8], parity: usize) -> Option<(usize, Gram)> {
        let score = |&(at, gram): &(usize, Gram)| {
            let sharing = self.popularity[&gram] * self.popularity[&gram.opened()];
            strength(&bytes[at..bytes.len().min(at + GRAM)]) - sharing.ilog2() as i32
        };
        let (at, gram) = grams_of(bytes).skip(parity).step_by(2).max_by_key(score)?;
        Some((at + GRAM, gram))
    }
}
