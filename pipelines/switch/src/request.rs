//! What can be asked of the tables, and what they answer.

use std::sync::Arc;

use crate::{
    Action, ActionError, Bucket, BucketChoice, Flow, FlowEntry, Group, GroupId, LAST_TABLE, Meter,
    MeterId, OfPort, Pattern, RemovalReason, Selection,
};

pub(crate) const MAX_FLOWS: usize = 1_000_000;
pub(crate) const MAX_MASKS: usize = 16_384;
pub(crate) const MAX_GROUPS: usize = 65_536;
pub(crate) const MAX_METERS: usize = 262_144;
pub(crate) const MAX_BANDS: usize = 8;
pub(crate) const MAX_ACTIONS: usize = 4_096;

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
    /// Adds or replaces a group, which may have a selection method.
    PutGroup {
        /// The group.
        group: Group,
        /// Only a `select` group has one.
        selection: Option<Selection>,
        /// Whether the group must be new, or must exist.
        command: GroupCommand,
    },
    /// Adds buckets to a group.
    InsertBuckets {
        /// The group.
        group: GroupId,
        /// They go before the first or the named bucket, or after the last.
        at: BucketChoice,
        /// One without an id gets its place in this list, as from `ovs-ofctl`.
        buckets: Vec<Bucket>,
    },
    /// Takes one bucket out of a group, or all.
    RemoveBuckets(GroupId, Option<BucketChoice>),
    /// Adds a meter that does not exist.
    AddMeter(Meter),
    /// Replaces a meter that does.
    ModifyMeter(Meter),
    /// Removes one meter or all, and the flows that use them.
    DeleteMeters(Option<MeterId>),
    /// Says what the tables see of IP fragments.
    SetFragmentMode(FragmentMode),
}

impl Change {
    /// The plainest change that adds or replaces this group.
    pub fn put_group(group: Group, selection: Option<Selection>, command: GroupCommand) -> Self {
        match (command, &selection) {
            (GroupCommand::Add, None) => Self::AddGroup(group),
            (GroupCommand::Modify, None) => Self::ModifyGroup(group),
            _ => Self::PutGroup {
                group,
                selection,
                command,
            },
        }
    }
}

/// What [`Change::PutGroup`] asks of the group that has the number now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GroupCommand {
    /// There must be none.
    Add,
    /// There must be one.
    Modify,
    /// Either will do.
    AddOrModify,
}

/// What the tables see of IP fragments. The numbers are those of OpenFlow's switch configuration.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum FragmentMode {
    /// Ports, and ICMP's type and code, match as 0 in every fragment.
    #[default]
    Normal = 0,
    /// Fragments are dropped.
    Drop = 1,
    /// They match as they are in the first fragment, and as 0 in the others.
    NxMatch = 3,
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

    /// Whether it picks this flow.
    pub fn picks(&self, flow: &Flow) -> bool {
        let is_within = match self.strict_priority {
            Some(priority) => priority == flow.priority && self.pattern == flow.pattern,
            None => self.pattern.covers(&flow.pattern),
        };
        is_within && self.table.is_none_or(|table| table == flow.table) && self.admits(flow)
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
    /// Two buckets of a group have this id.
    #[error("the group has a bucket {0} already")]
    BucketExists(u32),
    /// No bucket of the group has this id.
    #[error("the group has no bucket {0}")]
    NoSuchBucket(u32),
    /// A group that selects nothing has a selection method, or the method has the wrong operands.
    #[error("only a `select` group has a selection method, and only `hash` has fields")]
    Selection,
    /// A flow uses, or a change names, a meter that does not exist.
    #[error("there is no meter {0}")]
    NoSuchMeter(MeterId),
    /// The meter to add exists.
    #[error("there is a meter {0} already")]
    MeterExists(MeterId),
    /// No meter can have this number.
    #[error("a meter is `controller`, or has a number from 1 to {}", MeterId::MAX)]
    MeterNumber,
    /// A meter has no band, or too many.
    #[error("a meter has from 1 to {MAX_BANDS} bands")]
    BandCount,
    /// A band has a rate of 0.
    #[error("a band needs a rate above 0")]
    BandRate,
    /// See [`Tables::MAX_METERS`](crate::Tables::MAX_METERS).
    #[error("there can be at most {MAX_METERS} meters")]
    TooManyMeters,
}
