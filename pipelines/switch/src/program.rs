//! What an upcall leaves to be done to each frame of a megaflow.

use crate::recirculation::Recirculation;
use crate::rewrite::Patch;
use crate::{PacketIn, PortId};

/// One step of a program. Everything that the tables could decide is decided. A large operand
/// is in an `Arc`, since every step takes the room of the largest.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Op {
    Output(PortId),
    /// Learn and forward, for a frame that counts as having come in by this port.
    Normal {
        in_port: PortId,
        /// That of the port. Nothing is learnt on a port that the switch does not have.
        generation: Option<u16>,
    },
    Controller(PacketIn),
    Patch(Patch),
    PushTag {
        tag_type: u16,
        tci: u16,
    },
    PopTag,
    SetTag {
        value: u16,
        mask: u16,
    },
    /// Has the frame, as it is now, classified again. Like an output, it leaves a copy to any later steps.
    Recirculate {
        to: Recirculation,
        /// How many such steps the program has, which share the frame's budget.
        among: u16,
    },
    /// The steps up to the matching [`Join`](Self::Join) work on a copy.
    Fork,
    Join,
}

impl Op {
    pub fn changes_frame(&self) -> bool {
        matches!(
            self,
            Self::Patch(_) | Self::PushTag { .. } | Self::PopTag | Self::SetTag { .. }
        )
    }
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
