//! The value of one column, and its spelling in JSON.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};
use uuid::Uuid;

use crate::Error;

/// A member of a set, or a key or value of a map.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Atom {
    /// A whole number.
    Integer(i64),
    /// The bits of an `f64`, which give it an order.
    Real(u64),
    /// True or false.
    Boolean(bool),
    /// Any text.
    String(String),
    /// A reference to a row.
    Uuid(Uuid),
}

/// What a column holds. A single value is a set of one, and an absent one is an empty set.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Datum {
    /// Atoms of one type.
    Set(BTreeSet<Atom>),
    /// Pairs of atoms.
    Map(BTreeMap<Atom, Atom>),
}

impl Atom {
    /// `None` for another type.
    pub fn as_str(&self) -> Option<&str> {
        match self {
            Self::String(text) => Some(text),
            _ => None,
        }
    }

    /// `None` for another type.
    pub fn as_integer(&self) -> Option<i64> {
        match self {
            Self::Integer(number) => Some(*number),
            _ => None,
        }
    }

    /// `None` for another type.
    pub fn as_uuid(&self) -> Option<Uuid> {
        match self {
            Self::Uuid(uuid) => Some(*uuid),
            _ => None,
        }
    }

    fn parse(json: &Value) -> Result<Self, Error> {
        let atom = match json {
            Value::Bool(truth) => Some(Self::Boolean(*truth)),
            Value::Number(number) => (number.as_i64().map(Self::Integer))
                .or_else(|| Some(Self::Real(number.as_f64()?.to_bits()))),
            Value::String(text) => Some(text.as_str().into()),
            _ => tagged(json, "uuid").and_then(|it| it.as_str()?.parse().ok().map(Self::Uuid)),
        };
        atom.ok_or_else(|| Error::unexpected("an atom", json))
    }

    pub(crate) fn to_json(&self) -> Value {
        match self {
            Self::Integer(number) => json!(number),
            Self::Real(bits) => json!(f64::from_bits(*bits)),
            Self::Boolean(truth) => json!(truth),
            Self::String(text) => json!(text),
            Self::Uuid(uuid) => json!(["uuid", uuid.to_string()]),
        }
    }
}

impl Datum {
    /// A single value.
    pub fn one(atom: impl Into<Atom>) -> Self {
        Self::set([atom])
    }

    /// A set, or from an `Option` a value that may be absent.
    pub fn set(atoms: impl IntoIterator<Item = impl Into<Atom>>) -> Self {
        Self::Set(atoms.into_iter().map(Into::into).collect())
    }

    /// A map.
    pub fn map(pairs: impl IntoIterator<Item = (impl Into<Atom>, impl Into<Atom>)>) -> Self {
        let pairs = pairs.into_iter();
        Self::Map(pairs.map(|(k, v)| (k.into(), v.into())).collect())
    }

    pub(crate) fn parse(json: &Value) -> Result<Self, Error> {
        let pair = |json: &Value| match json.as_array().map(Vec::as_slice) {
            Some([key, value]) => Ok((Atom::parse(key)?, Atom::parse(value)?)),
            _ => Err(Error::unexpected("a pair", json)),
        };
        let members = |tag| tagged(json, tag).and_then(Value::as_array);
        Ok(match (members("set"), members("map")) {
            (Some(atoms), _) => Self::Set(atoms.iter().map(Atom::parse).collect::<Result<_, _>>()?),
            (_, Some(pairs)) => Self::Map(pairs.iter().map(pair).collect::<Result<_, _>>()?),
            _ => Self::one(Atom::parse(json)?),
        })
    }

    pub(crate) fn to_json(&self) -> Value {
        let (tag, members): (_, Value) = match self {
            Self::Set(atoms) => ("set", atoms.iter().map(Atom::to_json).collect()),
            Self::Map(pairs) => {
                let pair = |(k, v): (&Atom, &Atom)| Value::from(vec![k.to_json(), v.to_json()]);
                ("map", pairs.iter().map(pair).collect())
            }
        };
        vec![tag.into(), members].into()
    }

    /// Each member of `difference` that is here already leaves, and each other one comes in.
    pub(crate) fn toggle(&mut self, difference: &Self) {
        match (self, difference) {
            (Self::Set(atoms), Self::Set(toggled)) => {
                for atom in toggled {
                    if !atoms.remove(atom) {
                        atoms.insert(atom.clone());
                    }
                }
            }
            (Self::Map(pairs), Self::Map(toggled)) => {
                for (key, value) in toggled {
                    match pairs.entry(key.clone()) {
                        Entry::Occupied(pair) if pair.get() == value => drop(pair.remove()),
                        entry => *entry.or_insert(Atom::Integer(0)) = value.clone(),
                    }
                }
            }
            (other, _) => *other = difference.clone(),
        }
    }
}

/// The second of `[tag, value]`.
fn tagged<'a>(json: &'a Value, tag: &str) -> Option<&'a Value> {
    match json.as_array()?.as_slice() {
        [first, value] if first == tag => Some(value),
        _ => None,
    }
}

macro_rules! atom_from {
    ($($source:ty => $variant:ident),*) => {$(
        impl From<$source> for Atom {
            fn from(value: $source) -> Self {
                Self::$variant(value.into())
            }
        }
    )*};
}
atom_from!(i64 => Integer, bool => Boolean, &str => String, String => String, Uuid => Uuid);
