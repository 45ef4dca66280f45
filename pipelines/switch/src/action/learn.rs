//! The operands of `learn`.

use crate::Slice;

/// How to make a flow from a packet.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Learn {
    /// The new flow's table.
    pub table: u8,
    /// Its priority.
    pub priority: u16,
    /// Its cookie.
    pub cookie: u64,
    /// Its idle timeout.
    pub idle_timeout: u16,
    /// Its hard timeout.
    pub hard_timeout: u16,
    /// If this or the next is not 0, its actions start with a `fin_timeout`.
    pub fin_idle_timeout: u16,
    /// The hard timeout of that action.
    pub fin_hard_timeout: u16,
    /// Whether the controllers are told when it goes.
    pub send_flow_rem: bool,
    /// Whether the flows of this table and cookie go with the last `learn` that has this flag.
    pub delete_learned: bool,
    /// No flow is added while the table has this many with the cookie; 0 is no limit.
    pub limit: u32,
    /// One bit, which gets 0 if the limit kept the flow out, and otherwise 1.
    pub result: Option<Slice>,
    /// Its match and its actions.
    pub specs: Vec<LearnSpec>,
}

impl Default for Learn {
    fn default() -> Self {
        Self {
            table: 1,
            priority: 0x8000,
            cookie: 0,
            idle_timeout: 0,
            hard_timeout: 0,
            fin_idle_timeout: 0,
            fin_hard_timeout: 0,
            send_flow_rem: false,
            delete_learned: false,
            limit: 0,
            result: None,
            specs: Vec::new(),
        }
    }
}

/// One part of a learnt flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum LearnSpec {
    /// It matches these bits.
    Match {
        /// Their value.
        from: LearnSource,
        /// The bits.
        to: Slice,
    },
    /// It sets these bits.
    Load {
        /// Their value.
        from: LearnSource,
        /// The bits.
        to: Slice,
    },
    /// It outputs to the port whose number the packet has here.
    Output(Slice),
}

impl LearnSpec {
    /// Where its value comes from.
    pub fn source(self) -> LearnSource {
        match self {
            Self::Match { from, .. } | Self::Load { from, .. } => from,
            Self::Output(from) => LearnSource::Field(from),
        }
    }
}

/// A value for a learnt flow, as wide as the bits that it is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum LearnSource {
    /// These bits of the packet that is learnt from.
    Field(Slice),
    /// A constant.
    Value(u128),
}
