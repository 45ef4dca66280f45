//! What a flow does with a packet, and which lists of actions make sense.

use crate::field::VLAN_PRESENT;
use crate::{Field, GroupId, LAST_TABLE, OfPort, PacketInReason, Pattern, Slice};

/// An action or an instruction. As in Open vSwitch, a flow has one list of both.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Action {
    /// Sends the packet out of a port, real or special.
    Output(OfPort),
    /// Sends it out of the port whose number these bits hold.
    OutputTo(Slice),
    /// Shows it to the controllers.
    Controller {
        /// The reason to give them.
        reason: PacketInReason,
        /// Kept for dumps. weir buffers no packets, so controllers always get all of one.
        max_len: u16,
    },
    /// Hands a copy to a group.
    Group(GroupId),
    /// Runs the actions of the flow that matches, and returns.
    Resubmit {
        /// The input port to look up with, or [`OfPort::IN_PORT`] for the packet's own.
        port: OfPort,
        /// The table to look in, if not the present one.
        table: Option<u8>,
    },
    /// Sets some bits of a field.
    SetField {
        /// The field.
        field: Field,
        /// Zero outside the mask.
        value: u128,
        /// The bits to set.
        mask: u128,
    },
    /// The same, as `load` spells it.
    Load {
        /// The bits to set.
        to: Slice,
        /// Their value.
        value: u64,
    },
    /// Copies bits from one field to another.
    Move {
        /// The bits to read.
        from: Slice,
        /// As many bits, to set.
        to: Slice,
    },
    /// One of the `mod_*` family: sets a field if the packet has it. An untagged packet first
    /// gets a VLAN tag, and a TCP port stands for that of any transport.
    Modify {
        /// The field.
        field: Field,
        /// Its value.
        value: u64,
    },
    /// Adds an outer VLAN tag of this EtherType, with identifier and priority 0.
    PushVlan(u16),
    /// Removes the outer VLAN tag, if there is one.
    PopVlan,
    /// Lowers the TTL or hop limit. If it was 1 or less, the rest of the list is left out.
    DecTtl,
    /// Empties the action set.
    ClearActions,
    /// Adds to the action set, which runs when the tables are done.
    WriteActions(Vec<Action>),
    /// Sets some bits of the metadata.
    WriteMetadata {
        /// Their value.
        value: u64,
        /// The bits to set.
        mask: u64,
    },
    /// Goes on in a later table.
    GotoTable(u8),
    /// Does nothing. Controllers keep data of their own in it.
    Note(Vec<u8>),
    /// Does nothing. It is the `max_len` that the output before it came with over OpenFlow, where
    /// that is not the usual one. A controller that read another back would add the flow again.
    MaxLen(u16),
    /// Does nothing. Its [bucket](crate::Bucket) is live while this port is.
    WatchPort(OfPort),
    /// Likewise, while a bucket of this group is live.
    WatchGroup(GroupId),
}

impl Action {
    /// Exempts the packet from inspection.
    pub const BYPASS: Self = Self::SetField {
        field: Field::PktMark,
        value: 1,
        mask: u32::MAX as u128,
    };

    /// Instructions follow all plain actions, which have rank 0, once each and in order of rank.
    pub fn instruction_rank(&self) -> u8 {
        match self {
            Self::ClearActions => 1,
            Self::WriteActions(_) => 2,
            Self::WriteMetadata { .. } => 3,
            Self::GotoTable(_) => 4,
            _ => 0,
        }
    }

    /// What a list counts for towards [`Tables::MAX_ACTIONS`](crate::Tables::MAX_ACTIONS).
    pub(crate) fn size_of(actions: &[Self]) -> usize {
        /// This much of a note takes no more of a message than the longest other action.
        const NOTE_BYTES: usize = 32;
        let size = |action: &Self| match action {
            Self::Note(bytes) => 1 + bytes.len() / NOTE_BYTES,
            Self::MaxLen(_) | Self::WatchPort(_) | Self::WatchGroup(_) => 0,
            _ => 1,
        };
        Self::flatten(actions).map(size).sum()
    }

    /// The ports that a list has outputs to.
    pub(crate) fn ports_in(actions: &[Self]) -> impl Iterator<Item = OfPort> {
        Self::flatten(actions).filter_map(|action| match *action {
            Self::Output(port) => Some(port),
            Self::Controller { .. } => Some(OfPort::CONTROLLER),
            _ => None,
        })
    }

    pub(crate) fn groups_in(actions: &[Self]) -> impl Iterator<Item = GroupId> {
        Self::flatten(actions).filter_map(|action| match *action {
            Self::Group(id) => Some(id),
            _ => None,
        })
    }

    /// Whether a list takes a value from `field`.
    pub(crate) fn read(actions: &[Self], field: Field) -> bool {
        Self::flatten(actions).any(|action| match action {
            Self::Move { from, .. } | Self::OutputTo(from) => from.field() == field,
            _ => false,
        })
    }

    /// The actions of a list, with those inside `write_actions`.
    pub(crate) fn flatten(actions: &[Self]) -> impl Iterator<Item = &Self> {
        actions.iter().flat_map(|action| match action {
            Self::WriteActions(set) => set,
            _ => std::slice::from_ref(action),
        })
    }
}

/// What is wrong with an action in its place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ActionError {
    /// It uses a field that packets of this flow need not have.
    #[error("`{}` can only be used in a flow that matches {}", .0.name(), .0.needs().spelling())]
    Prerequisite(Field),
    /// It sets part of a VLAN tag, and packets of this flow need not have one.
    #[error("`{}` can only be set in a flow that matches a VLAN tag or has pushed one", .0.name())]
    Untagged(Field),
    /// It sets a field that cannot be set.
    #[error("`{}` cannot be set", .0.name())]
    ReadOnly(Field),
    /// `goto_table` names this table or an earlier one.
    #[error("`goto_table` must name a later table, up to {LAST_TABLE}")]
    BackwardGoto,
    /// An instruction is repeated or out of order.
    #[error(
        "plain actions come first, then `clear_actions`, `write_actions`, `write_metadata` and \
         `goto_table`, once each"
    )]
    Order,
    /// An instruction stands where only actions can.
    #[error("a bucket or an action set holds actions, and this is an instruction")]
    Instruction,
}

/// Checks the actions of a flow in `table` that matches `pattern`; or without these, actions that
/// stand alone, such as a bucket's. An error comes with the place of the action in the list.
pub fn check_actions(
    actions: &[Action],
    flow: Option<(u8, &Pattern)>,
) -> Result<(), (usize, ActionError)> {
    let tci = flow.map(|(_, pattern)| pattern.get(Field::VlanTci).0);
    let mut check = Check {
        flow,
        tags: usize::from(tci.is_some_and(|tci| tci & VLAN_PRESENT != 0)),
        rank: 0,
    };
    (actions.iter().enumerate())
        .try_for_each(|(place, action)| check.next(action).map_err(|error| (place, error)))
}

struct Check<'a> {
    flow: Option<(u8, &'a Pattern)>,
    /// How many tags every packet is known to have by now.
    tags: usize,
    rank: u8,
}

impl Check<'_> {
    fn next(&mut self, action: &Action) -> Result<(), ActionError> {
        let rank = action.instruction_rank();
        if rank > 0 && self.flow.is_none() {
            return Err(ActionError::Instruction);
        }
        if self.rank > 0 && rank <= self.rank {
            return Err(ActionError::Order);
        }
        self.rank = rank;
        self.operands(action)
    }

    fn operands(&mut self, action: &Action) -> Result<(), ActionError> {
        match *action {
            Action::OutputTo(from) => self.read(from.field())?,
            Action::SetField { field, value, mask } => self.write(field, value & mask)?,
            Action::Load { to, value } => {
                self.write(to.field(), u128::from(value) << to.offset())?;
            }
            Action::Move { from, to } => {
                self.read(from.field())?;
                self.write(to.field(), 0)?;
            }
            Action::Modify {
                field: Field::VlanVid | Field::VlanPcp,
                ..
            } => self.tags = self.tags.max(1),
            Action::PushVlan(_) => self.tags += 1,
            Action::PopVlan => self.tags = self.tags.saturating_sub(1),
            Action::WriteActions(ref set) => {
                for action in set {
                    if action.instruction_rank() > 0 {
                        return Err(ActionError::Instruction);
                    }
                    self.operands(action)?;
                }
            }
            Action::GotoTable(next)
                if next > LAST_TABLE || self.flow.is_some_and(|(table, _)| next <= table) =>
            {
                return Err(ActionError::BackwardGoto);
            }
            _ => {}
        }
        Ok(())
    }

    fn read(&self, field: Field) -> Result<(), ActionError> {
        match self.flow {
            Some((_, pattern)) if !pattern.has(field) => Err(ActionError::Prerequisite(field)),
            _ => Ok(()),
        }
    }

    fn write(&mut self, field: Field, value: u128) -> Result<(), ActionError> {
        match field {
            _ if !field.is_writable() => return Err(ActionError::ReadOnly(field)),
            Field::VlanVid | Field::VlanPcp if self.tags == 0 && self.flow.is_some() => {
                return Err(ActionError::Untagged(field));
            }
            Field::VlanTci if value & VLAN_PRESENT != 0 => self.tags = self.tags.max(1),
            _ => {}
        }
        self.read(field)
    }
}
