//! What protocols call their numbers, in rules and in records.

use crate::json::Value;

/// Each name, with its number.
pub(crate) type Table = &'static [(&'static str, u64)];

pub(crate) fn name_of(table: Table, number: impl Into<u64>) -> Option<&'static str> {
    let number = number.into();
    Some(table.iter().find(|entry| entry.1 == number)?.0)
}

/// The names of the bits that are set in `bits`.
pub(crate) fn names_of_bits(table: Table, bits: impl Into<u64>) -> Vec<&'static str> {
    let bits = bits.into();
    let set = table.iter().filter(|entry| bits & entry.1 == entry.1);
    set.map(|entry| entry.0).collect()
}

/// Its name, or else its digits.
pub(crate) fn name_or_number(table: Table, number: impl Into<u64>) -> Value {
    let number = number.into();
    name_of(table, number).map_or_else(|| number.to_string().into(), Value::from)
}

/// Its name, or else `kind(number)`.
pub(crate) fn name_or_kind(table: Table, kind: &str, number: impl Into<u64>) -> Value {
    let number = number.into();
    name_of(table, number).map_or_else(|| format!("{kind}({number})").into(), Value::from)
}

/// Its name, or else `unknown-` and the number.
pub(crate) fn name_or_unknown(table: Table, number: impl Into<u64>) -> Value {
    let number = number.into();
    name_of(table, number).map_or_else(|| format!("unknown-{number}").into(), Value::from)
}
