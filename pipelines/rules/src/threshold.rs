//! Limits on alerts, as the keywords `threshold` and `detection_filter` and `threshold.config` write them.

use crate::error::{ParseError, Parsed, fail};
use crate::value::{number, one_of, unexpected, unquoted};
use crate::variables::Sets;
use crate::{Action, Addresses, Track};

/// A limit on which of a rule's matches alert.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Threshold {
    /// Matches are counted over a period.
    Count {
        /// Which of them alert.
        policy: Policy,
        /// What they are counted for.
        track: Track,
        /// The number that the policy speaks of.
        count: u32,
        /// The length of the period.
        seconds: u32,
    },
    /// No alerts if the sender is among the first set or the receiver among the second.
    Suppress(Option<Addresses>, Option<Addresses>),
    /// `rate_filter`: a rule that matches too often has another action for a while.
    Rate {
        /// What the matches are counted for.
        track: Track,
        /// How many a period may have.
        count: u32,
        /// The length of the period.
        seconds: u32,
        /// The action from the next match on.
        action: Action,
        /// For how many seconds.
        timeout: u32,
    },
    /// `backoff`: in each connection, the match that reaches a count alerts, and then the count grows.
    Backoff {
        /// The first count.
        count: u32,
        /// Each next one is this many times the last.
        multiplier: u32,
    },
}

/// Which matches of a period alert, given a count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Policy {
    /// `limit`: the first so many.
    First,
    /// `threshold`: one in every so many.
    Every,
    /// `both`: the one that reaches the count.
    Once,
    /// `detection_filter`: those after the first so many.
    After,
}

const TRACKS: &[(&str, Track)] = &[
    ("by_src", Track::Source),
    ("by_dst", Track::Destination),
    ("by_both", Track::Pair),
    ("by_flow", Track::Flow),
    ("by_rule", Track::Rule),
];

/// The `NAME VALUE` items of a threshold, each of which must be taken.
pub(crate) struct Items<'a> {
    text: &'a str,
    left: Vec<&'a str>,
}

impl<'a> Items<'a> {
    pub fn new(text: &'a str) -> Self {
        let items = crate::lists::list_items(unquoted(text));
        let left = items.filter(|item| !item.is_empty()).collect();
        Self { text, left }
    }

    /// The space after a name may be left out.
    fn optional(&mut self, name: &str) -> Option<&'a str> {
        let is_named = |item: &&str| {
            (item.get(..name.len())).is_some_and(|word| word.eq_ignore_ascii_case(name))
        };
        let at = self.left.iter().position(is_named)?;
        Some(self.left.remove(at)[name.len()..].trim_start())
    }

    pub fn take(&mut self, name: &str) -> Parsed<'a, &'a str> {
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

    pub fn counting(mut self, policy: Option<Policy>) -> Parsed<'a, Threshold> {
        let types = [
            ("limit", Policy::First),
            ("threshold", Policy::Every),
            ("both", Policy::Once),
        ];
        let policy = match policy {
            Some(policy) => policy,
            None => match self.take("type")? {
                "backoff" => return self.backoff(),
                name => one_of(name, &types)?,
            },
        };
        let threshold = Threshold::Count {
            policy,
            track: one_of(self.take("track")?, TRACKS)?,
            count: self.positive("count")?,
            seconds: number(self.take("seconds")?)?,
        };
        self.finish(threshold)
    }

    fn backoff(mut self) -> Parsed<'a, Threshold> {
        one_of(self.take("track")?, &[("by_flow", ())])?;
        let (count, multiplier) = (self.positive("count")?, self.positive("multiplier")?);
        self.finish(Threshold::Backoff { count, multiplier })
    }

    /// Nothing for the actions that only Snort has.
    pub fn rate(mut self) -> Parsed<'a, Option<Threshold>> {
        let (sender, receiver) = (true, false);
        let actions = [
            ("alert", Some(Action::Alert)),
            ("drop", Some(Action::Drop)),
            ("pass", Some(Action::Pass)),
            ("reject", Some(Action::Reject { sender, receiver })),
            ("log", None),
            ("sdrop", None),
        ];
        let track = one_of(self.take("track")?, TRACKS)?;
        let (count, seconds) = (self.positive("count")?, number(self.take("seconds")?)?);
        let timeout = number(self.take("timeout")?)?;
        let rate = one_of(self.take("new_action")?, &actions)?.map(|action| Threshold::Rate {
            track,
            count,
            seconds,
            action,
            timeout,
        });
        self.finish(rate)
    }

    /// The hosts of a `suppress` line, and whether they count as senders and as receivers.
    pub fn suppression(mut self, sets: &mut Sets<'_>) -> Parsed<'a, (Addresses, (bool, bool))> {
        let ends = [
            ("by_src", (true, false)),
            ("by_dst", (false, true)),
            ("by_either", (true, true)),
        ];
        let Some(track) = self.optional("track") else {
            return self.finish((sets.addresses("any")?, (true, true)));
        };
        let (ends, first) = (one_of(track, &ends)?, self.take("ip")?);
        // A list needs no brackets, so whatever follows the first address belongs to it.
        let offset = |part: &str| part.as_ptr().addr() - self.text.as_ptr().addr();
        let before = self
            .left
            .partition_point(|item| offset(item) < offset(first));
        let last = self.left.split_off(before).pop().unwrap_or(first);
        let hosts = sets.addresses(&self.text[offset(first)..offset(last) + last.len()])?;
        self.finish((hosts, ends))
    }
}

impl Threshold {
    /// The value of a rule's keyword. Without a `policy`, it names its own.
    pub(crate) fn parse(value: &str, policy: Option<Policy>) -> Parsed<'_, Self> {
        Items::new(value).counting(policy)
    }
}
