//! The changes of the tables that packets make, by `learn` and `fin_timeout`.
//!
//! An upcall works out the whole change, which is the same for every frame of its megaflow, and leaves it in the
//! program. Once it has been made the megaflow is stale, and its next translation has no such step.

mod queue;

use std::fmt::{self, Display, Formatter};
use std::iter;
use std::sync::Arc;

use weir_measure::{Metric, Stats, Timestamp};

pub(crate) use self::queue::FlowModQueue;
use crate::{BridgeId, Counters, Flow, FlowEntry, Origin};

static FLOW_MODS: Metric = Metric::counter(
    "weir_learns_total",
    "Changes of flows that `learn` and `fin_timeout` asked for, by what became of them.",
);

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct FlowMod {
    pub bridge: BridgeId,
    pub command: Command,
    /// As it is to be.
    pub flow: Flow,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Command {
    /// Adds the flow, or gives its counterpart its actions and its cookie.
    Learn {
        /// See [`Learn::limit`](crate::Learn::limit).
        limit: u32,
        /// The flow is to go with the last `learn` of its table and cookie, and so must not come after that.
        delete_learned: bool,
    },
    /// Lowers the timeouts of its counterpart to its own.
    FinTimeout,
}

impl Display for FlowMod {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self.command {
            Command::Learn { .. } => write!(f, "learn({})", self.flow),
            Command::FinTimeout => write!(f, "fin_timeout({})", self.flow),
        }
    }
}

/// A flow mod that a packet has asked for, with all that the copies of the tables must agree on when each makes it.
#[derive(Clone, Debug)]
pub(crate) struct Request {
    pub flow_mod: Arc<FlowMod>,
    time: Timestamp,
    /// Those of the flow, if it is new.
    counters: Arc<Counters>,
    refreshes: Arc<Counters>,
}

impl Request {
    pub fn new(flow_mod: Arc<FlowMod>, time: Timestamp) -> Self {
        Self {
            flow_mod,
            time,
            counters: Arc::default(),
            refreshes: Arc::default(),
        }
    }

    /// The flow that it adds.
    pub fn entry(&self, serial: u64) -> FlowEntry {
        FlowEntry {
            flow: self.flow_mod.flow.clone(),
            origin: Origin::Learnt,
            created: self.time,
            modified: self.time,
            counters: self.counters.clone(),
            refreshes: Some(self.refreshes.clone()),
            serial,
        }
    }

    /// What it makes of a flow that is there. As with `mod-flows`, `learn` leaves the timeouts, flags and counters.
    pub fn modify(&self, old: &FlowEntry) -> FlowEntry {
        let (flow, mut new) = (&self.flow_mod.flow, old.duplicate());
        match self.flow_mod.command {
            Command::Learn { .. } => {
                (new.modified, new.refreshes) = (self.time, Some(self.refreshes.clone()));
                (new.flow.actions, new.flow.cookie) = (flow.actions.clone(), flow.cookie);
                new.flow.set_importance(old.flow.importance());
            }
            Command::FinTimeout => {
                let hastened = old
                    .flow
                    .with_timeouts_within(flow.idle_timeout, flow.hard_timeout);
                new.flow = hastened.unwrap_or(new.flow);
            }
        }
        new
    }
}

/// What became of a flow mod.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Effect {
    Added,
    Modified,
    /// Another had come first, and left it nothing to do.
    Overtaken,
    /// Its own limit kept the flow out.
    Limit,
    /// One of the tables' did.
    Full,
    /// Too many had come lately.
    Rate,
    /// Too many were waiting for the control side.
    Backlog,
}

/// By [`Effect`].
#[derive(Debug, Default)]
pub(crate) struct EffectCounts([u64; 7]);

impl EffectCounts {
    pub fn count(&mut self, effect: Effect) {
        self.0[effect as usize] += 1;
    }

    pub fn report(&self, stats: &mut Stats) {
        let results = [
            "added",
            "modified",
            "overtaken",
            "limit",
            "full",
            "rate",
            "backlog",
        ];
        for (result, count) in iter::zip(results, self.0) {
            stats.add(&FLOW_MODS, &[("result", result)], count);
        }
    }
}
