//! What can be asked of the tables, and what they answer.

use std::sync::Arc;

use crate::{
    Action, ActionError, Flow, FlowEntry, Group, GroupId, LAST_TABLE, OfPort, Pattern,
    RemovalReason,
};

pub(crate) const MAX_FLOWS: usize = 1_000_000;
pub(crate) const MAX_MASKS: usize = 16_384;
pub(crate) const MAX_GROUPS: usize = 65_536;
pub(crate) const MAX_ACTIONS: usize = 1_000;

/// One request to change the tables.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Change {
    /// Adds a flow, in place of any with the same table, pattern and priority.
    AddFlow(Flow),
    /// Gives some flows other actions.
    ModifyFlows {
        /// Which flows.
        selector: Selector,
        /// Their new actions.
        actions: Vec<Action>,
        /// Whether their counters start again.
        reset_counts: bool,
    },
    /// Removes some flows.
    DeleteFlows(Selector),
    /// Adds a group that does not exist.
    AddGroup(Group),
    /// Replaces a group that does.
    ModifyGroup(Group),
    /// Removes one group or all, and the flows that use them.
    DeleteGroups(Option<GroupId>),
}

/// Picks flows to change or to show.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Selector {
    /// Only those in this table.
    pub table: Option<u8>,
    /// Only those that match no packet outside this pattern.
    pub pattern: Pattern,
    /// Only the one with exactly that pattern and this priority.
    pub strict_priority: Option<u16>,
    /// Only those whose cookie agrees with this one under the mask.
    pub cookie: u64,
    /// The mask.
    pub cookie_mask: u64,
    /// Only those with an output to this port.
    pub out_port: Option<OfPort>,
    /// Only those that use this group.
    pub out_group: Option<GroupId>,
}

impl Selector {
    /// Picks every flow.
    pub const ALL: Self = Self {
        table: None,
        pattern: Pattern::ANY,
        strict_priority: None,
        cookie: 0,
        cookie_mask: 0,
        out_port: None,
        out_group: None,
    };

    /// Picks the flow that `flow` would replace.
    pub fn exactly(flow: &Flow) -> Self {
        Self {
            table: Some(flow.table),
            pattern: flow.pattern.clone(),
            strict_priority: Some(flow.priority),
            ..Self::ALL
        }
    }

    /// Checks what the classifier does not.
    pub(crate) fn admits(&self, flow: &Flow) -> bool {
        let sends_to = |port| Action::ports_in(&flow.actions).any(|to| to == port);
        (flow.cookie ^ self.cookie) & self.cookie_mask == 0
            && self.out_port.is_none_or(sends_to)
            && (self.out_group).is_none_or(|id| flow.groups().any(|used| used == id))
    }
}

/// A flow that has left the tables.
#[derive(Clone, Debug)]
pub struct Removal {
    /// The flow.
    pub entry: Arc<FlowEntry>,
    /// Why it left.
    pub reason: RemovalReason,
}

/// Why a change was refused. The tables are then as they were.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TableError {
    /// No table has this number.
    #[error("tables are numbered from 0 to {LAST_TABLE}")]
    NoSuchTable,
    /// An action makes no sense in its place.
    #[error(transparent)]
    Action(#[from] ActionError),
    /// The flow asked for a check for overlaps, and has one.
    #[error("another flow of the same priority can match the same packets")]
    Overlap,
    /// A flow uses, or a change names, a group that does not exist.
    #[error("there is no group {0}")]
    NoSuchGroup(GroupId),
    /// The group to add exists.
    #[error("there is a group {0} already")]
    GroupExists(GroupId),
    /// An indirect group has no bucket, or several.
    #[error("an indirect group has exactly one bucket")]
    BucketCount,
    /// See [`Tables::MAX_FLOWS`](crate::Tables::MAX_FLOWS).
    #[error("the tables hold at most {MAX_FLOWS} flows")]
    TooManyFlows,
    /// See [`Tables::MAX_MASKS`](crate::Tables::MAX_MASKS).
    #[error("the flows of one table have at most {MAX_MASKS} different masks")]
    TooManyMasks,
    /// See [`Tables::MAX_GROUPS`](crate::Tables::MAX_GROUPS).
    #[error("there can be at most {MAX_GROUPS} groups")]
    TooManyGroups,
    /// See [`Tables::MAX_ACTIONS`](crate::Tables::MAX_ACTIONS).
    #[error("a flow or a group has at most {MAX_ACTIONS} actions and buckets")]
    TooManyActions,
}
