//! Applies new rules to the connections that are already open.
//!
//! Nothing walks the table. Each end of a connection remembers the generation of the rules that its
//! last packet met, and its next packet catches up.

use weir_stream::{Direction, Flow, Side, Tuple};

use crate::decision::Decision;
use crate::engine::{Compiled, Engine, RuleId};
use crate::{Disposition, Mode};

/// Counts a worker's reloads.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Generation(u16);

impl Generation {
    /// Of an end that has yet to meet any rules, so that all are new to it.
    pub const NONE: Self = Self(u16::MAX);
}

/// Which of the rules that are tried only once on a connection have come with which reload.
#[derive(Debug, Default)]
pub(crate) struct Reloads {
    generation: Generation,
    /// By rule: how many reloads it has been through unchanged. Empty before the first.
    ages: Vec<u16>,
}

impl Reloads {
    /// The generation that the last packet of `side` met, unless that is this one.
    #[inline]
    pub fn pending_for(&self, generations: [Generation; 2], side: Side) -> Option<Generation> {
        Some(generations[side.index()]).filter(|&seen| seen != self.generation)
    }

    /// The same for a packet of `flow` that now meets this one. A new connection has missed nothing.
    #[inline]
    pub fn catch_up(
        &self,
        generations: &mut [Generation; 2],
        side: Side,
        flow: &Flow,
    ) -> Option<Generation> {
        let seen = self.pending_for(*generations, side)?;
        let is_new = (Direction::BOTH.iter()).all(|&way| flow.traffic(way).packets == 0);
        if is_new && seen != Generation::NONE {
            *generations = [self.generation; 2];
            return None;
        }
        generations[side.index()] = self.generation;
        Some(seen)
    }

    pub fn advance(&mut self, old: &Engine, new: &Engine) {
        let age = |compiled: &Compiled| {
            let id = compiled
                .is_tried_once()
                .then(|| old.counterpart(compiled))??;
            let (now, before) = (&compiled.rule, &old.rules[id.index()].rule);
            let is_same = (now.action, &now.header, &now.scope, &now.checks)
                == (before.action, &before.header, &before.scope, &before.checks);
            is_same.then(|| self.ages.get(id.index()).unwrap_or(&0).saturating_add(1))
        };
        self.ages = new.rules.iter().map(|it| age(it).unwrap_or(0)).collect();
        self.generation.0 = (self.generation.0 + 1) % Generation::NONE.0;
    }

    /// Whether a rule has come or changed since `seen`.
    pub fn is_new(&self, id: RuleId, seen: Generation) -> bool {
        let reloads = self.generation.0.wrapping_sub(seen.0);
        seen == Generation::NONE || (self.ages.get(id.index())).is_some_and(|&age| age < reloads)
    }

    /// Whether a decision that held under the rules of `seen` still does. `tuple` is the client's.
    ///
    /// A new rule on endpoints overrules it, as it would have on the connection's first packet.
    pub fn upholds(
        &self,
        decision: &Decision,
        tuple: &Tuple,
        seen: Generation,
        engine: &Engine,
        mode: Mode,
    ) -> bool {
        let ways = [*tuple, tuple.reversed()];
        let is_loaded = |rule| ways.iter().any(|way| engine.has_rule_for(rule, way));
        match engine.decide_connection(tuple, mode) {
            // It was saved by a run in the other mode.
            _ if mode == Mode::Ids && decision.disposition() == Disposition::Drop => false,
            Some((_, disposition)) if disposition == decision.disposition() => true,
            Some((id, _)) if self.is_new(id, seen) => false,
            _ if decision.rules().next().is_none() => decision.disposition() == Disposition::Drop,
            _ => decision.rules().any(is_loaded),
        }
    }
}
