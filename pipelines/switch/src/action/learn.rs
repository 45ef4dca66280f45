//! The operands of `learn`, and the flow that they make of a packet.

use crate::field::TOS_DSCP;
use crate::{Action, Field, Flow, FlowFlags, OfPort, Pattern, Slice};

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

impl Learn {
    /// The flow for the packet whose bits `read` gives.
    pub(crate) fn flow(&self, mut read: impl FnMut(Slice) -> u128) -> Flow {
        let (mut pattern, mut actions) = (Pattern::ANY, Vec::new());
        let (idle, hard) = (self.fin_idle_timeout, self.fin_hard_timeout);
        actions.extend(((idle, hard) != (0, 0)).then_some(Action::FinTimeout { idle, hard }));
        for spec in &self.specs {
            let value = match spec.source() {
                LearnSource::Field(from) => read(from),
                LearnSource::Value(value) => value,
            };
            match *spec {
                LearnSpec::Match { to, .. } => {
                    let bits = if to.field() == Field::IpTos {
                        TOS_DSCP
                    } else {
                        u128::MAX
                    };
                    pattern.set(to.field(), value << to.offset(), to.mask() & bits);
                }
                LearnSpec::Load { to, .. } => actions.extend(loads(to, value)),
                LearnSpec::Output(_) => actions.extend(output(value)),
            }
        }
        Flow {
            table: self.table,
            priority: self.priority,
            pattern,
            actions,
            cookie: self.cookie,
            idle_timeout: self.idle_timeout,
            hard_timeout: self.hard_timeout,
            flags: if self.send_flow_rem {
                FlowFlags::SEND_REMOVED
            } else {
                FlowFlags::default()
            },
        }
    }
}

/// One `load` sets at most 64 bits.
fn loads(to: Slice, value: u128) -> impl Iterator<Item = Action> {
    (0..u16::from(to.width()))
        .step_by(64)
        .filter_map(move |low| {
            let width = (u16::from(to.width()) - low).min(64);
            Some(Action::Load {
                to: Slice::new(to.field(), u16::from(to.offset()) + low, width)?,
                value: (value >> low) as u64,
            })
        })
}

/// As in Open vSwitch, a packet cannot teach an output to the tables, to `normal` or to the controllers.
fn output(value: u128) -> Option<Action> {
    let port = OfPort(value.try_into().ok()?);
    let is_allowed = port <= OfPort::MAX
        || matches!(
            port,
            OfPort::IN_PORT | OfPort::FLOOD | OfPort::ALL | OfPort::LOCAL
        );
    is_allowed.then_some(Action::Output(port))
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
