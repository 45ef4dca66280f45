//! The `filestore` keyword.

use weir_protocols::Buffer;
use weir_stream::Direction::{self, ToClient, ToServer};

use super::integers;
use super::keyword::Keyword;
use crate::Effect;
use crate::builder::RuleBuilder;
use crate::error::{Parsed, fail};
use crate::value::{items, one_of};

/// Which directions' files are stored. Without any, that of the match is meant.
const DIRECTIONS: &[(&str, &[Direction])] = &[
    ("request", &[ToServer]),
    ("to_server", &[ToServer]),
    ("response", &[ToClient]),
    ("to_client", &[ToClient]),
    ("both", &Direction::BOTH),
];
/// Whether the connection's later files are stored too.
const SCOPES: &[(&str, bool)] = &[
    ("file", false),
    ("tx", false),
    ("ssn", true),
    ("flow", true),
];

/// The rule matches once its transaction has a file.
pub(super) fn filestore<'a>(
    builder: &mut RuleBuilder<'a>,
    Keyword { name, value }: Keyword<'a>,
    buffer: Buffer,
) -> Parsed<'a> {
    let mut words = items(value).filter(|word| !word.is_empty());
    let directions = words.next().map(|word| one_of(word, DIRECTIONS));
    let scope = words.next().map(|word| one_of(word, SCOPES));
    if let Some(extra) = words.next() {
        return fail(extra, "expected only a direction and a scope");
    }
    builder.effects.push(Effect::StoreFiles {
        directions: directions.transpose()?.unwrap_or_default(),
        of_connection: scope.transpose()?.unwrap_or(false),
    });
    builder.push_apart(name, buffer, vec![integers::equal(0, 0)?])
}
