//! A row, as its columns by name.
//!
//! A server leaves out the columns that have their default, and an older schema lacks some, so
//! every reader takes an absent column for an empty one. It does so with one of another type too.

use std::collections::BTreeMap;

use uuid::Uuid;

use crate::{Atom, Datum};

/// Some columns of a row.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Row(pub BTreeMap<&'static str, Datum>);

impl Row {
    /// The members of a set.
    pub fn atoms(&self, column: &str) -> impl Iterator<Item = &Atom> + use<'_> {
        let atoms = match self.0.get(column) {
            Some(Datum::Set(atoms)) => Some(atoms),
            _ => None,
        };
        atoms.into_iter().flatten()
    }

    /// The pairs of a map.
    pub fn pairs(&self, column: &str) -> impl Iterator<Item = (&Atom, &Atom)> + use<'_> {
        self.map(column).into_iter().flatten()
    }

    /// A string, or `""`.
    pub fn text(&self, column: &str) -> &str {
        self.texts(column).next().unwrap_or_default()
    }

    /// A set of strings.
    pub fn texts(&self, column: &str) -> impl Iterator<Item = &str> + use<'_> {
        self.atoms(column).filter_map(Atom::as_str)
    }

    /// An integer. One that must be there is `None` when it is zero, since that is its default.
    pub fn integer(&self, column: &str) -> Option<i64> {
        self.integers(column).next()
    }

    /// A set of integers.
    pub fn integers(&self, column: &str) -> impl Iterator<Item = i64> + use<'_> {
        self.atoms(column).filter_map(Atom::as_integer)
    }

    /// A boolean. One that must be there may be `None` when it is false.
    pub fn boolean(&self, column: &str) -> Option<bool> {
        (self.atoms(column).next()).map(|atom| *atom == Atom::Boolean(true))
    }

    /// A set of references.
    pub fn uuids(&self, column: &str) -> impl Iterator<Item = Uuid> + use<'_> {
        self.atoms(column).filter_map(Atom::as_uuid)
    }

    /// Whether a set has that member.
    pub fn contains(&self, column: &str, atom: impl Into<Atom>) -> bool {
        matches!(self.0.get(column), Some(Datum::Set(atoms)) if atoms.contains(&atom.into()))
    }

    /// The value of `key` in a map of strings.
    pub fn value(&self, column: &str, key: &str) -> Option<&str> {
        self.map(column)?.get(&key.into())?.as_str()
    }

    /// A map of strings.
    pub fn values(&self, column: &str) -> impl Iterator<Item = (&str, &str)> + use<'_> {
        (self.pairs(column)).filter_map(|(key, value)| key.as_str().zip(value.as_str()))
    }

    /// Whether a column holds anything but nothing, zero, false or `""`.
    pub fn is_set(&self, column: &str) -> bool {
        let is_default = |atom: &Atom| {
            matches!(atom, Atom::Integer(0) | Atom::Boolean(false)) || atom.as_str() == Some("")
        };
        self.pairs(column).next().is_some() || !self.atoms(column).all(is_default)
    }

    fn map(&self, column: &str) -> Option<&BTreeMap<Atom, Atom>> {
        match self.0.get(column)? {
            Datum::Map(pairs) => Some(pairs),
            Datum::Set(_) => None,
        }
    }
}

impl<const N: usize> From<[(&'static str, Datum); N]> for Row {
    fn from(columns: [(&'static str, Datum); N]) -> Self {
        Self(columns.into())
    }
}
