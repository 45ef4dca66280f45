//! Where a trace meets a tunnel.
//!
//! It follows a packet into one, since the executor writes the outer headers. A match cannot describe
//! both a tunnel's packet and the frame in it, so the way out takes a trace for each.

use super::dry_run::TracedFrame;
use crate::bits::{Context, PIPELINE, TUNNEL, in_extension};
use crate::entry::Entry;
use crate::frame::metadata_of;
use crate::program::Op;
use crate::recirculation::Frozen;
use crate::{Bridges, Field, Frame, Pattern};

pub(super) const HOW_TO_GO_ON: &str = "Taken out of its tunnel. To follow the frame inside, give the tunnel port as in_port, and its tun_* fields.";

pub(super) fn are_left_by(program: &[Op]) -> bool {
    (program.iter()).any(|op| matches!(op, Op::Decapsulate { .. }))
}

pub(super) fn are_met_by(program: &[Op]) -> bool {
    let may_enter = |op: &Op| {
        matches!(
            op,
            Op::Encapsulate { .. }
                | Op::Normal {
                    tunnel: Some(_),
                    ..
                }
                | Op::Normal {
                    patches: Some(_),
                    ..
                }
        )
    };
    are_left_by(program) || program.iter().any(may_enter)
}

/// If the frame's port is a tunnel that receives, gives it the tunnel's fields of `packet`, as if it had
/// been taken out with those. Gives the state in which it starts.
pub(super) fn come_out(
    frame: &mut TracedFrame,
    packet: &Context,
    bridges: &Bridges,
) -> Option<Frozen> {
    let port =
        Some(frame.in_port()).filter(|&port| bridges.ports_of(port).tunnel(port).is_some())?;
    let start = Entry::Decapsulated(port).recirculation(bridges).ok()?.state;
    metadata_of(frame)?.extension[in_extension(TUNNEL)].copy_from_slice(&packet.0[TUNNEL]);
    let mut given = Field::mask_of([Field::InPort]);
    given.0[PIPELINE].copy_from_slice(&packet.0[PIPELINE]);
    Some(Frozen {
        fields: Pattern::new(packet, &given),
        ..Frozen::clone(&start)
    })
}
