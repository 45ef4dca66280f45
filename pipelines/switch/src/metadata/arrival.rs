//! A frame's headers as it arrived, kept while earlier passes change them.
//!
//! A `reject` rule may meet the frame on a later pass, and its sender takes only an answer to what it sent.

use bytemuck::{Pod, Zeroable};

use super::Metadata;
use crate::Frame;
use crate::frame::metadata_of;

/// Enough for two VLAN tags, and TCP in IPv6 or in IPv4 with any options.
const HEAD: usize = 108;

/// The start of a frame, as it came in by its port or out of its tunnel.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Arrival {
    len: u32,
    head: [u8; HEAD],
}

impl Arrival {
    /// Its first bytes.
    pub fn head(&self) -> &[u8] {
        &self.head[..self.frame_len().min(HEAD)]
    }

    /// The length of the whole frame.
    pub fn frame_len(&self) -> usize {
        self.len as usize
    }
}

impl Metadata {
    /// Nothing unless the switch [keeps arrivals](crate::Switch::keep_arrivals), and has left the
    /// frame's inspection to a later pass than its first.
    pub fn arrival(&self) -> Option<&Arrival> {
        (self.flags & Self::HAS_ARRIVAL != 0).then_some(&self.arrival)
    }

    #[inline]
    fn needs_arrival(&self) -> bool {
        self.flags & (Self::HAS_ARRIVAL | Self::IS_INSPECTED) == 0
    }
}

/// Has a frame keep its headers as they are now, unless it has earlier ones or needs none.
#[inline(never)]
pub(crate) fn keep_arrival(frame: &mut impl Frame) {
    if !frame.metadata().is_none_or(Metadata::needs_arrival) {
        return;
    }
    let (mut head, kept) = ([0; HEAD], frame.head().len().min(HEAD));
    head[..kept].copy_from_slice(&frame.head()[..kept]);
    let len = frame.len() as u32;
    if let Some(metadata) = metadata_of(frame) {
        metadata.arrival = Arrival { len, head };
        metadata.flags |= Metadata::HAS_ARRIVAL;
    }
}
