//! Puts MPLS labels and other headers in front of a packet, and takes them off.

use weir_packet::{Link, Offsets};

use super::Run;
use crate::extract::{Layout, ether};
use crate::frame::metadata_of;
use crate::program::{Op, Reframe, Strip};
use crate::{Egress, Frame, Metadata, nsh};

const LABEL: usize = 4;

impl<F: Frame, E: Egress<F>> Run<'_, F, E> {
    /// Returns whether the frame had room.
    ///
    /// Inspection guesses what lies behind a label, and the flows say it. Where the two differ, it has
    /// not seen the packet that they uncover, which is then inspected on its next pass.
    #[inline(never)]
    pub(super) fn change_shims(&mut self, frame: &mut F, layout: &mut Layout, op: &Op) -> bool {
        let was_inspected =
            self.is_inspected || frame.metadata().is_some_and(Metadata::is_inspected);
        let seen = (was_inspected && !op.covers()).then(|| packet_len(frame));
        let at = layout.network.max(ether::HEADER);
        let is_done = match *op {
            Op::PushLabel { eth_type, entry } => push_label(frame, at, eth_type, entry),
            Op::PopLabel { eth_type } => pop_label(frame, at, eth_type),
            Op::Reframe(ref it) => {
                layout.network = ether::HEADER;
                reframe(frame, at, it)
            }
            _ => true,
        };
        layout.transport.take_if(|_| op.covers());
        if seen.is_some_and(|seen| seen != packet_len(frame)) {
            self.is_inspected = false;
            metadata_of(frame)
                .into_iter()
                .for_each(Metadata::forget_inspection);
        }
        is_done
    }
}

/// The type of the packet that inspection finds in a frame, and how far from the end it starts.
fn packet_len(frame: &impl Frame) -> Option<(u16, usize)> {
    let offsets = Offsets::parse(frame.head(), Link::Ethernet).ok()?;
    Some((
        offsets.ether_type,
        frame.len().saturating_sub(offsets.network as usize),
    ))
}

fn push_label(frame: &mut impl Frame, at: usize, eth_type: u16, entry: u32) -> bool {
    let is_grown = at <= frame.head().len() && frame.grow_front(LABEL);
    if is_grown {
        let head = frame.head_mut();
        head.copy_within(LABEL..LABEL + at, 0);
        head[at - 2..at].copy_from_slice(&eth_type.to_be_bytes());
        head[at..at + LABEL].copy_from_slice(&entry.to_be_bytes());
    }
    is_grown
}

/// A frame that ends within its label stays as it is.
fn pop_label(frame: &mut impl Frame, at: usize, eth_type: u16) -> bool {
    let head = frame.head_mut();
    if head.len() < at + LABEL {
        return true;
    }
    head[at - 2..at].copy_from_slice(&eth_type.to_be_bytes());
    head.copy_within(..at, LABEL);
    frame.shrink_front(LABEL)
}

fn reframe(frame: &mut impl Frame, at: usize, Reframe { strip, front }: &Reframe) -> bool {
    let head = frame.head();
    let gone = match strip {
        Strip::Nothing => 0,
        Strip::Ethernet => at,
        Strip::Label => at + LABEL,
        Strip::Nsh => at + (head.get(at..).and_then(nsh::header)).map_or(0, <[u8]>::len),
    };
    let is_done = match gone.min(head.len()).checked_sub(front.len()) {
        Some(0) => true,
        Some(less) => frame.shrink_front(less),
        None => frame.grow_front(front.len() - gone.min(head.len())),
    };
    if is_done {
        frame.head_mut()[..front.len()].copy_from_slice(front);
    }
    is_done
}
