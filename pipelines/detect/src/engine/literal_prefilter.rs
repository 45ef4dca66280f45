//! Finds a prefilter's literals in ordinary traffic, faster than Hyperscan.
//!
//! Where a gram passes the filter, the literals that are anchored in its cell are compared. A text can
//! be made to pass everywhere, so comparisons have a budget, and a text that uses it up is left to
//! Hyperscan.

use arrayvec::ArrayVec;

use super::anchors::AnchorChooser;
use super::grams::Grams;
use super::literal::Literal;
use super::unseen::Unseen;
use crate::matching::CASE;

/// The numbers of the literals in a text. It gives up on one that has more.
pub(super) type Found = ArrayVec<u32, 32>;

/// The comparisons that any text may take, and the bytes that earn one more.
const BASE_BUDGET: usize = 64;
const BYTES_PER_COMPARISON: usize = 8;
/// A literal that has no anchor is searched for alone, at one comparison for this many bytes.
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

pub(super) struct LiteralPrefilter {
    grams: Grams,
    /// The anchors of cell `i` are `anchors[starts[i]..starts[i + 1]]`.
    starts: Box<[u32]>,
    anchors: Box<[Anchor]>,
    literals: Box<[Literal]>,
    /// With their numbers.
    unanchored: Box<[(u32, Literal)]>,
}

/// The first two and the last two bytes, without their case.
#[inline]
fn ends(bytes: &[u8]) -> u32 {
    let [[a, b], [y, z]] =
        [bytes.first_chunk(), bytes.last_chunk()].map(|end| end.copied().unwrap_or_default());
    u32::from_le_bytes([a, b, y, z]) | u32::from_le_bytes([CASE; 4])
}

impl LiteralPrefilter {
    /// The literals are numbered in this order.
    pub fn new(literals: Box<[Literal]>) -> Self {
        let mut chooser = AnchorChooser::among(&literals);
        let (mut anchors, mut unanchored) = (Vec::new(), Vec::new());
        for (literal @ Literal { bytes, .. }, number) in literals.iter().zip(0..) {
            let chosen = chooser.choose(bytes);
            if chosen.is_empty() {
                unanchored.push((number, literal.clone()));
            }
            let anchor = |lead| Anchor {
                ends: ends(bytes),
                literal: number,
                lead: lead as u8,
                len: bytes.len() as u8,
            };
            anchors.extend(chosen.into_iter().map(|(lead, gram)| (gram, anchor(lead))));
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
            unanchored: unanchored.into(),
        }
    }

    /// Adds to `found`, which is empty, each literal that is in its [window](Literal::window), unless
    /// it gives up.
    pub fn find(&self, unseen: Unseen<'_>, found: &mut Found) -> Option<()> {
        let mut budget = BASE_BUDGET + unseen.bytes.len() / BYTES_PER_COMPARISON;
        let mut add = |number| match found.contains(&number) {
            true => Some(()),
            false => found.try_push(number).ok(),
        };
        // Counted first, so that no search is made in vain.
        for (_, literal) in &self.unanchored {
            budget =
                budget.checked_sub(1 + literal.window(unseen).len() / BYTES_PER_SEARCH_STEP)?;
        }
        for (number, literal) in &self.unanchored {
            if literal.is_in(unseen) {
                add(*number)?;
            }
        }
        for (end, gram) in self.grams.passing(unseen.bytes) {
            let cell = self.grams.cell_of(gram);
            let anchors = &self.anchors[self.starts[cell] as usize..self.starts[cell + 1] as usize];
            budget = budget.checked_sub(anchors.len().max(1))?;
            for anchor in anchors {
                if self.holds(anchor, end, unseen) {
                    add(anchor.literal)?;
                }
            }
        }
        Some(())
    }

    /// Whether the literal is there and in its window, if the anchor's gram ends at `end`.
    #[inline]
    fn holds(&self, anchor: &Anchor, end: usize, unseen: Unseen<'_>) -> bool {
        let (start, len) = (
            end.wrapping_sub(anchor.lead.into()),
            usize::from(anchor.len),
        );
        let here = unseen.bytes.get(start..).and_then(|rest| rest.get(..len));
        let Some(here) = here.filter(|here| ends(here) == anchor.ends) else {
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
    use crate::engine::unseen::MAX_LITERAL;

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
        LiteralPrefilter::new(literals.into()).find(unseen, &mut found)?;
        found.sort_unstable();
        Some(found.to_vec())
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 1000, ..Default::default() })]

        #[test]
        fn finds_what_a_plain_search_finds_ending_in_the_new_bytes_and_within_its_depth(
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

    #[test]
    fn finds_three_byte_literals_beyond_those_that_are_anchored() {
        let triples = Vec::from_iter((0..150).map(|byte| Literal::new(&[b'<', byte, b'>'], false)));
        for (literal, number) in triples.iter().zip(0..) {
            assert_eq!(
                find(&triples, Unseen::all(&literal.bytes)),
                Some(vec![number])
            );
        }
    }
}
