//! Runs one search on one buffer.
//!
//! When a relative step fails, the `content` or `pcre` that it counts from is tried at its next
//! occurrence. A budget of attempts bounds that backtracking.
//!
//! A buffer may still be growing, so a [`MatchResult`] also says whether more bytes could change it.

mod asn1;
mod entropy;
mod find;
mod lookup;
mod number;
mod time_limit;
mod transform;

use std::net::IpAddr;

use weir_rules::{
    CaptureName, Content, ENTROPY_SCALE, Lookup, MAX_VALUES, Operand, Origin, Position, Read,
    Regex, Step,
};

use self::Attempt::{Hopeless, Matched, Retry};
pub(crate) use self::find::{CASE, bytes_in};
pub(crate) use self::lookup::Lookups;
pub(crate) use self::time_limit::{Bookmarks, Deadline, SHORT_SUBJECT, TimeLimit};
pub(crate) use self::transform::Transformer;
use crate::variables::Variables;

/// How many occurrences one search may try. Suricata's default.
const ATTEMPT_LIMIT: u32 = 3000;

/// The result of a search.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum MatchResult {
    /// No match, whatever bytes follow.
    Never,
    /// No match in the bytes so far.
    NotYet,
    /// A match that relies on the buffer ending where it does.
    SoFar,
    /// A match, whatever bytes follow.
    Certain,
}

impl MatchResult {
    /// The result once it is known that no bytes follow.
    pub fn settled(self) -> Self {
        match self {
            Self::Never | Self::NotYet => Self::Never,
            Self::SoFar | Self::Certain => Self::Certain,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Attempt {
    Matched,
    /// Another cursor might do.
    Retry,
    /// No other cursor would do.
    Hopeless,
}

/// The searches of one rule, which share the values that they extract.
pub(crate) struct Matcher {
    values: [u64; MAX_VALUES],
    sender: IpAddr,
    /// No step jumps or extracts, so a later occurrence only ever moves later steps further on.
    forward_only: bool,
    attempts_left: u32,
    /// Some step failed for want of bytes.
    needs_data: bool,
    /// Some step passed for want of bytes.
    tentative: bool,
    /// A search was given up at a limit, and counted as no match.
    pub gave_up: bool,
    /// The byte order that the option `dce` stands for.
    pub is_stub_big_endian: bool,
    pub time_limit: TimeLimit,
    pub lookups: Lookups,
    /// What its steps have captured and measured.
    pub variables: Option<Box<Variables>>,
}

impl Matcher {
    pub fn new(sender: IpAddr, forward_only: bool, time_limit: TimeLimit) -> Self {
        Self {
            values: [0; MAX_VALUES],
            sender,
            forward_only,
            attempts_left: 0,
            needs_data: false,
            tentative: false,
            gave_up: false,
            is_stub_big_endian: false,
            time_limit,
            lookups: Lookups::default(),
            variables: None,
        }
    }

    pub fn search(&mut self, steps: &[Step], bytes: &[u8]) -> MatchResult {
        (self.attempts_left, self.needs_data, self.tentative) = (ATTEMPT_LIMIT, false, false);
        match self.attempt(steps, bytes, 0) {
            Matched if self.tentative => MatchResult::SoFar,
            Matched => MatchResult::Certain,
            _ if self.needs_data => MatchResult::NotYet,
            _ => MatchResult::Never,
        }
    }

    fn attempt(&mut self, steps: &[Step], bytes: &[u8], cursor: usize) -> Attempt {
        let Some((step, rest)) = steps.split_first() else {
            return Matched;
        };
        let attempt = match *step {
            Step::Content(ref content) if !content.negated => {
                self.content(content, rest, bytes, cursor)
            }
            Step::Regex {
                ref regex,
                relative,
                negated: false,
            } => self.regex(regex, rest, bytes, if relative { cursor } else { 0 }),
            Step::Base64 { position, limit } => self.base64(position, limit, rest, bytes, cursor),
            Step::Lookup(ref lookup) => self.look_up(lookup, rest, bytes, cursor),
            _ => match self.single(step, bytes, cursor) {
                Some(cursor) if step.moves_cursor() => self.attempt(rest, bytes, cursor),
                Some(_) => return self.attempt(rest, bytes, cursor),
                None => Retry,
            },
        };
        match attempt {
            Retry if self.forward_only && !step.is_relative() => Hopeless,
            _ => attempt,
        }
    }

    fn spend_attempt(&mut self) -> bool {
        self.attempts_left = self.attempts_left.saturating_sub(1);
        self.gave_up |= self.attempts_left == 0;
        self.attempts_left > 0 && self.time_limit.is_in_time()
    }

    fn value(&self, operand: Operand) -> i64 {
        match operand {
            Operand::Fixed(number) => number,
            Operand::Value(slot) => self.values[usize::from(slot)].cast_signed(),
        }
    }

    /// Where a content may lie, and whether bytes that are yet to come would be part of that.
    fn window(&self, content: &Content, len: usize, cursor: usize) -> (usize, usize, bool) {
        let base = if content.relative { cursor as i64 } else { 0 };
        let start = base.saturating_add(content.skip.map_or(0, |skip| self.value(skip)));
        let end = content
            .span
            .map_or(i64::MAX, |span| start.saturating_add(self.value(span)));
        // In Suricata, a window that ends before the buffer starts has no end at all.
        let end = if end < 0 { i64::MAX } else { end };
        let clamp = |at: i64| at.clamp(0, len as i64) as usize;
        let (mut from, to) = (clamp(start), clamp(end));
        if content.at_end {
            from = from.max(len.saturating_sub(content.bytes.len()));
        }
        (from, to, end > len as i64)
    }

    fn content(
        &mut self,
        content: &Content,
        rest: &[Step],
        bytes: &[u8],
        cursor: usize,
    ) -> Attempt {
        let (mut from, to, open) = self.window(content, bytes.len(), cursor);
        while let Some(at) = find::content(content, bytes, from..to) {
            self.tentative |= content.at_end;
            match self.attempt(rest, bytes, at + content.bytes.len()) {
                Retry if self.spend_attempt() => from = at + 1,
                Retry => return Hopeless,
                decided => return decided,
            }
        }
        self.needs_data |= open;
        match self.forward_only && content.span.is_none() {
            true => Hopeless,
            false => Retry,
        }
    }

    fn regex(&mut self, regex: &Regex, rest: &[Step], bytes: &[u8], base: usize) -> Attempt {
        let mut from = 0;
        while let Some(found) = self.regex_from(regex, &bytes[base..], from) {
            self.tentative |= regex.looks_ahead();
            // More bytes could make the match longer, and move the cursor.
            self.needs_data |= base + found.1 == bytes.len();
            match self.attempt(rest, bytes, base + found.1) {
                Retry if self.spend_attempt() => from = found.0.max(from) + 1,
                Retry => return Hopeless,
                Matched if !regex.captures().is_empty() => {
                    self.capture(regex, &bytes[base..], found.0);
                    return Matched;
                }
                decided => return decided,
            }
        }
        self.needs_data |= !self.gave_up;
        if self.gave_up { Hopeless } else { Retry }
    }

    /// Keeps the named groups of the match that begins at `start`.
    #[cold]
    fn capture(&mut self, regex: &Regex, subject: &[u8], start: usize) {
        let Ok(groups) = regex.groups_at(subject, start) else {
            self.gave_up = true;
            return;
        };
        for capture in regex.captures() {
            let name = match &capture.name {
                CaptureName::Given(name) => Some(name.clone()),
                CaptureName::Group(key) => {
                    groups[*key].map(|it| String::from_utf8_lossy(it).into())
                }
            };
            if let Some((name, value)) = name.zip(groups[capture.group]) {
                (self.variables.get_or_insert_default()).capture(capture.scope, name, value);
            }
        }
    }

    fn regex_from(&mut self, regex: &Regex, subject: &[u8], from: usize) -> Option<(usize, usize)> {
        let found = self.time_limit.find(regex, subject, from);
        self.gave_up |= found.is_err();
        found.ok().flatten()
    }

    fn base64(
        &mut self,
        position: Position,
        limit: Option<u32>,
        rest: &[Step],
        bytes: &[u8],
        cursor: usize,
    ) -> Attempt {
        let encoded = self.bytes_at(position, bytes, cursor).unwrap_or_default();
        let encoded = limit
            .and_then(|limit| encoded.get(..limit as usize))
            .unwrap_or(encoded);
        let decoded = transform::base64_prefix(encoded);
        match !decoded.is_empty() && self.attempt(rest, &decoded, 0) == Matched {
            true => Matched,
            false => {
                self.needs_data = true;
                Retry
            }
        }
    }

    fn look_up(&mut self, lookup: &Lookup, rest: &[Step], bytes: &[u8], cursor: usize) -> Attempt {
        let Some(value) = lookup::passing_value(lookup, bytes) else {
            self.needs_data = true;
            return Hopeless;
        };
        self.tentative = true;
        let attempt = self.attempt(rest, bytes, cursor);
        if attempt == Matched {
            self.lookups.note(lookup, value);
        }
        attempt
    }

    fn offset(&self, position: Position, cursor: usize) -> i64 {
        let base = if position.relative { cursor as i64 } else { 0 };
        base.saturating_add(self.value(position.offset))
    }

    fn bytes_at<'b>(
        &mut self,
        position: Position,
        bytes: &'b [u8],
        cursor: usize,
    ) -> Option<&'b [u8]> {
        let rest = bytes.get(usize::try_from(self.offset(position, cursor)).ok()?..);
        self.needs_data |= rest.is_none();
        rest
    }

    /// A number, and the offset after it.
    fn read(&mut self, read: &Read, bytes: &[u8], cursor: usize) -> Option<(u64, usize)> {
        let rest = self.bytes_at(read.position, bytes, cursor)?;
        let width = usize::try_from(self.value(read.width)).ok()?;
        self.needs_data |= width >= rest.len();
        let (value, used) = number::read(read, rest, width, self.is_stub_big_endian)?;
        Some((value, bytes.len() - rest.len() + used))
    }

    /// Takes a step that has only one way to pass, and returns the new cursor if it does.
    fn single(&mut self, step: &Step, bytes: &[u8], cursor: usize) -> Option<usize> {
        let (passes, open) = match *step {
            Step::Content(ref content) => {
                let (from, to, open) = self.window(content, bytes.len(), cursor);
                let absent = find::content(content, bytes, from..to).is_none();
                (absent, content.at_end || absent && open)
            }
            Step::Regex {
                ref regex,
                relative,
                ..
            } => {
                let subject = &bytes[if relative { cursor } else { 0 }..];
                let absent = self.regex_from(regex, subject, 0).is_none() && !self.gave_up;
                (absent, absent || regex.looks_ahead())
            }
            Step::Size(size) => (size.holds(bytes.len() as u64), true),
            Step::DataAt { position, negated } => {
                // As in Suricata, the cursor counts from 1 and the buffer's start from 0.
                let needed = self
                    .offset(position, cursor)
                    .saturating_add((!position.relative).into());
                let present = needed <= bytes.len() as i64;
                (present != negated, !present)
            }
            Step::Test {
                ref read,
                test,
                with,
                negated,
            } => {
                let (value, _) = self.read(read, bytes, cursor)?;
                (
                    number::test(value, test, self.value(with).cast_unsigned()) != negated,
                    false,
                )
            }
            Step::Jump {
                ref read,
                origin,
                post_offset,
            } => {
                return self.jump(read, origin, post_offset, bytes, cursor);
            }
            Step::Extract {
                ref read,
                compute,
                slot,
            } => {
                let (mut value, end) = self.read(read, bytes, cursor)?;
                if let Some((operation, operand)) = compute {
                    value = number::compute(value, operation, self.value(operand).cast_unsigned())?;
                }
                self.values[usize::from(slot)] = value;
                return Some(end);
            }
            Step::Asn1(ref faults) => {
                let found = asn1::has_fault(faults, self.bytes_at(faults.position, bytes, cursor)?);
                (found, !found)
            }
            Step::FtpBounce => {
                let named = number::ftp_host(&bytes[cursor..]);
                (
                    named.is_some_and(|host| host != self.sender),
                    named.is_none(),
                )
            }
            Step::Integer {
                mask, comparison, ..
            } => {
                let integer = (bytes.iter()).fold(0, |high, &low| high << 8 | u64::from(low));
                (comparison.holds(integer & mask), false)
            }
            Step::Entropy {
                offset,
                bytes: count,
                test,
                label,
            } => {
                let entropy = entropy::of_part(bytes, offset as usize, count as usize);
                let is_open = count == 0 || entropy.is_none();
                if let Some(bits) = entropy {
                    self.variables.get_or_insert_default().measure(label, bits);
                }
                let passes = |bits: f64| test.holds((bits * ENTROPY_SCALE).round() as u64);
                (entropy.is_some_and(passes), is_open)
            }
            Step::Absent { or_else } => (or_else, false),
            Step::Half(_) => (true, false),
            Step::Base64 { .. } | Step::Lookup(_) => return None,
        };
        *(if passes {
            &mut self.tentative
        } else {
            &mut self.needs_data
        }) |= open;
        passes.then_some(cursor)
    }

    fn jump(
        &mut self,
        read: &Read,
        origin: Origin,
        post_offset: i32,
        bytes: &[u8],
        cursor: usize,
    ) -> Option<usize> {
        let (distance, number_end) = self.read(read, bytes, cursor)?;
        let base = match origin {
            Origin::Number => number_end,
            Origin::Start => 0,
            Origin::End => bytes.len(),
        };
        let target = (base as i128 + i128::from(distance) + i128::from(post_offset)).max(0);
        let inside = target <= bytes.len() as i128;
        self.needs_data |= !inside || origin == Origin::End;
        self.tentative |= origin == Origin::End;
        inside.then_some(target as usize)
    }
}
