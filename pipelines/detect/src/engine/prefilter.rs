//! Finds the rules whose literal is in a buffer: by a [`LiteralPrefilter`], or where that gives up,
//! in one pass of Hyperscan.

use std::collections::BTreeMap;
use std::fmt::Write;

use hyperscan::{BlockDatabase, Builder, Matching, Pattern, PatternFlags, Patterns, Scratch};

use super::cache::Cache;
use super::error::CompileError;
use super::literal::Literal;
use super::literal_prefilter::{Found, LiteralPrefilter};
use super::rule_id::RuleId;
use super::unseen::Unseen;

/// Rules by their literal. The order is fixed, so that equal rules give an equal database.
pub(super) type Literals = BTreeMap<Literal, Vec<RuleId>>;

#[derive(Default)]
pub(crate) struct Prefilter {
    /// None if there is no literal.
    finders: Option<(LiteralPrefilter, BlockDatabase)>,
    /// The rules of literal `i` are `rules[starts[i]..starts[i + 1]]`.
    starts: Vec<u32>,
    rules: Vec<RuleId>,
}

fn pattern((id, literal): (usize, &Literal)) -> Pattern {
    let mut expression = String::new();
    for byte in &literal.bytes {
        let _ = write!(expression, "\\x{byte:02x}");
    }
    let mut flags = PatternFlags::SINGLEMATCH;
    flags.set(PatternFlags::CASELESS, literal.nocase);
    Pattern {
        expression,
        flags,
        id: Some(id),
        ext: Default::default(),
        som: None,
    }
}

impl Prefilter {
    /// Also makes `scratch` large enough for this prefilter.
    pub(super) fn new(
        literals: Literals,
        cache: &mut Cache,
        scratch: &mut Option<Scratch>,
    ) -> Result<Self, CompileError> {
        if literals.is_empty() {
            return Ok(Self::default());
        }
        let patterns: Patterns = literals.keys().enumerate().map(pattern).collect();
        let database = cache.get_or_build(&patterns, || patterns.build())?;
        match scratch {
            Some(scratch) => _ = database.realloc_scratch(scratch)?,
            None => *scratch = Some(database.alloc_scratch()?),
        }
        let first_pass = LiteralPrefilter::new(literals.keys().cloned().collect());
        let (mut starts, mut rules) = (vec![0], Vec::new());
        for sharing in literals.into_values() {
            rules.extend(sharing);
            starts.push(rules.len() as u32);
        }
        Ok(Self {
            finders: Some((first_pass, database)),
            starts,
            rules,
        })
    }

    pub fn is_empty(&self) -> bool {
        self.rules.is_empty()
    }

    /// The rules of all its literals.
    pub fn rules(&self) -> &[RuleId] {
        &self.rules
    }

    #[inline]
    fn rules_of(&self, literal: u32) -> &[RuleId] {
        let literal = literal as usize;
        &self.rules[self.starts[literal] as usize..self.starts[literal + 1] as usize]
    }

    /// Calls `found` with the rules of each literal that is in its [window](Literal::window), and
    /// perhaps of some that are elsewhere.
    #[inline]
    pub fn scan(
        &self,
        unseen: Unseen<'_>,
        scratch: Option<&Scratch>,
        mut found: impl FnMut(&[RuleId]),
    ) {
        let Some((first_pass, database)) = &self.finders else {
            return;
        };
        let mut literals = Found::new();
        if first_pass.find(unseen, &mut literals).is_some() {
            return literals.iter().for_each(|&id| found(self.rules_of(id)));
        }
        let on_match = |id: u32, _, _, _| {
            found(self.rules_of(id));
            Matching::Continue
        };
        // A scan that cannot be made rules nothing out.
        if scratch.is_none_or(|scratch| database.scan(unseen.bytes, scratch, on_match).is_err()) {
            found(&self.rules);
        }
    }
}
