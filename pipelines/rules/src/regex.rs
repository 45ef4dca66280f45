//! Regular expressions, run by PCRE2 under a step limit.
//!
//! A pattern is checked when its rule is read, but machine code for it is made on first use: most
//! rules never get past the prefilter.

use std::fmt::Display;
use std::hash::{Hash, Hasher};
use std::sync::OnceLock;

use pcre2::bytes::RegexBuilder;

use crate::Capture;
use crate::error::{Parsed, fail};

/// How many backtracking steps PCRE2 may take from one starting position. Suricata's default.
pub const REGEX_STEP_LIMIT: u32 = 3500;

/// How many starting positions [`Regex::find_in_slice`] tries.
const SLICE: usize = 32;
const BRIEF_STEP_LIMIT: u32 = 256;

/// PCRE2's code for a pattern, made on first use.
type Code = OnceLock<Option<Box<pcre2::bytes::Regex>>>;

/// A valid regular expression.
#[derive(Clone, Debug)]
pub struct Regex {
    /// With its flags inline.
    pattern: Box<str>,
    anchored: bool,
    looks_ahead: bool,
    /// It can be tried a few starting positions at a time, and has many.
    sliceable: bool,
    captures: Box<[Capture]>,
    /// How many it has, besides the whole match.
    groups: usize,
    whole: Code,
    /// By [`Effort`].
    sliced: [Code; 2],
}

/// How many steps [`Regex::find_in_slice`] may take.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effort {
    /// A few, for all its starting positions together.
    Brief,
    /// As many as [`Regex::find`] may take for them.
    Full,
}

/// What a look at a few starting positions found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Slice {
    /// What [`Regex::find`] would answer.
    Decided(Option<(usize, usize)>),
    /// No match starts before this offset.
    Continue(usize),
}

impl PartialEq for Regex {
    fn eq(&self, other: &Self) -> bool {
        self.pattern == other.pattern
    }
}

impl Hash for Regex {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.pattern.hash(state);
    }
}

/// A search ran out of steps or of stack before it had an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LimitReached;

impl Regex {
    /// `flags` are those of `imsxAEG` that the rule gave.
    pub(crate) fn new<'a>(body: &'a str, flags: &str) -> Parsed<'a, Self> {
        let inline: String = flags
            .chars()
            .filter(|flag| !matches!(flag, 'A' | 'E'))
            .map(|flag| if flag == 'G' { 'U' } else { flag })
            .collect();
        let mut pattern = match flags.contains('E') && !flags.contains('m') {
            true => dollar_at_very_end(body),
            false => body.to_owned(),
        };
        if flags.contains('x') {
            // Only a line end closes a comment at the end of the pattern.
            pattern.push('\n');
        }
        let anchor = if flags.contains('A') { "\\G" } else { "" };
        let pattern = format!("{anchor}(?{inline}:{pattern})");
        // The bare body too, since the group around it could pair up with stray parentheses in it.
        let bare = RegexBuilder::new()
            .extended(flags.contains('x'))
            .build(body);
        let code = match bare.and_then(|_| RegexBuilder::new().build(&pattern)) {
            Ok(code) => code,
            Err(error) => {
                let error = error.to_string();
                let cause = error.splitn(3, ": ").last().unwrap_or(&error);
                return fail(body, format!("bad regular expression: {cause}"));
            }
        };
        let names = code.capture_names().iter().enumerate();
        let named =
            names.filter_map(|(group, name)| Capture::of_named_group(group, name.as_ref()?));
        let has = |marks: &[&str]| marks.iter().any(|mark| pattern.contains(mark));
        let anchored = flags.contains('A') || body.starts_with('^') || body.starts_with("\\A");
        Ok(Self {
            anchored,
            looks_ahead: has(&["$", "\\z", "\\Z", "(?!"]),
            sliceable: (!anchored || flags.contains('m'))
                && !has(&["\\G", "(*", "(?R", "(?0", "\\g<0", "\\g'0"]),
            pattern: pattern.into(),
            captures: named.collect(),
            groups: code.captures_len() - 1,
            whole: Code::new(),
            sliced: Default::default(),
        })
    }

    /// Has its groups kept under the names in `list`, in place of any that they have in the pattern.
    pub(crate) fn name_groups<'a>(&mut self, list: &'a str) -> Parsed<'a> {
        self.captures = Capture::of_list(list, self.groups)?.into();
        Ok(())
    }

    /// The groups that are kept in variables.
    pub fn captures(&self) -> &[Capture] {
        &self.captures
    }

    /// What each group holds, by its number, in the match that starts at `start`.
    pub fn groups_at<'s>(
        &self,
        subject: &'s [u8],
        start: usize,
    ) -> Result<Vec<Option<&'s [u8]>>, LimitReached> {
        let code = self.whole()?;
        let mut places = code.capture_locations();
        let found = code.captures_read_at(&mut places, subject, start);
        found.ok().flatten().ok_or(LimitReached)?;
        let held = |group| {
            places
                .get(group)
                .and_then(|(start, end)| subject.get(start..end))
        };
        Ok((0..=self.groups).map(held).collect())
    }

    /// Whether any part of the pattern may ask where its subject starts, or what is not before a place.
    pub(crate) fn looks_back(&self) -> bool {
        let is_anchor = |(at, _): (usize, _)| {
            let before = &self.pattern[..at];
            !before.ends_with('[') || before.ends_with("\\[")
        };
        self.pattern.match_indices('^').any(is_anchor)
            || (["\\A", "\\G", "(?<!"].iter()).any(|mark| self.pattern.contains(mark))
    }

    /// Whether the pattern begins by asking for the start of its subject.
    pub fn is_anchored(&self) -> bool {
        self.anchored
    }

    /// Whether the pattern may ask for the end of its subject, or for something to be absent.
    pub fn looks_ahead(&self) -> bool {
        self.looks_ahead
    }

    /// Makes the machine code now, so that the first search need not.
    pub fn prepare(&self) {
        let _ = self.whole();
    }

    fn code<'c>(
        &self,
        code: &'c Code,
        limit: u32,
        prefix: impl Display,
    ) -> Result<&'c pcre2::bytes::Regex, LimitReached> {
        let build = || {
            let pattern = format!("(*LIMIT_MATCH={limit}){prefix}{}", self.pattern);
            RegexBuilder::new()
                .jit_if_available(true)
                .build(&pattern)
                .ok()
                .map(Box::new)
        };
        code.get_or_init(build).as_deref().ok_or(LimitReached)
    }

    fn whole(&self) -> Result<&pcre2::bytes::Regex, LimitReached> {
        self.code(&self.whole, REGEX_STEP_LIMIT, "")
    }

    /// The start and end of the first match that starts at or after `from`.
    pub fn find(
        &self,
        subject: &[u8],
        from: usize,
    ) -> Result<Option<(usize, usize)>, LimitReached> {
        find(self.whole()?, subject, from)
    }

    /// A part of [`Regex::find`], for a caller that watches the time.
    ///
    /// PCRE2 counts steps afresh at each starting position, so here one attempt walks over several.
    pub fn find_in_slice(
        &self,
        subject: &[u8],
        from: usize,
        effort: Effort,
    ) -> Result<Slice, LimitReached> {
        let code = &self.sliced[effort as usize];
        let walk = format_args!("\\G(?s:.{{0,{}}}?)\\K", SLICE - 1);
        let code = match (self.sliceable, effort) {
            (true, Effort::Brief) => self.code(code, BRIEF_STEP_LIMIT, walk)?,
            (true, Effort::Full) => self.code(code, SLICE as u32 * (REGEX_STEP_LIMIT + 1), walk)?,
            (false, Effort::Brief) => self.code(code, BRIEF_STEP_LIMIT, "")?,
            (false, Effort::Full) => self.whole()?,
        };
        Ok(match find(code, subject, from)? {
            None if self.sliceable && from + SLICE <= subject.len() => {
                Slice::Continue(from + SLICE)
            }
            found => Slice::Decided(found),
        })
    }

    /// What the first group of the first match holds.
    pub fn first_group<'s>(&self, subject: &'s [u8]) -> Result<Option<&'s [u8]>, LimitReached> {
        let groups = self.whole()?.captures(subject);
        let group = groups
            .map_err(|_| LimitReached)?
            .and_then(|groups| groups.get(1));
        Ok(group.map(|group| group.as_bytes()))
    }
}

fn find(
    code: &pcre2::bytes::Regex,
    subject: &[u8],
    from: usize,
) -> Result<Option<(usize, usize)>, LimitReached> {
    if from > subject.len() {
        return Ok(None);
    }
    let found = code.find_at(subject, from).map_err(|_| LimitReached)?;
    Ok(found.map(|found| (found.start(), found.end())))
}

/// PCRE2 has no inline form of the flag `E`, so each `$` that is an anchor becomes `\z`.
fn dollar_at_very_end(body: &str) -> String {
    let (mut pattern, mut escaped, mut class_start) = (String::new(), false, None);
    for (at, c) in body.char_indices() {
        match (c, class_start) {
            _ if escaped => {}
            ('$', None) => {
                pattern.push_str("\\z");
                continue;
            }
            ('[', None) => class_start = Some(at),
            (']', Some(start)) => {
                let class = &body[start..at];
                let ends_named_class = class.ends_with(':') && class[1..].contains("[:");
                if !matches!(class, "[" | "[^") && !ends_named_class {
                    class_start = None;
                }
            }
            _ => {}
        }
        escaped = c == '\\' && !escaped;
        pattern.push(c);
    }
    pattern
}

#[cfg(test)]
mod tests {
    use super::*;

    fn find(body: &str, flags: &str, subject: &[u8]) -> Option<(usize, usize)> {
        Regex::new(body, flags).unwrap().find(subject, 0).unwrap()
    }

    #[test]
    fn flags_without_an_inline_form_are_honoured() {
        assert_eq!(find("a$", "", b"a\n"), Some((0, 1)));
        assert_eq!(find("a$", "E", b"a\n"), None);
        assert_eq!(find(r"[]$][[:alpha:]$]\$$", "E", b"$$$"), Some((0, 3)));
        assert_eq!(find("b|c", "A", b"abc"), None);
        assert_eq!(find("a+", "Gi", b"AAA"), Some((0, 1)));
        assert_eq!(find(r"\xff.", "s", b"\xff\n"), Some((0, 2)));
    }

    #[test]
    fn slices_find_what_a_whole_search_finds() {
        for (body, flags) in [
            ("(b)c\\1|x$", ""),
            ("^bcb", "m"),
            ("^a+", ""),
            ("(?<=\\n)B # note", "xiG"),
            ("$", "E"),
        ] {
            let regex = Regex::new(body, flags).unwrap();
            for padding in 0..3 * SLICE {
                let effort = [Effort::Brief, Effort::Full][padding % 2];
                let subject = "a".repeat(padding) + "\nbcb";
                let mut step = Slice::Continue(0);
                while let Slice::Continue(from) = step {
                    step = regex
                        .find_in_slice(subject.as_bytes(), from, effort)
                        .unwrap();
                }
                assert_eq!(
                    step,
                    Slice::Decided(regex.find(subject.as_bytes(), 0).unwrap()),
                    "{body}"
                );
            }
        }
    }

    #[test]
    fn runaway_backtracking_reports_the_limit() {
        let regex = Regex::new("^(a|aa)+$", "").unwrap();
        assert_eq!(
            regex.find(&[&[b'a'; 60][..], b"b"].concat(), 0),
            Err(LimitReached)
        );
    }
}
