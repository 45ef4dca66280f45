//! Keywords that describe a rule and take no part in matching.

use weir_protocols::EveFormat;

use super::keyword::Keyword;
use crate::End;
use crate::builder::RuleBuilder;
use crate::classification::severity;
use crate::error::{Parsed, fail};
use crate::value::{items, number, one_of, quoted, setting};

pub(super) fn msg<'a>(builder: &mut RuleBuilder<'a>, keyword: Keyword<'a>) -> Parsed<'a> {
    let (mut message, mut escaped) = (String::new(), false);
    for c in quoted(keyword.value)?.chars() {
        escaped = c == '\\' && !escaped;
        message.extend((!escaped).then_some(c));
    }
    builder.signature.message = message.into();
    Ok(())
}

pub(super) fn sid<'a>(
    builder: &mut RuleBuilder<'a>,
    Keyword { name, value }: Keyword<'a>,
) -> Parsed<'a> {
    match (
        std::mem::replace(&mut builder.signature.sid, number(value)?),
        builder.signature.sid,
    ) {
        (_, 0) => fail(value, "a `sid` cannot be 0"),
        (0, _) => Ok(()),
        _ => fail(name, "the rule already has a `sid`"),
    }
}

pub(super) fn classtype<'a>(builder: &mut RuleBuilder<'a>, keyword: Keyword<'a>) -> Parsed<'a> {
    builder.classtype = Some(keyword.value);
    Ok(())
}

pub(super) fn priority<'a>(builder: &mut RuleBuilder<'a>, keyword: Keyword<'a>) -> Parsed<'a> {
    builder.signature.severity = severity(keyword.value)?;
    match builder.signature.severity {
        0 => fail(keyword.value, "priorities start at 1"),
        _ => Ok(()),
    }
}

pub(super) fn metadata<'a>(builder: &mut RuleBuilder<'a>, keyword: Keyword<'a>) -> Parsed<'a> {
    let metadata = &mut builder.signature.metadata;
    metadata.extend((!metadata.is_empty()).then_some(','));
    metadata.push_str(keyword.value);
    Ok(())
}

pub(super) fn target<'a>(builder: &mut RuleBuilder<'a>, keyword: Keyword<'a>) -> Parsed<'a> {
    let ends = [("src_ip", End::Source), ("dest_ip", End::Destination)];
    builder.signature.target = Some(one_of(keyword.value, &ends)?);
    Ok(())
}

pub(super) fn requires(value: &str, format: EveFormat, is_keyword: fn(&str) -> bool) -> Parsed<'_> {
    let version = match format {
        EveFormat::V7 => [7, 0, 10],
        EveFormat::V8 => [8, 0, 9],
    };
    for item in items(value) {
        let met = match item.strip_prefix("version").ok_or(setting(item)) {
            Ok(ranges) => ranges.split('|').any(|range| is_within(version, range)),
            Err(("keyword", name)) => is_keyword(name),
            Err(("feature", name)) => {
                matches!(name, "ja3" | "ja4") && is_keyword(&format!("{name}.hash"))
            }
            Err(_) => false,
        };
        if !met {
            return fail(item, format!("the rule requires {item}"));
        }
    }
    Ok(())
}

/// Whether every bound of a range such as `>= 7.0.3 < 8` holds.
fn is_within(ours: [u32; 3], range: &str) -> bool {
    let is_operator = |c| matches!(c, '<' | '>' | '=');
    let operators = range
        .split(|c| !is_operator(c))
        .filter(|part| !part.is_empty());
    let versions = range
        .split(is_operator)
        .map(str::trim)
        .filter(|part| !part.is_empty());
    operators.zip(versions).all(|(operator, version)| {
        let mut parts = version
            .split('.')
            .map(|part| part.parse().unwrap_or(u32::MAX));
        match ours.cmp(&std::array::from_fn(|_| parts.next().unwrap_or(0))) {
            std::cmp::Ordering::Less => operator.contains('<'),
            std::cmp::Ordering::Equal => operator.contains('='),
            std::cmp::Ordering::Greater => operator.contains('>'),
        }
    })
}
