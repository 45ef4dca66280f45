//! Puts MPLS labels on a frame, and takes them off.

use crate::Frame;
use crate::extract::{Layout, ether};

const ENTRY: usize = 4;

/// Puts a new outer label after any VLAN tags, if the frame has room.
pub(super) fn push(frame: &mut impl Frame, layout: &mut Layout, eth_type: u16, entry: u32) -> bool {
    let at = layout.network;
    let is_grown = at <= frame.head().len() && frame.grow_front(ENTRY);
    if is_grown {
        let head = frame.head_mut();
        head.copy_within(ENTRY..ENTRY + at, 0);
        head[at - 2..at].copy_from_slice(&eth_type.to_be_bytes());
        head[at..at + ENTRY].copy_from_slice(&entry.to_be_bytes());
        layout.transport = None;
    }
    is_grown
}

/// A frame that ends within its label stays as it is.
pub(super) fn pop(frame: &mut impl Frame, layout: &Layout, eth_type: u16) -> bool {
    let (head, at) = (frame.head_mut(), layout.network.max(ether::HEADER));
    if head.len() < at + ENTRY {
        return true;
    }
    head[at - 2..at].copy_from_slice(&eth_type.to_be_bytes());
    head.copy_within(..at, ENTRY);
    frame.shrink_front(ENTRY)
}
