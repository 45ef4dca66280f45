//! The rules for the packets of one carrier and direction.
//!
//! All strong literals share one prefilter, whatever ports or protocol their rules are about, so a
//! payload is scanned once. A literal of two or three bytes would slow that scan down for all traffic.
//! Such literals are nearly always for one port, protocol or place, so each is looked for on its own, and only
//! in traffic that passes its rules' precheck.

use hyperscan::Scratch;
use weir_rules::Ports;

use super::compiled::Compiled;
use super::index::{PortIndex, has_few_ports};
use super::literal::Literal;
use super::precheck::{Precheck, Traffic};
use super::prefilter::{Literals, Prefilter};
use super::rule_id::RuleId;
use super::short_literal_prefilter::ShortLiteralPrefilter;
use super::unseen::Unseen;

/// Beyond this many, weak literals are cheaper in the prefilter after all.
const MAX_WEAK: usize = 256;

/// The rules that share a weak literal and a precheck.
struct WeakLiteral {
    precheck: Precheck,
    literal: Literal,
    ports: [Ports; 2],
    both_ways: bool,
    rules: Vec<RuleId>,
}

#[derive(Default)]
pub(crate) struct PacketGroup {
    /// Those that read no payload.
    pub bare: PortIndex,
    /// Those that read it and have no literal.
    pub(super) unfiltered: PortIndex,
    weak: Vec<WeakLiteral>,
    short_literals: ShortLiteralPrefilter,
    pub(super) prefilter: Prefilter,
    /// What the prefilter is yet to be made from.
    pub(super) literals: Literals,
}

impl PacketGroup {
    pub(super) fn insert(&mut self, id: RuleId, compiled: &Compiled, literal: &Literal) {
        let (header, scope) = (&compiled.rule.header, &compiled.rule.scope);
        let confined =
            literal.depth.is_some() || !scope.applications.is_empty() || has_few_ports(header);
        let apart = literal.is_weak() && (confined || literal.bytes.len() < 3);
        if !apart || self.weak.len() == MAX_WEAK {
            return self.literals.entry(literal.clone()).or_default().push(id);
        }
        let new = WeakLiteral {
            precheck: Precheck::new(compiled),
            literal: literal.clone(),
            ports: [
                header.source.ports.clone(),
                header.destination.ports.clone(),
            ],
            both_ways: header.both_ways,
            rules: vec![id],
        };
        let alike = |old: &&mut WeakLiteral| {
            old.precheck.is_like(&new.precheck)
                && (&old.literal, &old.ports, old.both_ways)
                    == (&new.literal, &new.ports, new.both_ways)
        };
        if let Some(old) = self.weak.iter_mut().find(alike) {
            return old.rules.push(id);
        }
        self.short_literals
            .insert(self.weak.len() as u16, literal, &new.precheck, header);
        self.weak.push(new);
    }

    pub(super) fn reads_payloads(&self) -> bool {
        !self.prefilter.is_empty() || !self.weak.is_empty() || !self.unfiltered.is_empty()
    }

    /// Calls `found` with the rules that could match in `unseen`, a few at a time.
    #[inline]
    pub fn scan(
        &self,
        unseen: Unseen<'_>,
        traffic: &Traffic,
        scratch: Option<&Scratch>,
        mut found: impl FnMut(&[RuleId]),
    ) {
        self.unfiltered.find(&traffic.tuple, |id| found(&[id]));
        self.short_literals.find(unseen, traffic, |at| {
            let weak = &self.weak[usize::from(at)];
            if weak.precheck.admits(traffic) && weak.literal.is_in(unseen) {
                found(&weak.rules);
            }
        });
        self.prefilter.scan(unseen, scratch, found);
    }
}
