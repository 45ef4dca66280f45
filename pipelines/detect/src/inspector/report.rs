//! What an inspector tells of itself: its counts, its connections and its costliest rules.

use std::cmp::Reverse;

use weir_measure::Stats;
use weir_protocols::{AppProto, Recognition};
use weir_stream::{Attached, Flow, Tuple};

use super::Inspector;
use crate::costs::RuleProfile;
use crate::engine::Compiled;
use crate::{Disposition, RuleCost};

/// A connection, for listings.
#[derive(Clone, Debug)]
pub struct ConnectionSummary {
    /// Its endpoints, from the client's point of view.
    pub tuple: Tuple,
    /// Its times and counts.
    pub flow: Flow,
    /// Its application protocol, if that is known.
    pub protocol: Option<AppProto>,
    /// `inspected`, `encrypted`, `passed` or `blocked`.
    pub treatment: &'static str,
    /// The bytes that its parsers and its rules' state hold.
    pub memory: usize,
}

impl Inspector {
    /// Adds the counts of every stage of inspection to `stats`.
    pub fn report(&self, stats: &mut Stats) {
        self.worker.counts.report(stats);
        self.worker.parsers.report(stats);
        let options = &self.worker.options;
        if let Some(store) = options
            .parsing
            .files
            .store
            .as_ref()
            .filter(|_| options.reports_store)
        {
            store.report(stats);
        }
        self.table.report(stats);
        self.translations.report(stats);
        self.defragmenter.report(stats);
    }

    /// The connections, in no order. Taking all of a large table takes long.
    pub fn connections(&self) -> impl Iterator<Item = ConnectionSummary> {
        self.table
            .iter()
            .map(|(tuple, flow, state)| ConnectionSummary {
                tuple,
                flow: flow.clone(),
                protocol: match state.session.protocol() {
                    Recognition::Known(protocol) => Some(protocol),
                    _ => None,
                },
                treatment: match state.disposition() {
                    Disposition::Inspect if state.session.is_encrypted() => "encrypted",
                    Disposition::Inspect => "inspected",
                    Disposition::Bypass => "passed",
                    Disposition::Drop => "blocked",
                },
                memory: state.heap_bytes(),
            })
    }

    /// The `count` rules that have cost most since the rules were loaded, the costliest first.
    pub fn costliest_rules(&self, count: usize) -> Vec<RuleCost> {
        let mut tried: Vec<_> = self
            .worker
            .profiles
            .iter()
            .zip(&self.engine.rules)
            .filter(|(profile, _)| profile.tries > 0)
            .collect();
        tried.sort_unstable_by_key(|(profile, _)| Reverse((profile.cycles, profile.tries)));
        let describe = |(profile, compiled): (&RuleProfile, &Compiled)| RuleCost {
            signature: compiled.rule.signature.clone(),
            tries: profile.tries,
            matches: profile.matches,
            cycles: profile.cycles,
        };
        tried.into_iter().take(count).map(describe).collect()
    }
}
