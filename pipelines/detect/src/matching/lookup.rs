//! Looks a buffer up in a set.
//!
//! A search may be tried many times, and its rule may yet fail. So it only reads the set, and notes
//! the changes that are to be made once the whole rule has matched.

use std::sync::Arc;

use weir_rules::{Lookup, SetCommand};

/// No domain is longer, which bounds the cost of a name with many dots.
const MAX_DOMAIN_LEN: usize = 256;

/// What of `bytes` makes the lookup pass, if it does.
pub(super) fn passing_value<'b>(lookup: &Lookup, bytes: &'b [u8]) -> Option<&'b [u8]> {
    let parents = (bytes.len().saturating_sub(MAX_DOMAIN_LEN).max(1)..bytes.len())
        .take_while(|_| lookup.subdomains)
        .filter(|&at| bytes[at] == b'.')
        .map(|at| &bytes[at..]);
    let mut values = std::iter::once(bytes).chain(parents);
    let found = values.find_map(|value| Some((value, lookup.set.score(value)?)));
    match (lookup.command, found) {
        (SetCommand::IsSet | SetCommand::Unset, Some((value, _))) => Some(value),
        (SetCommand::Score(test), Some((value, score))) if test.holds(score.into()) => Some(value),
        (SetCommand::IsNotSet, None) => Some(bytes),
        (SetCommand::Set, None) if lookup.set.admits(bytes) => Some(bytes),
        _ => None,
    }
}

/// The lookups of one rule that have more to do if it matches, each with its value.
#[derive(Default)]
pub(crate) struct Lookups(Vec<(Lookup, Vec<u8>)>);

impl Lookups {
    pub(super) fn note(&mut self, lookup: &Lookup, value: &[u8]) {
        let changes = matches!(lookup.command, SetCommand::Set | SetCommand::Unset);
        if (changes || lookup.context_key.is_some()) && !self.0.iter().any(|it| it.0 == *lookup) {
            self.0.push((lookup.clone(), value.to_vec()));
        }
    }

    /// Changes the sets. Returns false if one is full, or another worker has been first.
    #[inline]
    pub fn commit(&self) -> bool {
        self.0.iter().all(|(lookup, value)| match lookup.command {
            SetCommand::Set => lookup.set.insert(value, 0) == Ok(true),
            SetCommand::Unset => lookup.set.remove(value),
            _ => true,
        })
    }

    /// The JSON objects of the entries that were found, each under its rule's `context_key`.
    pub fn contexts(&self) -> Vec<(Arc<str>, Box<str>)> {
        let context = |(lookup, value): &(Lookup, Vec<u8>)| {
            Some((lookup.context_key.clone()?, lookup.set.context(value)?))
        };
        self.0.iter().filter_map(context).collect()
    }
}
