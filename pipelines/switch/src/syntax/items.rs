//! Splits text into items: `key`, `key=value`, `key:value`, `key(value)` and `key(value)->more`.

use super::error::{Parsed, SyntaxError};
use super::values;
use crate::{Action, ActionError};

#[derive(Clone, Copy, Debug)]
pub(super) struct Item<'a> {
    pub key: &'a str,
    /// Empty if there is none.
    pub value: &'a str,
    /// The whole item.
    pub text: &'a str,
}

impl<'a> Item<'a> {
    /// The value, which must be there.
    pub fn required(&self) -> Parsed<'a, &'a str> {
        match self.value {
            "" => Err(SyntaxError::new(
                self.text,
                format!("`{}` needs a value", self.key),
            )),
            value => Ok(value),
        }
    }

    /// Checks that there is no value.
    pub fn bare(&self) -> Parsed<'a, ()> {
        match self.value {
            "" => Ok(()),
            value => Err(SyntaxError::new(
                value,
                format!("`{}` takes no value", self.key),
            )),
        }
    }

    /// An option that is on by being there.
    pub fn flag(&self) -> Parsed<'a, bool> {
        self.bare().and(Ok(true))
    }

    pub fn number<T: TryFrom<u128> + Into<u128>>(&self, max: T) -> Parsed<'a, T> {
        values::number(self.required()?, max)
    }

    /// What stands before and after the `->` of the value.
    pub fn arrow(&self, form: &str) -> Parsed<'a, (&'a str, &'a str)> {
        (self.value.split_once("->")).ok_or_else(|| SyntaxError::expected(self.text, form))
    }

    /// It is none of the options that `known` lists.
    pub fn unknown(&self, known: &str) -> SyntaxError<'a> {
        let error = SyntaxError::unknown(self.key, "option", known.split(' '));
        match error.help {
            Some(_) => error,
            None => error.help(format!("the options are {}", known.replace(' ', ", "))),
        }
    }
}

/// Commas and white space separate items, except inside parentheses and quotes.
#[derive(Clone, Debug)]
pub(super) struct Items<'a>(pub &'a str);

fn is_separator(c: char) -> bool {
    c == ',' || c.is_whitespace()
}

/// The length of `text` up to the first character outside brackets and quotes that `ends` it.
fn extent(text: &str, ends: fn(char) -> bool) -> Parsed<'_, usize> {
    let (mut depth, mut quoted) = (0usize, false);
    for (at, c) in text.char_indices() {
        match c {
            '"' => quoted = !quoted,
            _ if quoted => {}
            _ if depth == 0 && ends(c) => return Ok(at),
            '(' if depth == Action::MAX_NESTING => {
                let cause = ActionError::TooDeep.to_string();
                return Err(SyntaxError::new(&text[at..=at], cause));
            }
            '(' => depth += 1,
            ')' if depth == 0 => {
                return Err(SyntaxError::new(&text[at..=at], "this closes nothing"));
            }
            ')' => depth -= 1,
            _ => {}
        }
    }
    match (quoted, depth) {
        (false, 0) => Ok(text.len()),
        (true, _) => Err(SyntaxError::new(text, "a quotation mark is not closed")),
        (false, _) => Err(SyntaxError::new(text, "a parenthesis is not closed")),
    }
}

impl<'a> Items<'a> {
    /// If the next item is `key=`, everything after that, which is then used up.
    pub fn tail_after(&mut self, key: &str) -> Option<&'a str> {
        let after_key = self.0.trim_start_matches(is_separator).strip_prefix(key)?;
        let tail = after_key.trim_start().strip_prefix(['=', ':'])?;
        self.0 = "";
        Some(tail)
    }

    fn split_first(text: &'a str) -> Parsed<'a, (Item<'a>, &'a str)> {
        let key_end = text.find(|c| is_separator(c) || matches!(c, '=' | ':' | '('));
        let (key, rest) = text.split_at(key_end.unwrap_or(text.len()));
        let (value, rest) = match rest.chars().next() {
            Some('=' | ':') => rest[1..].split_at(extent(&rest[1..], is_separator)?),
            Some('(') => {
                let inner = &rest[1..];
                let (value, rest) = inner.split_at(extent(inner, |c| c == ')')?);
                let unclosed = || SyntaxError::new(text, "a parenthesis is not closed");
                match rest.strip_prefix(')').ok_or_else(unclosed)? {
                    rest if rest.starts_with("->") => {
                        inner.split_at(value.len() + 1 + extent(rest, is_separator)?)
                    }
                    rest => (value, rest),
                }
            }
            _ => rest.split_at(0),
        };
        let text = &text[..text.len() - rest.len()];
        Ok((Item { key, value, text }, rest))
    }
}

impl<'a> Iterator for Items<'a> {
    type Item = Parsed<'a, Item<'a>>;

    fn next(&mut self) -> Option<Self::Item> {
        let text = std::mem::take(&mut self.0).trim_start_matches(is_separator);
        (!text.is_empty()).then(|| {
            let (item, rest) = Self::split_first(text)?;
            self.0 = rest;
            Ok(item)
        })
    }
}
