//! The requests that a simulation plays.

use std::hash::Hash;

use ahash::AHashMap;
use weir_text::{Diagnostic, Source};

use crate::Ticks;

/// Later requests are taken to come one a step from here, so that no sum of steps overflows.
const LAST_STEP: Ticks = 1 << 62;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Request {
    pub step: Ticks,
    /// Keys are numbered from 0 in the order of their first requests.
    pub key: u32,
}

/// Requests for keys, each at a later step than the one before.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Trace {
    requests: Vec<Request>,
    keys: usize,
}

/// Gathers a [`Trace`] from keys of any type.
pub struct TraceBuilder<K> {
    requests: Vec<Request>,
    numbers: AHashMap<K, u32>,
}

impl<K> Default for TraceBuilder<K> {
    fn default() -> Self {
        Self {
            requests: Vec::new(),
            numbers: AHashMap::new(),
        }
    }
}

impl<K: Eq + Hash> TraceBuilder<K> {
    /// Adds a request at `step`. If that is not after the last request's, it takes the next step.
    pub fn push(&mut self, step: Ticks, key: K) {
        let earliest = self.requests.last().map_or(0, |last| last.step + 1);
        let unused = self.numbers.len() as u32;
        self.requests.push(Request {
            step: step.min(LAST_STEP).max(earliest),
            key: *self.numbers.entry(key).or_insert(unused),
        });
    }

    /// The trace so far.
    pub fn finish(self) -> Trace {
        Trace {
            requests: self.requests,
            keys: self.numbers.len(),
        }
    }
}

impl Trace {
    /// A step for each item, of which `None` is an idle one.
    pub fn from_steps<K: Eq + Hash>(steps: impl IntoIterator<Item = Option<K>>) -> Self {
        let mut trace = TraceBuilder::default();
        for (step, key) in (0..).zip(steps) {
            if let Some(key) = key {
                trace.push(step, key);
            }
        }
        trace.finish()
    }

    /// Reads the format of the paper's authors. A line is a step: `timestamp;key`, or idle if it is
    /// empty or has no key. The timestamp and any further fields are not used.
    pub fn parse(source: &Source) -> Result<Self, Diagnostic> {
        let mut trace = TraceBuilder::default();
        let (mut steps, separator) = (0.., separator_of(source));
        for line in source.lines() {
            let mut fields = line
                .text
                .split(separator)
                .map(|field| field.trim().trim_matches('"'));
            let key = match (fields.next(), fields.next()) {
                (Some(""), None) => "",
                (Some(first), Some(_)) if line.number == 1 && is_heading(first) => continue,
                (_, Some(key)) => key,
                _ => {
                    return Err(line
                        .error(
                            0..line.text.len(),
                            format!("a request needs {separator:?} before its key"),
                        )
                        .with_help(
                            "write `timestamp;key`, or leave the line empty for an idle step",
                        ));
                }
            };
            if let Some(step) = steps.next().filter(|_| !key.is_empty()) {
                trace.push(step, key);
            }
        }
        Ok(trace.finish())
    }

    /// Keeps only the first `requests`.
    pub fn truncate(&mut self, requests: usize) {
        self.requests.truncate(requests);
        self.keys = self
            .requests
            .iter()
            .map(|request| request.key as usize + 1)
            .max()
            .unwrap_or(0);
    }

    /// How many requests there are.
    pub fn len(&self) -> usize {
        self.requests.len()
    }

    /// Whether there is no request.
    pub fn is_empty(&self) -> bool {
        self.requests.is_empty()
    }

    /// How many different keys there are.
    pub fn keys(&self) -> usize {
        self.keys
    }

    /// The most keys that are ever between their first and last requests. A cache of this size need
    /// never miss a key twice, and the paper gives its sizes as shares of it.
    pub fn concurrent_keys(&self) -> usize {
        let mut last = vec![0; self.keys];
        for request in &self.requests {
            last[request.key as usize] = request.step;
        }
        let (mut begun, mut ended, mut most) = (0, 0, 0);
        for request in &self.requests {
            begun = begun.max(request.key as usize + 1);
            most = most.max(begun - ended);
            ended += usize::from(last[request.key as usize] == request.step);
        }
        most
    }

    pub(super) fn requests(&self) -> &[Request] {
        &self.requests
    }
}

/// A spreadsheet may have saved the file with tabs or commas. A key can hold those, so `;` comes first.
fn separator_of(source: &Source) -> char {
    let first = source.lines().find(|line| !line.text.is_empty());
    let in_first = |separator: &char| first.is_some_and(|line| line.text.contains(*separator));
    [';', '\t', ','].into_iter().find(in_first).unwrap_or(';')
}

/// A spreadsheet saves the names of its columns.
fn is_heading(first_field: &str) -> bool {
    ["timestamp", "time"]
        .iter()
        .any(|name| first_field.eq_ignore_ascii_case(name))
}
