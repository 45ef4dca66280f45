//! `threshold.config`: limits on alerts that are set outside the rules.
//!
//! The lines are gathered by the rules that they are about, and applied once. However many
//! `suppress` lines a rule has, they come to one pair of sets, which all its rules share.

use std::collections::HashMap;

use crate::error::{ParseError, Parsed};
use crate::ranges::Span;
use crate::threshold::Items;
use crate::value::number;
use crate::variables::Sets;
use crate::{Addresses, Rule, Threshold, Warning};

/// A `gen_id` and a `sig_id`. Zero stands for every group or every signature.
pub(crate) type Target = (u32, u32);

#[derive(Clone, Copy)]
enum Command {
    Suppress,
    Count,
    RateFilter,
}

const COMMANDS: &[(&str, Command)] = &[
    ("suppress", Command::Suppress),
    ("threshold", Command::Count),
    ("event_filter", Command::Count),
    ("rate_filter", Command::RateFilter),
];

/// What became of a line that is well formed.
pub(crate) enum Outcome<'a> {
    Taken(Target),
    Unsupported(ParseError<'a>),
}

/// What the lines about one target say.
#[derive(Default)]
struct Limits {
    sources: Hosts,
    destinations: Hosts,
    count: Option<Threshold>,
    rate: Option<Threshold>,
}

/// The sets that lines have named, each once, by the place of its storage.
#[derive(Default)]
struct Hosts(HashMap<*const Span, Addresses>);

impl Hosts {
    fn add(&mut self, set: &Addresses) {
        self.0.insert(set.spans().as_ptr(), set.clone());
    }

    fn union(&self) -> Option<Addresses> {
        let mut sets = self.0.values();
        match sets.len() {
            0 | 1 => sets.next().cloned(),
            _ => Some(Addresses::from_spans(
                sets.flat_map(Addresses::spans).copied().collect(),
            )),
        }
    }
}

#[derive(Default)]
pub(crate) struct Overrides(HashMap<Target, Limits>);

fn command(line: &str) -> Option<(Command, &str)> {
    COMMANDS.iter().find_map(|&(name, command)| {
        let (word, rest) = line.split_at_checked(name.len())?;
        word.eq_ignore_ascii_case(name).then_some((command, rest))
    })
}

pub(crate) fn begins_override(line: &str) -> bool {
    command(line).is_some()
}

impl Overrides {
    /// Reads one line.
    pub fn add<'a>(&mut self, line: &'a str, sets: &mut Sets<'_>) -> Parsed<'a, Outcome<'a>> {
        let Some((command, rest)) = command(line) else {
            return Err(ParseError::new(line, "this line is not understood")
                .with_help("begin it with suppress, threshold, event_filter or rate_filter"));
        };
        let mut items = Items::new(rest);
        let target = match (
            number(items.take("gen_id")?)?,
            number(items.take("sig_id")?)?,
        ) {
            (0, sid @ 1..) => (1, sid),
            target => target,
        };
        let limits = self.0.entry(target).or_default();
        match command {
            Command::Suppress => {
                let (hosts, (source, destination)) = items.suppression(sets)?;
                if source {
                    limits.sources.add(&hosts);
                }
                if destination {
                    limits.destinations.add(&hosts);
                }
            }
            // As in Suricata, a count for all rules yields to any that they have by then.
            Command::Count if target.1 == 0 => {
                limits.count.get_or_insert(items.counting(None)?);
            }
            Command::Count => limits.count = Some(items.counting(None)?),
            Command::RateFilter => {
                let cause = match items.rate() {
                    Err(error) if line.contains("apply_to") => error.cause,
                    Err(error) => return Err(error),
                    Ok(None) => "`new_action` can be alert, drop, pass or reject".into(),
                    Ok(Some(_)) if limits.rate.is_some() => {
                        "an earlier `rate_filter` is about the same rules".into()
                    }
                    Ok(rate) => {
                        limits.rate = rate;
                        return Ok(Outcome::Taken(target));
                    }
                };
                return Ok(Outcome::Unsupported(ParseError::new(line, cause)));
            }
        }
        Ok(Outcome::Taken(target))
    }

    /// A count for one signature replaces the rule's own. One for all leaves that alone, and so does
    /// a `rate_filter`. Returns a warning for each of the latter that is about one signature.
    pub fn apply(self, rules: &mut [Rule]) -> Vec<Warning> {
        let merge = |(target, limits): (Target, Limits)| {
            let suppression = match (limits.sources.union(), limits.destinations.union()) {
                (None, None) => None,
                (sources, destinations) => Some(Threshold::Suppress(sources, destinations)),
            };
            (target, (suppression, limits.count, limits.rate))
        };
        let merged: HashMap<_, _> = self.0.into_iter().map(merge).collect();
        let counts = |threshold: &Threshold| !matches!(threshold, Threshold::Suppress(..));
        let mut warnings = Vec::new();
        for rule in rules {
            let (gid, sid) = (rule.signature.gid, rule.signature.sid);
            for target in [(gid, sid), (gid, 0), (0, 0)] {
                let Some((suppression, count, rate)) = merged.get(&target) else {
                    continue;
                };
                let (thresholds, is_own) = (&mut rule.thresholds, target.1 != 0);
                if let Some(count) = count
                    && (is_own || !thresholds.iter().any(counts))
                {
                    thresholds.retain(|threshold| !counts(threshold));
                    thresholds.push(count.clone());
                }
                if !thresholds.iter().any(counts) {
                    thresholds.extend(rate.clone());
                } else if is_own && rate.is_some() {
                    warnings.push(Warning::RateFilterYields { gid, sid });
                }
                // Suppressed matches are not counted.
                thresholds.splice(..0, suppression.clone());
            }
        }
        warnings
    }
}
