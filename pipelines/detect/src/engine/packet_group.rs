//! The rules for the packets of one carrier and direction.
//!
//! All strong literals share one prefilter, whatever ports or protocol their rules are about, so a
//! payload is scanned once. A literal of two or three bytes would slow that scan down for all traffic.
//! Such literals are nearly always for one port, protocol or place, so each is looked for on its own, and only
//! in traffic that passes its rules' gate.

use hyperscan::Scratch;
use weir_rules::Ports;

use super::gate::{Gate, Traffic};
use super::index::{PortIndex, has_few_ports};
use super::literal::Literal;
use super::prefilter::{Literals, Prefilter};
use super::sieve::Sieve;
use super::{Compiled, RuleId, Unseen};

/// Beyond this many, faint literals are cheaper in the prefilter after all.
const MAX_FAINT: usize = 256;

/// The rules that share a faint literal and a gate.
struct Faint {
    gate: Gate,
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
    faint: Vec<Faint>,
    sieve: Sieve,
    pub(super) prefilter: Prefilter,
    /// What the prefilter is yet to be made from.
    pub(super) literals: Literals,
}

impl PacketGroup {
    pub(super) fn insert(&mut self, id: RuleId, compiled: &Compiled, literal: &Literal) {
        let (header, scope) = (&compiled.rule.header, &compiled.rule.scope);
        let confined =
            literal.depth.is_some() || !scope.applications.is_empty() || has_few_ports(header);
        let apart = literal.is_faint() && (confined || literal.bytes.len() < 3);
        if !apart || self.faint.len() == MAX_FAINT {
            return self.literals.entry(literal.clone()).or_default().push(id);
        }
        let new = Faint {
            gate: Gate::new(compiled),
            literal: literal.clone(),
            ports: [
                header.source.ports.clone(),
                header.destination.ports.clone(),
            ],
            both_ways: header.both_ways,
            rules: vec![id],
        };
        let alike = |old: &&mut Faint| {
            old.gate.is_like(&new.gate)
                && (&old.literal, &old.ports, old.both_ways)
                    == (&new.literal, &new.ports, new.both_ways)
        };
        if let Some(old) = self.faint.iter_mut().find(alike) {
            return old.rules.push(id);
        }
        self.sieve
            .insert(self.faint.len() as u16, literal, &new.gate, header);
        self.faint.push(new);
    }

    pub(super) fn reads_payloads(&self) -> bool {
        !self.prefilter.is_empty() || !self.faint.is_empty() || !self.unfiltered.is_empty()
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
        self.sieve.find(unseen, traffic, |at| {
            let faint = &self.faint[usize::from(at)];
            if faint.gate.admits(traffic) && faint.literal.is_in(unseen) {
                found(&faint.rules);
            }
        });
        self.prefilter.scan(unseen, scratch, found);
    }
}
