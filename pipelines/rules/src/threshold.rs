//! Limits on alerts: the keywords `threshold` and `detection_filter`, and `threshold.config`.

use crate::error::{ParseError, Parsed, fail};
use crate::value::{number, one_of, setting, unexpected};
use crate::variables::Sets;
use crate::{Policy, Rule, Threshold, Track};

const TRACKS: &[(&str, Track)] = &[
    ("by_src", Track::Source),
    ("by_dst", Track::Destination),
    ("by_both", Track::Pair),
    ("by_flow", Track::Flow),
    ("by_rule", Track::Rule),
];

/// The `NAME VALUE` items of a threshold, each of which must be taken.
struct Items<'a> {
    text: &'a str,
    left: Vec<&'a str>,
}

impl<'a> Items<'a> {
    fn new(text: &'a str) -> Self {
        let left = crate::variables::list_items(text).collect();
        Self { text, left }
    }

    fn optional(&mut self, name: &str) -> Option<&'a str> {
        let at = self.left.iter().position(|item| setting(item).0 == name)?;
        Some(setting(self.left.remove(at)).1)
    }

    fn take(&mut self, name: &str) -> Parsed<'a, &'a str> {
        self.optional(name)
            .ok_or_else(|| ParseError::new(self.text, format!("`{name}` is missing")))
    }

    fn positive(&mut self, name: &str) -> Parsed<'a, u32> {
        let text = self.take(name)?;
        match number(text)? {
            0 => fail(text, format!("`{name}` must be above 0")),
            value => Ok(value),
        }
    }

    fn finish<T>(self, result: T) -> Parsed<'a, T> {
        self.left
            .first()
            .map_or(Ok(result), |extra| Err(unexpected(extra)))
    }

    fn counting(mut self, policy: Option<Policy>) -> Parsed<'a, Threshold> {
        let types = [
            ("limit", Policy::First),
            ("threshold", Policy::Every),
            ("both", Policy::Once),
        ];
        let threshold = Threshold::Count {
            policy: policy.map_or_else(|| one_of(self.take("type")?, &types), Ok)?,
            track: one_of(self.take("track")?, TRACKS)?,
            count: self.positive("count")?,
            seconds: self.positive("seconds")?,
        };
        self.finish(threshold)
    }

    fn suppression(mut self, sets: &mut Sets<'_>) -> Parsed<'a, Threshold> {
        let ends = [
            ("by_src", (true, false)),
            ("by_dst", (false, true)),
            ("by_either", (true, true)),
        ];
        let ((source, destination), hosts) = match self.optional("track") {
            Some(track) => (one_of(track, &ends)?, self.take("ip")?),
            None => ((true, true), "any"),
        };
        let hosts = sets.addresses(hosts)?;
        self.finish(Threshold::Suppress(
            source.then(|| hosts.clone()),
            destination.then_some(hosts),
        ))
    }
}

impl Threshold {
    /// The value of a rule's keyword. Without a `policy`, it names its own.
    pub(crate) fn parse(value: &str, policy: Option<Policy>) -> Parsed<'_, Self> {
        Items::new(value).counting(policy)
    }
}

/// One line of `threshold.config`.
pub(crate) struct Override {
    /// Zero stands for every group or every signature.
    pub gid: u32,
    pub sid: u32,
    threshold: Threshold,
}

impl Override {
    pub fn parse<'a>(line: &'a str, sets: &mut Sets<'_>) -> Parsed<'a, Self> {
        let (command, rest) = setting(line);
        let commands = [
            ("suppress", true),
            ("threshold", false),
            ("event_filter", false),
        ];
        let (suppress, mut items) = (one_of(command, &commands)?, Items::new(rest));
        Ok(Self {
            gid: number(items.take("gen_id")?)?,
            sid: number(items.take("sig_id")?)?,
            threshold: match suppress {
                true => items.suppression(sets)?,
                false => items.counting(None)?,
            },
        })
    }

    /// A count for one signature replaces the rule's own. One for all leaves that alone.
    pub fn apply(&self, rule: &mut Rule) {
        let counts = |threshold: &Threshold| matches!(threshold, Threshold::Count { .. });
        let other_group = self.gid != 0 && self.gid != rule.signature.gid;
        let yields = self.sid == 0 && counts(&self.threshold) && rule.thresholds.iter().any(counts);
        if other_group || yields {
            return;
        }
        if counts(&self.threshold) {
            rule.thresholds.retain(|threshold| !counts(threshold));
            rule.thresholds.push(self.threshold.clone());
        } else {
            // Suppressed matches are not counted.
            rule.thresholds.insert(0, self.threshold.clone());
        }
    }
}
