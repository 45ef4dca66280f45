//! What the rules say about a pair of endpoints, without a look at any packet.

use weir_rules::{Check, Field, Policy, Threshold};
use weir_stream::Tuple;

use super::precheck::{is_between, names_ports};
use super::{Compiled, Engine, Fingerprint, RuleId, RuleType};
use crate::{Disposition, Mode};

impl Compiled {
    /// Whether its protocol, addresses and ports take in `tuple`.
    fn covers(&self, tuple: &Tuple) -> bool {
        let (rule, protocol) = (&self.rule, tuple.protocol);
        let admits = |check: &Check| match check {
            Check::Field(Field::IpProto, test) => test.holds(protocol.into()),
            Check::Reputation(test) => test.holds(tuple.src, tuple.dst),
            _ => true,
        };
        (rule.scope.transports.is_empty() || rule.scope.transports.contains(&protocol))
            && rule.checks.iter().all(admits)
            && is_between(&rule.header, tuple)
    }

    /// Whether it acts on every packet between its endpoints.
    pub fn decides_by_endpoints(&self) -> bool {
        self.rule_type == Some(RuleType::IpOnly) && !self.waits_for_rate()
    }

    /// Whether its action depends on how often it has matched.
    pub fn waits_for_rate(&self) -> bool {
        let waits = |threshold: &Threshold| match threshold {
            Threshold::Count { policy, .. } => *policy != Policy::First,
            Threshold::Rate { .. } => true,
            Threshold::Backoff { count, .. } => *count > 1,
            Threshold::Suppress(..) => false,
        };
        self.rule.thresholds.iter().any(waits)
    }
}

impl Engine {
    /// The first rule on endpoints alone that passes or blocks what is sent as `tuple`, and which it does.
    /// A fragment has no ports to go by.
    pub(crate) fn decide_by_endpoints(
        &self,
        tuple: &Tuple,
        is_fragment: bool,
        mode: Mode,
    ) -> Option<(RuleId, Disposition)> {
        let mut first = None;
        self.groups.ip_only.find(tuple, |id| {
            let compiled = &self.rules[id.index()];
            let disposition = compiled.disposition(mode);
            if disposition != Disposition::Inspect
                && first.is_none_or(|(earlier, _)| id < earlier)
                && compiled.decides_by_endpoints()
                && !(is_fragment && names_ports(&compiled.rule.header))
                && compiled.covers(tuple)
            {
                first = Some((id, disposition));
            }
        });
        first
    }

    /// The same for a connection: by what is sent as `tuple`, or else by its answers.
    pub(crate) fn decide_connection(
        &self,
        tuple: &Tuple,
        mode: Mode,
    ) -> Option<(RuleId, Disposition)> {
        (self.decide_by_endpoints(tuple, false, mode))
            .or_else(|| self.decide_by_endpoints(&tuple.reversed(), false, mode))
    }

    /// The key of a rule with this fingerprint, unless that is one on endpoints alone.
    pub(crate) fn key_of(&self, fingerprint: Fingerprint) -> Option<u32> {
        Some(self.rules[self.by_fingerprint.get(&fingerprint)?.first()?.index()].key())
    }

    /// The fingerprint of the rule with this key, if inline that rule has this `disposition`.
    pub(crate) fn fingerprint_of(&self, key: u32, disposition: Disposition) -> Option<Fingerprint> {
        let compiled = &self.rules[self.by_key.get(&key)?.index()];
        (compiled.fingerprint).filter(|_| compiled.disposition(Mode::Ips) == disposition)
    }

    /// Whether a rule with this fingerprint is about what is sent as `tuple`.
    pub(crate) fn has_rule_for(&self, fingerprint: Fingerprint, tuple: &Tuple) -> bool {
        let is_it = |id: RuleId| {
            let compiled = &self.rules[id.index()];
            compiled.fingerprint == Some(fingerprint) && compiled.covers(tuple)
        };
        let mut found = (self.by_fingerprint.get(&fingerprint))
            .is_some_and(|alike| alike.iter().copied().any(is_it));
        self.groups.ip_only.find(tuple, |id| found |= is_it(id));
        found
    }
}
