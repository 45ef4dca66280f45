//! The small syntaxes that many keywords share: numbers, comparisons, lists and quoted strings.

use std::hash::{Hash, Hasher};

use weir_protocols::AppProto;

use crate::error::{ParseError, Parsed, fail};

/// A test of a number, such as `>100` or `5<>10`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Comparison {
    /// The bits of the number that count.
    mask: u64,
    least: u64,
    most: u64,
    negated: bool,
}

/// Saved connections name their rules by a hash, so that of a comparison without a mask has none in it.
impl Hash for Comparison {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.least, self.most, self.negated).hash(state);
        if self.mask != u64::MAX {
            self.mask.hash(state);
        }
    }
}

impl Comparison {
    /// Whether `value` passes.
    #[inline]
    pub fn holds(self, value: u64) -> bool {
        (self.least..=self.most).contains(&(value & self.mask)) != self.negated
    }

    /// The numbers that pass lie in this range.
    pub fn bounds(self) -> (u64, u64) {
        match self.negated || self.mask != u64::MAX {
            true => (0, u64::MAX),
            false => (self.least, self.most),
        }
    }

    /// `N`, an operator and `N`, `&MASK=N` or `&MASK!=N`, or the range `N<>M` or `N-M`, which excludes
    /// both ends and which `!` can negate.
    pub(crate) fn parse(text: &str) -> Parsed<'_, Self> {
        if let Some((mask, value)) = text.strip_prefix('&').and_then(|it| it.split_once('=')) {
            let (mask, operator) = mask.strip_suffix('!').map_or((mask, "="), |it| (it, "!="));
            return Ok(Self {
                mask: number(mask)?,
                ..Self::with_operator(operator, number(value)?)?
            });
        }
        if let Some((low, high)) = text.split_once("<>").or_else(|| text.split_once('-')) {
            let (negated, low) = negation(low);
            let range = Self::between(text, size(low)?.checked_add(1), size(high)?.checked_sub(1));
            return range.map(|range| Self { negated, ..range });
        }
        let digits = text.trim_start_matches(['<', '>', '=', '!']);
        Self::with_operator(&text[..text.len() - digits.len()], size(digits)?)
    }

    pub(crate) fn with_operator(operator: &str, value: u64) -> Parsed<'_, Self> {
        let (least, most) = match operator {
            "" | "=" | "==" | "!" | "!=" => (Some(value), Some(value)),
            "<" => (Some(0), value.checked_sub(1)),
            "<=" => (Some(0), Some(value)),
            ">" => (value.checked_add(1), Some(u64::MAX)),
            ">=" => (Some(value), Some(u64::MAX)),
            _ => return fail(operator, format!("`{operator}` is not a comparison")),
        };
        Ok(Self {
            negated: operator.starts_with('!'),
            ..Self::between(operator, least, most)?
        })
    }

    pub(crate) fn between(at: &str, least: Option<u64>, most: Option<u64>) -> Parsed<'_, Self> {
        match least.zip(most) {
            Some((least, most)) if least <= most => Ok(Self {
                mask: u64::MAX,
                least,
                most,
                negated: false,
            }),
            _ => fail(at, "no number passes this comparison"),
        }
    }
}

/// A decimal or `0x` number that fits in `T`.
pub(crate) fn number<T: TryFrom<i128>>(text: &str) -> Parsed<'_, T> {
    let digits = unquoted(text.trim());
    let value = match digits.strip_prefix("0x").or(digits.strip_prefix("0X")) {
        Some(hex) => i128::from_str_radix(hex, 16),
        None => digits.parse(),
    };
    match value.map(T::try_from) {
        Ok(Ok(value)) => Ok(value),
        Ok(Err(_)) => fail(text, format!("{digits} is out of range")),
        Err(_) if digits.is_empty() => fail(text, "a number is missing"),
        Err(_) => fail(text, format!("`{digits}` is not a number")),
    }
}

/// A number, perhaps of `kb`, `mb` or `gb`.
pub(crate) fn size(text: &str) -> Parsed<'_, u64> {
    let digits = text.trim_end_matches(|c: char| c.is_ascii_alphabetic() || c == ' ');
    let shift = match text[digits.len()..].trim().to_ascii_lowercase().as_str() {
        "kb" | "kib" => 10,
        "mb" | "mib" => 20,
        "gb" | "gib" => 30,
        _ => return number(text),
    };
    Ok(u64::from(number::<u32>(digits)?) << shift)
}

/// The value of a number that C would read as octal.
pub(crate) fn octal(text: &str) -> Option<i64> {
    let digits = text.strip_prefix('-').unwrap_or(text);
    i64::from_str_radix(text, 8)
        .ok()
        .filter(|_| digits.starts_with('0'))
}

/// The meaning of `word` in `choices`, whatever its case.
pub(crate) fn one_of<'a, T: Copy>(word: &'a str, choices: &[(&str, T)]) -> Parsed<'a, T> {
    match choices.iter().find(|c| c.0.eq_ignore_ascii_case(word)) {
        Some(&(_, meaning)) => Ok(meaning),
        None => {
            let names: Vec<_> = choices.iter().map(|choice| choice.0).collect();
            Err(unexpected(word).with_help(format!("write one of: {}", names.join(", "))))
        }
    }
}

/// The protocols that go by `name` in a rule.
pub(crate) fn applications(name: &str) -> Parsed<'_, &'static [AppProto]> {
    AppProto::named(&name.to_ascii_lowercase())
        .ok_or_else(|| ParseError::new(name, format!("the protocol `{name}` is not supported")))
}

pub(crate) fn unexpected(word: &str) -> ParseError<'_> {
    match word {
        "" => ParseError::new(word, "a value is missing"),
        _ => ParseError::new(word, format!("`{word}` is not understood here")),
    }
}

/// The trimmed items between commas.
pub(crate) fn items(text: &str) -> impl Iterator<Item = &str> {
    text.split(',').map(str::trim)
}

/// The first `N` items, which must be there, and the others.
pub(crate) fn leading_items<'a, const N: usize>(
    text: &'a str,
    usage: &str,
) -> Parsed<'a, ([&'a str; N], Vec<&'a str>)> {
    let all: Vec<_> = items(text).collect();
    match all.split_first_chunk() {
        Some((first, rest)) => Ok((*first, rest.to_vec())),
        None => Err(ParseError::new(text, "too few values").with_help(format!("write {usage}"))),
    }
}

/// An item such as `count 5`, as its first word and the rest.
pub(crate) fn setting(item: &str) -> (&str, &str) {
    let (name, value) = item.split_at(item.find(char::is_whitespace).unwrap_or(item.len()));
    (name, value.trim())
}

/// Whether `text` starts with `!`, and what follows.
pub(crate) fn negation(text: &str) -> (bool, &str) {
    match text.strip_prefix('!') {
        Some(rest) => (true, rest.trim_start()),
        None => (false, text),
    }
}

/// `text` without its quotes, if it has them.
pub(crate) fn unquoted(text: &str) -> &str {
    quoted(text).unwrap_or(text)
}

/// What stands between the quotes, with its escapes as they are.
pub(crate) fn quoted(text: &str) -> Parsed<'_, &str> {
    match text.strip_prefix('"').map(|rest| rest.strip_suffix('"')) {
        Some(Some(inner)) => Ok(inner),
        Some(None) => Err(ParseError::new(text, "the closing quote is missing")
            .with_help("end each option with `;`, and write `\\;` for one inside quotes")),
        None => fail(text, "this value must be in double quotes"),
    }
}

/// The bytes of a `content`: text, escapes and `|hex|`.
pub(crate) fn pattern_bytes(text: &str) -> Parsed<'_, Vec<u8>> {
    let mut bytes = Vec::with_capacity(text.len());
    let mut rest = text;
    while let Some(special) = rest.find(['|', '\\', '"']) {
        bytes.extend_from_slice(&rest.as_bytes()[..special]);
        let (mark, after) = rest[special..].split_at(1);
        rest = match (mark, after.bytes().next()) {
            ("|", _) => {
                let Some((hex, after)) = after.split_once('|') else {
                    return fail(&rest[special..], "the closing `|` is missing");
                };
                bytes.extend(hex_bytes(hex)?);
                after
            }
            ("\\", Some(escaped @ (b':' | b';' | b'\\' | b'"' | b'|'))) => {
                bytes.push(escaped);
                &after[1..]
            }
            _ => {
                return Err(ParseError::new(mark, format!("`{mark}` must be escaped"))
                    .with_help(format!("write `\\{mark}`")));
            }
        };
    }
    bytes.extend_from_slice(rest.as_bytes());
    match bytes.is_empty() {
        true => fail(text, "the pattern is empty"),
        false => Ok(bytes),
    }
}

/// Pairs of hex digits, which spaces or commas may separate.
pub(crate) fn hex_bytes(text: &str) -> Parsed<'_, Vec<u8>> {
    let mut digits = text.chars().filter(|c| !matches!(c, ' ' | ','));
    let mut bytes = Vec::new();
    while let Some(high) = digits.next() {
        match (
            high.to_digit(16),
            digits.next().and_then(|c| c.to_digit(16)),
        ) {
            (Some(high), Some(low)) => bytes.push((high << 4 | low) as u8),
            _ => return fail(text, "expected pairs of hex digits"),
        }
    }
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn comparisons_pass_the_numbers_that_they_name() {
        let passing = |text| {
            let comparison = Comparison::parse(text).unwrap();
            (0..6).filter(|&n| comparison.holds(n)).collect::<Vec<_>>()
        };
        assert_eq!(passing("3"), [3]);
        assert_eq!(passing("< 2"), [0, 1]);
        assert_eq!(passing(">=0x4"), [4, 5]);
        assert_eq!(passing("!=1"), [0, 2, 3, 4, 5]);
        assert_eq!(passing("1<>4"), [2, 3]);
        assert_eq!(passing("&0x3=1"), [1, 5]);
        assert_eq!(passing("&6!=0"), [2, 3, 4, 5]);
        for never in ["<0", "3<>4", "=>1", ""] {
            assert!(Comparison::parse(never).is_err(), "{never}");
        }
    }

    #[test]
    fn patterns_mix_text_escapes_and_hex() {
        assert_eq!(
            pattern_bytes(r#"a\;\"|0d0A ff|é"#).unwrap(),
            b"a;\"\r\n\xff\xc3\xa9"
        );
        for bad in ["|0|", "|0d", "|zz|", "a\"b", "a\\n", "a\\", "", "||"] {
            assert!(pattern_bytes(bad).is_err(), "{bad}");
        }
    }
}
