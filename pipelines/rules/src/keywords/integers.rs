//! Suricata's syntaxes for integers: comparisons, masks, names and flags.

use weir_protocols::FieldTest;

use crate::error::{Parsed, fail};
use crate::value::{items, negation, number, one_of, unquoted};
use crate::{Comparison, Instances, Step};

type Names = [(&'static str, u64)];

const LOW_HALF: u64 = u32::MAX as u64;

fn step(mask: u64, comparison: Comparison) -> Step {
    Step::Integer {
        mask,
        comparison,
        instances: Instances::Any,
    }
}

pub(super) fn equal(mask: u64, value: u64) -> Parsed<'static, Step> {
    Ok(step(mask, Comparison::with_operator("=", value)?))
}

pub(super) fn fields(tests: &[FieldTest]) -> Parsed<'static, Vec<Step>> {
    let mut steps = Vec::new();
    for test in tests {
        for (operator, &bound) in [(">=", test.range().start()), ("<=", test.range().end())] {
            steps.push(step(
                test.mask(),
                Comparison::with_operator(operator, bound)?,
            ));
        }
    }
    Ok(steps)
}

fn test<'a>(text: &'a str, bits: u32, names: &Names) -> Parsed<'a, Comparison> {
    let (negated, word) = negation(text);
    let is_listed = names.iter().any(|name| name.0.eq_ignore_ascii_case(word));
    let comparison = if is_listed || !names.is_empty() && word.starts_with(char::is_alphabetic) {
        Comparison::with_operator(if negated { "!" } else { "=" }, one_of(word, names)?)?
    } else {
        Comparison::parse(text)?
    };
    let ((least, most), largest) = (comparison.bounds(), u64::MAX >> (u64::BITS - bits));
    match least <= largest && (most <= largest || most == u64::MAX) {
        true => Ok(comparison),
        false => fail(text, format!("this value has only {bits} bits")),
    }
}

pub(super) fn integer<'a>(
    value: &'a str,
    bits: u32,
    names: &Names,
    is_multiple: bool,
) -> Parsed<'a, Step> {
    let value = unquoted(value);
    let (text, which) = (value.split_once(',').filter(|_| is_multiple)).unwrap_or((value, "any"));
    let comparison = test(text.trim(), bits, names)?;
    Ok(Step::Integer {
        mask: u64::MAX,
        comparison,
        instances: match which.trim() {
            "any" => Instances::Any,
            "all" => Instances::All,
            index => Instances::At(number(index)?),
        },
    })
}

pub(super) fn flags<'a>(value: &'a str, names: &Names) -> Parsed<'a, Step> {
    let value = unquoted(value);
    if !negation(value).1.starts_with(char::is_alphabetic) {
        return integer(value, u64::BITS, &[], false);
    }
    let (mut mask, mut set) = (0, 0);
    for item in items(value) {
        let (negated, name) = negation(item);
        let bit = one_of(name, names)?;
        if mask & bit != 0 {
            return fail(item, format!("`{name}` is named twice"));
        }
        mask |= bit;
        set |= if negated { 0 } else { bit };
    }
    equal(mask, set)
}

pub(super) fn attribute<'a>(value: &'a str, names: &Names) -> Parsed<'a, Vec<Step>> {
    let value = unquoted(value);
    let end = value.find(['<', '>', '=', '!', ' ']);
    let (name, rest) = value.split_at(end.unwrap_or(value.len()));
    let mut steps = vec![equal(!LOW_HALF, one_of(name, names)? << 32)?];
    if !rest.is_empty() {
        steps.push(step(LOW_HALF, test(rest.trim(), 32, &[])?));
    }
    Ok(steps)
}

/// A comparison of texts that `encode` turns into integers.
pub(super) fn ordered<'a>(
    value: &'a str,
    usage: &str,
    encode: fn(&str) -> Option<u64>,
) -> Parsed<'a, Step> {
    let integer = |text: &'a str| {
        encode(text.trim()).map_or_else(|| fail(text, format!("expected {usage}")), Ok)
    };
    let value = unquoted(value);
    let comparison = match value.split_once("<>") {
        Some((low, high)) => Comparison::between(value, Some(integer(low)?), Some(integer(high)?))?,
        None => {
            let text = value.trim_start_matches(['<', '>', '=', '!']);
            Comparison::with_operator(&value[..value.len() - text.len()], integer(text)?)?
        }
    };
    Ok(step(u64::MAX, comparison))
}

#[cfg(test)]
mod tests {
    use super::*;

    const NAMES: &Names = &[("one", 1), ("two", 2), ("4way", 4)];

    fn passes(step: &Step, value: u64) -> bool {
        matches!(step, Step::Integer { mask, comparison, .. } if comparison.holds(value & mask))
    }

    fn passing(step: Parsed<'_, Step>) -> Vec<u64> {
        let step = step.unwrap();
        (0..8).filter(|&value| passes(&step, value)).collect()
    }

    #[test]
    fn an_integer_is_compared_masked_or_named() {
        let of = |text| integer(text, 8, NAMES, false);
        assert_eq!(passing(of("2-5")), [3, 4]);
        assert_eq!(passing(of("&0x6=2")), [2, 3]);
        assert_eq!(passing(of("&6!=0")), [2, 3, 4, 5, 6, 7]);
        assert_eq!(passing(of("4WAY")), [4]);
        assert_eq!(passing(of("!two")), [0, 1, 3, 4, 5, 6, 7]);
        for bad in ["256", ">255", "three", "1,all", ""] {
            assert!(of(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn texts_are_compared_as_the_integers_that_they_stand_for() {
        let of = |text| {
            ordered(text, "a word", |word| {
                Some(word.len() as u64).filter(|&len| len > 0)
            })
        };
        assert_eq!(passing(of("<a-b")), [0, 1, 2]);
        assert_eq!(passing(of("ab <> abcd")), [2, 3, 4]);
        assert!(of(">").is_err() && of("abc<>a").is_err());
    }

    #[test]
    fn every_flag_that_is_named_must_be_as_it_says() {
        assert_eq!(passing(flags("one, !two", NAMES)), [1, 5]);
        assert_eq!(passing(flags(">5", NAMES)), [6, 7]);
        assert!(flags("one,!one", NAMES).is_err());
    }

    #[test]
    fn an_attribute_has_a_key_and_a_value() {
        let steps = attribute("two>5", NAMES).unwrap();
        let holds = |key: u64, value| steps.iter().all(|step| passes(step, key << 32 | value));
        assert!(holds(2, 6) && !holds(2, 5) && !holds(1, 6));
    }
}
