//! What an upcall leaves to be done to each frame of a megaflow.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use weir_conntrack::Request;

use crate::extract::ether;
use crate::flow_mod::FlowMod;
use crate::mirror::Direction;
use crate::recirculation::Recirculation;
use crate::rewrite::Rewrite;
use crate::tunnel::TunnelFields;
use crate::{BridgeId, ControllerOp, MeterEntry, PortId, Sample};

/// One step of a program. Everything that the tables could decide is decided. A large operand
/// is in an `Arc`, since every step takes the room of the largest.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Op {
    Output(PortId),
    /// Learn and forward, for a frame that counts as having come in by this port.
    Normal {
        bridge: BridgeId,
        in_port: PortId,
        /// That of the port. Nothing is learnt on a port that the switch does not have.
        generation: Option<u16>,
        /// Present if the bridge has a tunnel.
        tunnel: Option<Arc<TunnelFields>>,
        /// Present if it has a patch port other than `in_port`.
        patches: Option<Arc<Patches>>,
    },
    /// The output to a tunnel port.
    Encapsulate {
        port: PortId,
        fields: Arc<TunnelFields>,
    },
    /// The output of a tunnel's packet to the host, in whose place the switch takes the frame out of it.
    Decapsulate {
        /// Under `normal`, the port on which its source is learnt, and that port's generation.
        learns: Option<(PortId, u16)>,
        /// As for [`Recirculate`](Self::Recirculate).
        among: u16,
    },
    /// Hands the frame to the BFD session of this port.
    TakeBfd(PortId),
    /// Leaves out the next step, an output to this port, if the frame could pass for one of its BFD session's.
    ScreenBfd(PortId),
    /// Gives the frame, as it is now, to the mirrors that select what passes this port this way.
    Mirror(PortId, Direction),
    Controller(Arc<ControllerOp>),
    Rewrite(Rewrite),
    PushTag {
        tag_type: u16,
        tci: u16,
    },
    PopTag,
    SetTag {
        value: u16,
        mask: u16,
    },
    PushLabel {
        eth_type: u16,
        entry: u32,
    },
    PopLabel {
        eth_type: u16,
    },
    Reframe(Arc<Reframe>),
    /// The later steps work on each of the frame's packets in turn, finished and no longer than this.
    Segment {
        max_len: u32,
    },
    /// The later steps are left out if the frame exceeds the meter.
    Meter(Arc<MeterEntry>),
    Sample(Arc<Sample>),
    Conntrack(Arc<Request>),
    ClearConntrack,
    /// What `learn` or `fin_timeout` does to the tables.
    FlowMod(Arc<FlowMod>),
    /// Has the frame, as it is now, classified again. Like an output, it leaves a copy to any later steps.
    Recirculate {
        to: Recirculation,
        /// How many such steps the program has, which share the frame's budget.
        among: u16,
    },
    /// The same, to the second state if the frame has a packet that is longer than `len`.
    RecirculateByLength {
        len: u32,
        to: Arc<[Recirculation; 2]>,
        among: u16,
    },
    /// The steps up to the matching [`Join`](Self::Join) work on a copy.
    Fork,
    Join,
}

/// How `normal` treats patch ports. A frame crosses one by a recirculation.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Patches {
    /// As for [`Op::Recirculate`].
    pub among: u16,
    /// Where a frame that is yet to be inspected has the same step again, unless it is known to be for a patch port.
    pub inspected_in: Option<Recirculation>,
}

/// What `encap` and `decap` come to: the start of a frame goes, and other bytes take its place.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Reframe {
    pub strip: Strip,
    pub front: Vec<u8>,
}

/// The last header that goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Strip {
    Nothing,
    Ethernet,
    Label,
    Nsh,
}

impl Strip {
    pub fn name(self) -> &'static str {
        match self {
            Self::Nothing => "nothing",
            Self::Ethernet => "ethernet",
            Self::Label => "mpls",
            Self::Nsh => "nsh",
        }
    }
}

impl Op {
    /// Whether it adds a header that inspection would have to guess its way through.
    pub fn covers(&self) -> bool {
        match self {
            Self::Reframe(it) => it.front.len() > ether::HEADER,
            _ => matches!(self, Self::PushLabel { .. }),
        }
    }

    pub fn decapsulate(learns: Option<(PortId, u16)>) -> Self {
        Self::Decapsulate { learns, among: 1 }
    }

    pub fn changes_frame(&self) -> bool {
        matches!(
            self,
            Self::Rewrite(_)
                | Self::PushTag { .. }
                | Self::PopTag
                | Self::SetTag { .. }
                | Self::PushLabel { .. }
                | Self::PopLabel { .. }
                | Self::Reframe(_)
                | Self::Segment { .. }
        )
    }

    /// Whether it leads to a [frozen](crate::recirculation::Frozen) state.
    pub fn freezes(&self) -> bool {
        matches!(
            self,
            Self::Recirculate { .. } | Self::RecirculateByLength { .. }
        ) || self.defers_inspection()
    }

    /// See [`Patches::inspected_in`].
    pub fn defers_inspection(&self) -> bool {
        matches!(self, Self::Normal { patches: Some(it), .. } if it.inspected_in.is_some())
    }

    /// The port, if it is an output to one, or stands and falls with that.
    pub fn port(&self) -> Option<PortId> {
        match *self {
            Self::Output(port) | Self::Encapsulate { port, .. } | Self::ScreenBfd(port) => {
                Some(port)
            }
            _ => None,
        }
    }

    /// Whether later steps could tell that it has run, and so a bucket with it needs a copy.
    pub fn needs_fork(&self) -> bool {
        self.changes_frame()
            || matches!(
                self,
                Self::Conntrack(_) | Self::ClearConntrack | Self::Meter(_)
            )
    }
}

/// Enough to tell most programs apart.
impl Hash for Op {
    fn hash<H: Hasher>(&self, state: &mut H) {
        std::mem::discriminant(self).hash(state);
        match self {
            Self::Output(port) | Self::Encapsulate { port, .. } => port.hash(state),
            Self::Normal { in_port, .. } => in_port.hash(state),
            Self::Rewrite(rewrite) => rewrite.meaning().hash(state),
            Self::Recirculate { to, .. } => to.id.hash(state),
            Self::FlowMod(flow_mod) => flow_mod.flow.pattern.hash(state),
            _ => {}
        }
    }
}

/// How many steps at the start of a program lead up to its last NAT, without a fork or a way out.
pub(crate) fn steps_to_nat(program: &[Op]) -> Option<usize> {
    let is_straight = |op: &&Op| op.needs_fork() || matches!(op, Op::FlowMod(_) | Op::Mirror(..));
    let start = &program[..program.iter().take_while(is_straight).count()];
    let is_nat = |op: &Op| matches!(op, Op::Conntrack(request) if request.nat.is_some());
    Some(start.iter().rposition(is_nat)? + 1)
}

/// Drops changes at the end that nobody would see, and lets a last fork use the frame itself.
pub(crate) fn trim(program: &mut Vec<Op>) {
    while let Some(last) = program.pop_if(|op| op.changes_frame() || *op == Op::Join) {
        let mut open = usize::from(last == Op::Join);
        let closes = |op: &Op| {
            open = open + usize::from(*op == Op::Join) - usize::from(*op == Op::Fork);
            open == 0
        };
        if last == Op::Join
            && let Some(fork) = program.iter().rposition(closes)
        {
            program.remove(fork);
        }
    }
}
