//! Reads each [`Syntax`] that an application protocol can give a keyword.
//!
//! A parser puts every value that rules compare in a buffer, so each keyword becomes ordinary steps.

use weir_protocols::{Buffer, Keyword as Definition, Names, Syntax};

use super::keyword::Keyword;
use super::{file_store, hash_lists, integers};
use crate::builder::RuleBuilder;
use crate::datasets::Catalog;
use crate::error::{Parsed, fail};
use crate::value::{hex_bytes, items, negation, number, one_of, pattern_bytes, unquoted};
use crate::{Comparison, Content, Operand, Regex, Step, Subject};

const MAX_ITEMS: usize = 64;
const UUID_LEN: usize = 16;

/// Whether the keyword takes no value.
pub(super) fn is_bare(definition: &Definition) -> bool {
    matches!(
        definition.syntax,
        Syntax::Sticky | Syntax::Modifier(_) | Syntax::IsSet
    )
}

/// The modifier that a flag of `pcre` stands for.
pub(super) fn modifier_for_flag(flag: char) -> Option<&'static Definition> {
    Definition::all().find(|keyword| matches!(keyword.syntax, Syntax::Modifier(own) if own == flag))
}

/// Narrows the rule to what the keyword is for, where that is less than its buffer is.
pub(super) fn narrow<'a>(
    builder: &mut RuleBuilder<'a>,
    name: &'a str,
    definition: &Definition,
) -> Parsed<'a> {
    let Some((protocols, direction)) = definition.only else {
        return Ok(());
    };
    builder.only_among(name, protocols)?;
    builder.only(name, direction)
}

pub(super) fn apply<'a>(
    builder: &mut RuleBuilder<'a>,
    keyword @ Keyword { name, value }: Keyword<'a>,
    definition: &Definition,
    catalog: &mut Catalog<'_>,
) -> Parsed<'a> {
    narrow(builder, name, definition)?;
    let mut buffer = definition.buffer;
    let step = match definition.syntax {
        Syntax::Sticky => return builder.select(name, Subject::Buffer(buffer)),
        Syntax::Modifier(_) => return builder.move_content(name, buffer),
        Syntax::Uuid { ignored } => return uuid(builder, keyword, buffer, ignored),
        Syntax::Content => Step::Content(content(value)?),
        Syntax::Caseless => Step::Content(Content {
            nocase: true,
            ..content(value)?
        }),
        Syntax::Extension => extension(value)?,
        Syntax::Prefix if unquoted(value).is_empty() => return fail(value, "a value is missing"),
        Syntax::Prefix => prefix(unquoted(value).into()),
        Syntax::Size(forms) => {
            let mut size = value;
            if let Some((before, form)) = value.split_once(',') {
                (size, buffer) = (before, one_of(form.trim(), forms)?);
            }
            Step::Size(Comparison::parse(size)?)
        }
        Syntax::Number => compare(value)?,
        Syntax::Ranges => ranges(value)?,
        Syntax::Name(names) => one_name(value, names)?,
        Syntax::NameList(names) => name_list(value, names)?,
        Syntax::AnyBit(names) => any_bit(value, names)?,
        Syntax::Version { alias } => version(value, alias)?,
        Syntax::Integer { bits, names } => {
            let step = integers::integer(value, bits, names, buffer.is_multiple())?;
            return builder.push_apart(name, buffer, vec![step]);
        }
        Syntax::Hashes { len } => {
            return hash_lists::listed(builder, keyword, (buffer, len), catalog);
        }
        Syntax::Store => return file_store::filestore(builder, keyword, buffer),
        Syntax::Flags(names) => {
            return builder.push_apart(name, buffer, vec![integers::flags(value, names)?]);
        }
        Syntax::Attribute(names) => {
            return builder.push_apart(name, buffer, integers::attribute(value, names)?);
        }
        Syntax::Fields { usage, parse } => {
            let Some(tests) = parse(unquoted(value)) else {
                return fail(value, format!("expected {usage}"));
            };
            return builder.push_apart(name, buffer, integers::fields(&tests)?);
        }
        Syntax::IsSet => {
            return builder.push_apart(name, buffer, vec![integers::equal(u64::MAX, 1)?]);
        }
        Syntax::Ordered { usage, encode } => {
            return builder.push_apart(
                name,
                buffer,
                vec![integers::ordered(value, usage, encode)?],
            );
        }
        Syntax::Tested { usage, parse } => match parse(unquoted(value)) {
            Some(accepts) => ends_in_number(value, accepts)?,
            None => return fail(value, format!("expected {usage}")),
        },
        Syntax::Encoded { usage, encode } => {
            let Some(integer) = encode(unquoted(value)) else {
                return fail(value, format!("expected {usage}"));
            };
            return builder.push_apart(name, buffer, vec![integers::equal(u64::MAX, integer)?]);
        }
    };
    builder.push_in(name, buffer, step)
}

fn content(value: &str) -> Parsed<'_, Content> {
    let (negated, text) = negation(value);
    Ok(Content::new(pattern_bytes(unquoted(text))?, negated))
}

fn extension(value: &str) -> Parsed<'_, Step> {
    let mut content = content(value)?;
    content.bytes.insert(0, b'.');
    (content.nocase, content.at_end) = (true, true);
    Ok(Step::Content(content))
}

fn prefix(bytes: Vec<u8>) -> Step {
    let span = Some(Operand::Fixed(bytes.len() as i64));
    Step::Content(Content {
        span,
        ..Content::new(bytes, false)
    })
}

fn regex(pattern: &str) -> Option<Step> {
    Some(Step::Regex {
        regex: Regex::new(pattern, "").ok()?,
        relative: false,
        negated: false,
    })
}

/// A step for a buffer that ends in a 16-bit number, which `accepts` must accept.
fn ends_in_number<'a>(at: &'a str, accepts: impl Fn(u16) -> bool) -> Parsed<'a, Step> {
    let mut choices = Vec::new();
    for high in 0..=u8::MAX {
        let lows: Vec<u8> = (0..=u8::MAX)
            .filter(|&low| accepts(u16::from_be_bytes([high, low])))
            .collect();
        let runs = lows.chunk_by(|low, next| low + 1 == *next);
        let class: String = runs
            .map(|run| format!(r"\x{:02x}-\x{:02x}", run[0], run[run.len() - 1]))
            .collect();
        match choices.last_mut() {
            Some((_, last, same)) if *same == class => *last = high,
            _ => choices.push((high, high, class)),
        }
    }
    choices.retain(|(.., class)| !class.is_empty());
    if choices.is_empty() {
        return fail(at, "no value can pass this");
    }
    let choices: Vec<_> = choices
        .iter()
        .map(|(first, last, class)| format!(r"[\x{first:02x}-\x{last:02x}][{class}]"))
        .collect();
    let pattern = format!(r"(?:{})\z", choices.join("|"));
    regex(&pattern).map_or_else(|| fail(at, "this list is too long"), Ok)
}

fn list<'a, T>(text: &'a str, item: impl Fn(&'a str) -> Parsed<'a, T>) -> Parsed<'a, Vec<T>> {
    match items(text).nth(MAX_ITEMS) {
        Some(extra) => fail(extra, format!("a list can have {MAX_ITEMS} items")),
        None => items(text).map(item).collect(),
    }
}

fn compare(value: &str) -> Parsed<'_, Step> {
    let comparison = Comparison::parse(unquoted(value))?;
    ends_in_number(value, |found| comparison.holds(found.into()))
}

fn ranges(value: &str) -> Parsed<'_, Step> {
    let ranges = list(unquoted(value), |item| {
        let (low, high) = item.split_once('-').unwrap_or((item, item));
        Ok(number::<u16>(low)?..=number(high)?)
    })?;
    ends_in_number(value, |found| {
        ranges.iter().any(|range| range.contains(&found))
    })
}

fn one_name(value: &str, Names { numbers, canonical }: Names) -> Parsed<'_, Step> {
    let wanted = match unquoted(value) {
        hex if hex.starts_with("0x") => number(hex)?,
        text => one_of(text, numbers)?,
    };
    ends_in_number(value, |found| found == wanted || canonical(found) == wanted)
}

fn name_list(value: &str, Names { numbers, canonical }: Names) -> Parsed<'_, Step> {
    let negated = negation(value).0;
    let listed = list(value, |item| match negation(item) {
        (this, word) if negated || !this => one_of(word, numbers),
        _ => fail(item, "a `!` before the first item negates the whole list"),
    })?;
    ends_in_number(value, |found| listed.contains(&canonical(found)) != negated)
}

fn any_bit<'a>(value: &'a str, names: &[(&str, u16)]) -> Parsed<'a, Step> {
    let (mut set, mut clear) = (0, 0);
    for item in unquoted(value).split([',', '|']) {
        match negation(item.trim()) {
            (false, name) => set |= one_of(name, names)?,
            (true, name) => clear |= one_of(name, names)?,
        }
    }
    ends_in_number(value, |found| found & set != 0 || !found & clear != 0)
}

fn uuid<'a>(
    builder: &mut RuleBuilder<'a>,
    Keyword { name, value }: Keyword<'a>,
    buffer: Buffer,
    ignored: &[&str],
) -> Parsed<'a> {
    let mut parts = items(unquoted(value)).filter(|part| !ignored.contains(part));
    let text = parts.next().unwrap_or(value);
    let Some(uuid) = hex_bytes(&text.replace('-', ""))
        .ok()
        .filter(|uuid| uuid.len() == UUID_LEN)
    else {
        return fail(
            text,
            "expected a UUID, such as 367abb81-9844-35f1-ad32-98f038001003",
        );
    };
    builder.push_in(name, buffer, prefix(uuid))?;
    parts.try_for_each(|part| builder.push_in(name, buffer, compare(part)?))
}

fn version<'a>(value: &'a str, (alias, versions): (&str, &str)) -> Parsed<'a, Step> {
    let is_dotted = |text: &str| {
        text.bytes()
            .all(|byte| byte.is_ascii_digit() || byte == b'.')
    };
    let pattern = match unquoted(value) {
        text if text == alias => format!(r"^(?:{versions})\z"),
        text if is_dotted(text) => format!(r"^\Q{text}\E\z"),
        text => {
            return fail(
                text,
                format!("expected a version such as 2.0, or `{alias}`"),
            );
        }
    };
    regex(&pattern).map_or_else(|| fail(value, "this version is too long"), Ok)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_numbers_step_matches_exactly_the_numbers_that_are_accepted() {
        let tests: [fn(u16) -> bool; 3] = [
            |n| n == 10,
            |n| n != 0x0303,
            |n| (250..=1030).contains(&n) || n == u16::MAX,
        ];
        for accepts in tests {
            let Ok(Step::Regex { regex, .. }) = ends_in_number("", accepts) else {
                panic!("no step")
            };
            for number in 0..=u16::MAX {
                let found = regex.find(&u32::from(number).to_be_bytes(), 0).unwrap();
                assert_eq!(found.is_some(), accepts(number), "{number}");
            }
        }
        assert!(ends_in_number("", |_| false).is_err());
    }
}
