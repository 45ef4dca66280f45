//! Finds a prefilter's literals in ordinary traffic, for a fraction of Hyperscan's time and cache.
//!
//! Each literal is anchored by two of its grams, at an even and at an odd offset, so that a probe at
//! every second byte meets one of them. Where a gram passes the filter, the literals that are anchored
//! in its cell are compared. A text can be made to pass everywhere, so comparisons have a budget, and
//! a text that uses it up is left to Hyperscan.

use ahash::AHashMap;
use arrayvec::ArrayVec;

use super::grams::{GRAM, Gram, Grams};
use super::literal::Literal;
use super::unseen::Unseen;
use crate::matching::CASE;

/// The numbers of the literals in a text. It gives up on one that has more.
pub(super) type Found = ArrayVec<u32, 32>;

/// The comparisons that any text may take, and the bytes that earn one more.
const BASE_BUDGET: usize = 64;
const BYTES_PER_COMPARISON: usize = 8;
/// A literal that is shorter than a gram is searched for alone, at one comparison for this many bytes.
const BYTES_PER_SEARCH_STEP: usize = 64;

/// Where a literal lies around a gram, and enough of it to rule most places out.
#[derive(Clone, Copy)]
struct Anchor {
    ends: u32,
    literal: u32,
    /// How far before the gram's end it starts.
    lead: u8,
    len: u8,
}

pub(super) struct Glance {
    grams: Grams,
    /// The anchors of cell `i` are `anchors[starts[i]..starts[i + 1]]`.
    starts: Box<[u32]>,
    anchors: Box<[Anchor]>,
    literals: Box<[Literal]>,
    /// Those that have no anchor.
    short: Box<[(Literal, u32)]>,
}

/// The first two and the last two bytes, without their case.
#[inline]
fn ends(bytes: &[u8]) -> Option<u32> {
    let (&[a, b], &[y, z]) = (bytes.first_chunk()?, bytes.last_chunk()?);
    Some(u32::from_le_bytes([a, b, y, z]) | u32::from_le_bytes([CASE; 4]))
}

/// The grams of a literal with their offsets. The last takes in whatever follows it.
fn grams_of(bytes: &[u8]) -> impl Iterator<Item = (usize, Gram)> {
    (0..).map_while(|at| Some((at, Gram::starting(&bytes[at..])?)))
}

/// Roughly how many bits of surprise these bytes are in traffic, once their case is ignored.
fn rarity(bytes: &[u8]) -> i32 {
    let worth = |(at, byte): (usize, &u8)| match byte | CASE {
        b' ' => 0,
        _ if bytes[..at].contains(byte) => 2,
        b'!'..=b'$' | b'*' | b'-' | 0xff => 2,
        b'e' | b't' | b'a' | b'o' | b'i' | b'n' | b's' | b'r' | b'0' | b'1' | b'.' | b'/' => 3,
        b'l' | b'c' | b'd' | b'h' | b'm' | b'p' | b'u' | b'2'..=b'9' => 4,
        ..0x80 => 5,
        0x80.. => 7,
    };
    bytes.iter().enumerate().map(worth).sum()
}

/// The grams by which to anchor `bytes`, each with the offset after it. One that many literals have is
/// in much traffic as well.
fn anchorages(bytes: &[u8], popularity: &AHashMap<Gram, u64>) -> Vec<(usize, Gram)> {
    let score = |&(at, gram): &(usize, Gram)| {
        let sharing = popularity[&gram] * popularity[&gram.opened()];
        rarity(&bytes[at..bytes.len().min(at + GRAM)]) - sharing.ilog2() as i32
    };
    let best = |parity| grams_of(bytes).skip(parity).step_by(2).max_by_key(score);
    let mut chosen = Vec::from_iter((0..2).filter_map(best).map(|(at, gram)| (at + GRAM, gram)));
    // Three bytes have no second gram, so they are anchored after every byte that could precede them.
    if let [a, b, c] = *bytes {
        let befores = (0..=u8::MAX).filter(|before| before & CASE != 0);
        chosen.extend(befores.map(|before| (GRAM - 1, Gram::new([before, a, b, c]))));
    }
    chosen
}

impl Glance {
    /// The literals are numbered in this order.
    pub fn new<'l>(literals: impl Iterator<Item = &'l Literal>) -> Self {
        let literals: Box<[Literal]> = literals.cloned().collect();
        let mut popularity = AHashMap::new();
        for (_, gram) in literals.iter().flat_map(|literal| grams_of(&literal.bytes)) {
            for gram in [gram, gram.opened()] {
                *popularity.entry(gram).or_default() += 1;
            }
        }
        let (mut anchors, mut short) = (Vec::new(), Vec::new());
        for (Literal { bytes, .. }, literal) in literals.iter().zip(0..) {
            let Some(ends) = ends(bytes).filter(|_| bytes.len() >= GRAM - 1) else {
                short.push((literals[literal as usize].clone(), literal));
                continue;
            };
            for (lead, gram) in anchorages(bytes, &popularity) {
                let anchor = Anchor {
                    ends,
                    literal,
                    lead: lead as u8,
                    len: bytes.len() as u8,
                };
                anchors.push((gram, anchor));
            }
        }
        let grams = Grams::new(anchors.iter().map(|anchor| anchor.0));
        anchors.sort_unstable_by_key(|anchor| grams.cell_of(anchor.0));
        let mut starts = vec![0; grams.cell_count() + 1];
        for (gram, _) in &anchors {
            starts[grams.cell_of(*gram) + 1] += 1;
        }
        (1..starts.len()).for_each(|cell| starts[cell] += starts[cell - 1]);
        Self {
            starts: starts.into(),
            anchors: anchors.iter().map(|anchor| anchor.1).collect(),
            grams,
            literals,
            short: short.into(),
        }
    }

    /// Adds to `found`, which is empty, the literals that end in the new bytes. Returns false if it
    /// has given up.
    pub fn find(&self, unseen: Unseen<'_>, found: &mut Found) -> bool {
        let mut budget = BASE_BUDGET + unseen.bytes.len() / BYTES_PER_COMPARISON;
        let mut afford = |steps| {
            budget
                .checked_sub(steps)
                .map(|left| budget = left)
                .is_some()
        };
        let mut add = |literal| found.contains(&literal) || found.try_push(literal).is_ok();
        if !afford(
            self.short
                .iter()
                .map(|(literal, _)| literal.window(unseen).len().div_ceil(BYTES_PER_SEARCH_STEP))
                .sum(),
        ) {
            return false;
        }
        for (literal, number) in &self.short {
            if literal.is_in(unseen) && !add(*number) {
                return false;
            }
        }
        for (end, gram) in self.grams.passing(unseen.bytes) {
            let cell = self.grams.cell_of(gram);
            let anchors = &self.anchors[self.starts[cell] as usize..self.starts[cell + 1] as usize];
            if !afford(anchors.len().max(1)) {
                return false;
            }
            for anchor in anchors {
                if self.holds(anchor, end, unseen) && !add(anchor.literal) {
                    return false;
                }
            }
        }
        true
    }

    /// Whether the literal is there, if the anchor's gram ends at `end`, and ends in the new bytes.
    #[inline]
    fn holds(&self, anchor: &Anchor, end: usize, unseen: Unseen<'_>) -> bool {
        let (start, len) = (
            end.wrapping_sub(anchor.lead.into()),
            usize::from(anchor.len),
        );
        let here = unseen.bytes.get(start..).and_then(|rest| rest.get(..len));
        let Some(here) = here.filter(|here| ends(here) == Some(anchor.ends)) else {
            return false;
        };
        let literal = &self.literals[anchor.literal as usize];
        let window = literal.window(unseen);
        (window.start <= start && start + len <= window.end)
            && match literal.nocase {
                true => here.eq_ignore_ascii_case(&literal.bytes),
                false => *here == *literal.bytes,
            }
    }
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::engine::literal::MAX_LITERAL;

    fn text(size: Range<usize>) -> impl Strategy<Value = Vec<u8>> {
        prop::collection::vec(prop::sample::select(&b"aAbcdefgh[{\0 "[..]), size)
    }

    fn literal() -> impl Strategy<Value = Literal> {
        let bytes = prop_oneof![text(1..7), text(7..MAX_LITERAL + 1)];
        let depth = prop::option::of(1..100u16);
        (bytes, any::<bool>(), depth).prop_map(|(bytes, nocase, depth)| Literal {
            depth,
            ..Literal::new(&bytes, nocase)
        })
    }

    fn find(literals: &[Literal], unseen: Unseen<'_>) -> Option<Vec<u32>> {
        let mut found = Found::new();
        let finished = Glance::new(literals.iter()).find(unseen, &mut found);
        found.sort_unstable();
        finished.then(|| found.to_vec())
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 1000, ..Default::default() })]

        #[test]
        fn finds_what_a_plain_search_finds_ending_in_the_new_bytes(
            literals in prop::collection::vec(literal(), 1..8),
            [before, after] in [prop_oneof![text(0..3), text(0..80)], prop_oneof![text(0..3), text(0..80)]],
            shouted: bool,
            overlap in 0..2 * MAX_LITERAL,
        ) {
            let mut text = [&before[..], &literals[0].bytes, &after].concat();
            if shouted {
                text.make_ascii_uppercase();
            }
            let seen = (before.len() + literals[0].bytes.len()).saturating_sub(overlap);
            let is_there = |&number: &u32| {
                let Literal { bytes, nocase, depth } = &literals[number as usize];
                let reached = &text[..text.len().min(seen + usize::from(depth.unwrap_or(u16::MAX)))];
                let mut places = reached.windows(bytes.len()).skip((seen + 1).saturating_sub(bytes.len()));
                places.any(|here| *here == **bytes || *nocase && here.eq_ignore_ascii_case(bytes))
            };
            let expected = (0..literals.len() as u32).filter(is_there).collect();
            prop_assert_eq!(find(&literals, Unseen::after(seen, &text)), Some(expected));
        }
    }

    #[test]
    fn gives_up_on_a_text_that_passes_everywhere_or_has_too_many_literals() {
        let exact = |text: String| Literal::new(text.as_bytes(), false);
        let padding = [exact("a".repeat(9))];
        assert_eq!(find(&padding, Unseen::all(&[b'b'; 1400])), Some(vec![]));
        assert_eq!(find(&padding, Unseen::all(&[b'A'; 1400])), None);

        let words = Vec::from_iter((10..50).map(|number| exact(format!("<{number}>"))));
        let text = Vec::from_iter(
            words
                .iter()
                .flat_map(|word| [&word.bytes[..], &[b'.'; 99]].concat()),
        );
        assert_eq!(
            find(&words[..30], Unseen::all(&text)),
            Some((0..30).collect())
        );
        assert_eq!(find(&words, Unseen::all(&text)), None);
    }
}
