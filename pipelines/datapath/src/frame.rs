//! What the datapath asks of a packet buffer, beyond what the switch does.

use weir_measure::Timestamp;
use weir_packet::Link;
use weir_switch::{Frame, Translation};

/// A frame as the datapath moves it.
pub trait PacketBuffer: Frame {
    /// False for frames that are only looked at. The switch never sees those, so they need be neither
    /// Ethernet nor writable.
    const IS_SWITCHED: bool = true;

    /// What the frame starts with.
    #[inline]
    fn link(&self) -> Link {
        Link::Ethernet
    }

    /// The whole frame in one piece. A chain of segments is gathered in `scratch`.
    fn contiguous<'a>(&'a self, scratch: &'a mut Vec<u8>) -> &'a [u8];

    /// Starts loading what describes the frame.
    #[inline]
    fn prefetch(&self) {}

    /// Starts loading its first bytes.
    #[inline]
    fn prefetch_head(&self) {}

    /// One of the [packets](Frame::packets) that it stands for, in one piece and as it is on a wire.
    #[inline]
    fn packet<'a>(&'a self, _number: usize, scratch: &'a mut Vec<u8>) -> &'a [u8] {
        self.contiguous(scratch)
    }

    /// Finishes the checksum of a frame that is one packet, so that it can be read where it lies.
    #[inline]
    fn finish_checksum(&mut self) {}

    /// Whether the transport checksum of each of its packets is known to be right.
    #[inline]
    fn has_right_checksum(&self) -> bool {
        false
    }

    /// What the switch's NAT has made of it, on its passes so far.
    #[inline]
    fn translation(&self) -> Option<Translation> {
        self.metadata()?.translation()
    }

    /// How many of the pool's buffers it fills.
    fn buffers(&self) -> usize;

    /// Its time in a capture. It is asked for only under [`Now::Capture`](crate::Now::Capture).
    fn captured_at(&self) -> Timestamp;

    /// A new frame of `bytes` with this one's port and time, if there is a buffer for it.
    fn with_bytes(&self, bytes: &[u8]) -> Option<Self>;

    /// Whether each of `frames` is known to be one packet, by a look that is quicker than to count them.
    #[inline]
    fn are_singles(_frames: &[Self]) -> bool {
        false
    }
}

/// How many packets the frames are on a wire.
#[inline]
pub(crate) fn packets_in<F: PacketBuffer>(frames: &[F]) -> usize {
    match F::are_singles(frames) {
        true => frames.len(),
        false => frames.iter().map(Frame::packets).sum(),
    }
}
