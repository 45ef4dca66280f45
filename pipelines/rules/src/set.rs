//! A whole rule set: the rules that can be honoured, and the reason for each that cannot.

use std::borrow::Cow;
use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::path::Path;

use weir_text::{Diagnostic, Line, Source};

use crate::classification::Classes;
use crate::error::Parsed;
use crate::files::{self, LoadError, Role};
use crate::threshold::Override;
use crate::variables::Sets;
use crate::{Rule, Variables, parse};

/// Rules from any number of files. No two have the same `gid` and `sid`.
#[derive(Debug, Default)]
pub struct RuleSet {
    /// In the order read.
    pub rules: Vec<Rule>,
    /// The rules that were left out.
    pub skipped: Vec<Skipped>,
}

/// A rule that was left out.
#[derive(Clone, Debug)]
pub struct Skipped {
    /// Its `sid`, if that much could be read.
    pub sid: Option<u32>,
    /// Where it is, and what is wrong.
    pub diagnostic: Diagnostic,
}

impl RuleSet {
    /// Reads rule files, folders of them and `.tar.gz` archives. A `classification.config` or a
    /// `threshold.config` among them, or inside them, applies to all of the rules.
    pub fn load(paths: &[impl AsRef<Path>], variables: &Variables) -> Result<Self, LoadError> {
        let mut sources = Vec::new();
        for path in paths {
            sources.extend(files::read(path.as_ref())?);
        }
        Self::from_sources(&sources, variables)
    }

    /// Reads the rules of one text.
    pub fn parse(source: &Source, variables: &Variables) -> Self {
        let mut reader = Reader::new(variables);
        reader.read(source);
        reader.set
    }

    fn from_sources(sources: &[(Role, Source)], variables: &Variables) -> Result<Self, LoadError> {
        let having = |role| {
            sources
                .iter()
                .filter(move |file| file.0 == role)
                .map(|file| &file.1)
        };
        let mut reader = Reader::new(variables);
        for source in having(Role::Classifications) {
            configure(source, |line| reader.classes.define(line))?;
        }
        having(Role::Rules).for_each(|source| reader.read(source));
        for source in having(Role::Thresholds) {
            configure(source, |line| reader.apply_override(line))?;
        }
        Ok(reader.set)
    }
}

struct Reader<'a> {
    set: RuleSet,
    sets: Sets<'a>,
    classes: Classes,
    /// Each rule's index, file and line, by its `gid` and `sid`.
    places: HashMap<(u32, u32), (usize, &'a str, usize)>,
}

impl<'a> Reader<'a> {
    fn new(variables: &'a Variables) -> Self {
        Self {
            set: RuleSet::default(),
            sets: Sets::new(variables),
            classes: Classes::default(),
            places: HashMap::new(),
        }
    }

    fn read(&mut self, source: &'a Source) {
        for (number, text) in statements(source) {
            let line = Line {
                file: source.name(),
                number,
                text: &text,
            };
            let added = match parse::rule(&text, &mut self.sets, &self.classes) {
                Ok(rule) => self.add(rule, source.name(), &line),
                Err(error) => Err(Box::new(error.in_line(&line))),
            };
            self.set
                .skipped
                .extend(added.err().map(|diagnostic| Skipped {
                    sid: parse::sid(&text),
                    diagnostic: *diagnostic,
                }));
        }
    }

    /// Of two rules with one `sid`, the later revision stays, or else the first.
    fn add(&mut self, rule: Rule, file: &'a str, line: &Line<'_>) -> Result<(), Box<Diagnostic>> {
        let (sid, rules) = (rule.signature.sid, &mut self.set.rules);
        match self.places.entry((rule.signature.gid, sid)) {
            Entry::Vacant(place) => {
                place.insert((rules.len(), file, line.number));
                rules.push(rule);
            }
            Entry::Occupied(mut place) => {
                let &(index, other_file, other_line) = place.get();
                if rule.signature.rev <= rules[index].signature.rev {
                    let at = line.text.rfind("sid:").unwrap_or(0);
                    let cause = format!("sid {sid} is already used at {other_file}:{other_line}");
                    let error = line.error(at..at + 3, cause);
                    return Err(error
                        .with_help("give it another `sid`, or a higher `rev` to replace that rule")
                        .into());
                }
                place.insert((index, file, line.number));
                rules[index] = rule;
            }
        }
        Ok(())
    }

    /// A line about a rule that is not loaded does nothing.
    fn apply_override<'t>(&mut self, line: &'t str) -> Parsed<'t> {
        let change = Override::parse(line, &mut self.sets)?;
        if change.sid == 0 {
            self.set
                .rules
                .iter_mut()
                .for_each(|rule| change.apply(rule));
        } else if let Some(&(index, ..)) = self.places.get(&(change.gid.max(1), change.sid)) {
            change.apply(&mut self.set.rules[index]);
        }
        Ok(())
    }
}

/// Hands each statement of a configuration file to `apply`, and stops at the first error.
fn configure(source: &Source, mut apply: impl FnMut(&str) -> Parsed<'_>) -> Result<(), LoadError> {
    for (number, text) in statements(source) {
        let text = text.split('#').next().unwrap_or_default().trim_end();
        let line = Line {
            file: source.name(),
            number,
            text,
        };
        apply(text).map_err(|error| Box::new(error.in_line(&line)))?;
    }
    Ok(())
}

/// The lines that are neither empty nor comments, with those that end in `\` joined to the next.
fn statements(source: &Source) -> impl Iterator<Item = (usize, Cow<'_, str>)> {
    let mut lines = source.lines();
    std::iter::from_fn(move || {
        loop {
            let first = lines.next()?;
            let mut text = Cow::Borrowed(first.text);
            while text.ends_with('\\') {
                let joined = text.to_mut();
                joined.pop();
                let next = lines.next().map_or("", |line| line.text);
                // Lines come trimmed, and the words of a header need a space between them.
                joined.extend((!joined.contains('(')).then_some(' '));
                joined.push_str(next);
            }
            if !text.is_empty() && !text.starts_with('#') {
                return Some((first.number, text));
            }
        }
    })
}
