//! Chooses the one literal by which the prefilter finds each rule.
//!
//! Any content that must be present would be correct, so the choice affects only speed.

use std::ops::Range;

use ahash::AHashMap;
use arrayvec::ArrayVec;
use weir_rules::{Content, Operand, Rule, Search, Step, Subject};

use super::unseen::{MAX_LITERAL, Unseen};
use crate::matching::bytes_in;

/// How many of a literal's last bytes Hyperscan sifts by, and what [`strength`] is poor or enough there.
pub(super) const TAIL: usize = 8;
const WEAK_TAIL: i32 = 6;
const GOOD_TAIL: i32 = 16;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Literal {
    /// In lower case if `nocase`.
    pub bytes: ArrayVec<u8, MAX_LITERAL>,
    pub nocase: bool,
    /// Its content's [`depth`].
    pub depth: Option<u16>,
}

impl Literal {
    /// A long content's end is kept, since contents tend to start with a common header or path. But
    /// Hyperscan looks closer wherever a literal's last bytes occur, so padding at the end is cut off.
    fn of(content: &Content) -> Self {
        let part = content
            .fast_pattern
            .as_ref()
            .map_or(&content.bytes[..], |part| {
                &content.bytes[part.start.into()..part.end.into()]
            });
        let tail = |end: &usize| strength(last(&part[..*end], TAIL));
        let ends = part.len().min(TAIL)..=part.len();
        let end = ends
            .clone()
            .rfind(|end| tail(end) >= GOOD_TAIL)
            .or_else(|| ends.max_by_key(tail));
        Self {
            depth: depth(content),
            ..Self::new(&part[..end.unwrap_or(0)], content.nocase)
        }
    }

    /// As much of the end of `bytes` as fits, at any depth.
    pub fn new(bytes: &[u8], nocase: bool) -> Self {
        let mut bytes: ArrayVec<u8, _> = last(bytes, MAX_LITERAL).iter().copied().collect();
        let nocase = nocase && bytes.iter().any(u8::is_ascii_alphabetic);
        if nocase {
            bytes.make_ascii_lowercase();
        }
        Self {
            bytes,
            nocase,
            depth: None,
        }
    }

    /// Where it would count. It must end in the new bytes, and no message starts later than they do.
    #[inline]
    pub fn window(&self, unseen: Unseen<'_>) -> Range<usize> {
        let depth = self.depth.map_or(usize::MAX, usize::from);
        unseen.start_of(self.bytes.len())..unseen.end_of(depth)
    }

    #[inline]
    pub fn is_in(&self, unseen: Unseen<'_>) -> bool {
        bytes_in(&unseen.bytes[self.window(unseen)], &self.bytes, self.nocase).is_some()
    }

    /// Whether it turns up in much of all traffic.
    pub fn is_weak(&self) -> bool {
        self.bytes.len() < 4 || strength(last(&self.bytes, TAIL)) <= WEAK_TAIL
    }
}

pub(super) fn last(bytes: &[u8], count: usize) -> &[u8] {
    &bytes[bytes.len().saturating_sub(count)..]
}

/// Roughly how unlikely some bytes are to turn up by chance. Repeats and padding add little.
pub(super) fn strength(bytes: &[u8]) -> i32 {
    let worth = |(at, byte): (usize, &u8)| match byte {
        0 => 0,
        1..=4 | 0xff | b' ' | b'\r' | b'\n' => 2,
        _ if bytes[..at].contains(byte) => 2,
        _ if byte.is_ascii_alphabetic() => 3,
        _ => 4,
    };
    bytes.iter().enumerate().map(worth).sum()
}

/// The contents that the buffer itself must hold.
fn required(search: &Search) -> impl Iterator<Item = &Content> {
    let undecoded = search
        .steps
        .iter()
        .take_while(|step| !matches!(step, Step::Base64 { .. } | Step::Absent { .. }));
    undecoded.filter_map(|step| match step {
        Step::Content(content) if !content.negated => Some(content),
        _ => None,
    })
}

/// How far from the start of its message a content ends at the latest, if the rule says.
fn depth(content: &Content) -> Option<u16> {
    match (
        content.relative,
        content.skip.unwrap_or(Operand::Fixed(0)),
        content.span?,
    ) {
        (false, Operand::Fixed(offset), Operand::Fixed(depth)) => {
            u16::try_from(offset + depth).ok()
        }
        _ => None,
    }
}

pub(super) struct Choice<'s> {
    /// The search that the literal is in.
    pub search: &'s Search,
    pub literal: Literal,
}

/// How many rules ask for each content. What many rules ask for is usually part of a protocol, and so
/// is in much of the traffic as well.
pub(super) struct Popularity<'r>(AHashMap<&'r [u8], u32>);

impl<'r> Popularity<'r> {
    pub fn among(rules: impl Iterator<Item = &'r Rule>) -> Self {
        let mut counts = AHashMap::new();
        for content in rules.flat_map(|rule| &rule.searches).flat_map(required) {
            *counts.entry(&content.bytes[..]).or_default() += 1;
        }
        Self(counts)
    }

    /// The best literal of these searches.
    pub fn choose<'s>(&self, searches: impl Iterator<Item = &'s Search>) -> Option<Choice<'s>> {
        let contents =
            searches.flat_map(|search| required(search).map(move |content| (search, content)));
        let scored = contents.map(|(search, content)| {
            let literal = Literal::of(content);
            let predictable =
                matches!(search.subject, Subject::Buffer(buffer) if buffer.is_predictable());
            let rules = self.0.get(&content.bytes[..]).copied().unwrap_or(1);
            let strength = strength(&literal.bytes).min(48);
            let score = strength - 4 * rules.ilog2() as i32 - 32 * i32::from(predictable)
                + 8 * i32::from(literal.depth.is_some());
            let chosen = content.fast_pattern.is_some()
                && (!literal.is_weak() || search.subject != Subject::Payload);
            ((chosen, score), Choice { search, literal })
        });
        scored.max_by_key(|choice| choice.0).map(|choice| choice.1)
    }
}
