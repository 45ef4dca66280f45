//! Lets the datapath work on DPDK's buffers in place.

use std::ops::Range;

use weir_datapath::PacketBuffer;
use weir_measure::Timestamp;
use weir_packet::checksum::Sum;
use weir_switch::{Checksum, Frame, Metadata, PortId};

use crate::{Mbuf, Pool};

impl Frame for Mbuf {
    #[inline]
    fn head(&self) -> &[u8] {
        self.head()
    }

    #[inline]
    fn head_mut(&mut self) -> &mut [u8] {
        self.head_mut()
    }

    #[inline]
    fn len(&self) -> usize {
        self.len()
    }

    #[inline]
    fn in_port(&self) -> PortId {
        PortId(self.port())
    }

    #[inline]
    fn metadata(&self) -> Option<&Metadata> {
        self.metadata()
    }

    #[inline]
    fn attach_metadata(&mut self) -> Option<&mut Metadata> {
        Some(self.attach_metadata())
    }

    #[inline]
    fn checksum(&self) -> Checksum {
        match (self.tx_offload(), self.has_right_checksum()) {
            (Some(_), _) => Checksum::Unfinished,
            (None, true) => Checksum::Good,
            (None, false) => Checksum::Unverified,
        }
    }

    fn grow_front(&mut self, count: usize) -> bool {
        u16::try_from(count).is_ok_and(|count| self.prepend(count))
            && self.resize_link_headers(count as isize)
    }

    fn shrink_front(&mut self, count: usize) -> bool {
        u16::try_from(count).is_ok_and(|count| self.advance(count))
            && self.resize_link_headers(-(count as isize))
    }

    /// Geneve's longest headers need more than a buffer's headroom, and then the frame is copied.
    fn push_headers(&mut self, headers: &[u8]) -> bool {
        if u16::try_from(headers.len()).is_ok_and(|count| self.prepend(count)) {
            self.head_mut()[..headers.len()].copy_from_slice(headers);
            self.forget_rx_verdict();
            return true;
        }
        let Some(mut copy) = self.with_bytes(headers) else {
            return false;
        };
        let is_whole = self.segments().all(|bytes| copy.append(bytes));
        if is_whole {
            *self = copy;
        }
        is_whole
    }

    fn strip_headers(&mut self, count: usize) -> bool {
        self.forget_rx_verdict();
        self.shrink_front(count)
    }

    #[inline]
    fn complete_checksum(&mut self) {
        self.finish_checksum();
    }

    fn sum_of(&self, bytes: Range<usize>) -> Sum {
        Sum::default().parts(self.parts(bytes))
    }

    fn duplicate(&self) -> Option<Self> {
        self.copy()
    }

    #[inline]
    fn packets(&self) -> usize {
        self.packets()
    }

    #[inline]
    fn wire_len(&self) -> usize {
        self.wire_len()
    }

    fn cut(&self, packets: Range<usize>) -> Option<Self> {
        self.cut(packets)
    }

    #[inline]
    fn longest_packet(&self) -> usize {
        self.longest_packet()
    }

    fn finished(&self, packet: usize, max_len: usize) -> Option<Self> {
        self.finished(packet, max_len)
    }
}

impl PacketBuffer for Mbuf {
    #[inline]
    fn contiguous<'a>(&'a self, scratch: &'a mut Vec<u8>) -> &'a [u8] {
        self.contiguous(scratch)
    }

    #[inline]
    fn prefetch(&self) {
        self.prefetch();
    }

    #[inline]
    fn prefetch_head(&self) {
        self.prefetch_head();
    }

    #[inline]
    fn packet<'a>(&'a self, number: usize, scratch: &'a mut Vec<u8>) -> &'a [u8] {
        self.packet(number, scratch)
    }

    #[inline]
    fn finish_checksum(&mut self) {
        self.finish_checksum();
    }

    #[inline]
    fn has_right_checksum(&self) -> bool {
        self.has_right_checksum()
    }

    #[inline]
    fn are_singles(frames: &[Self]) -> bool {
        !Self::any_is_unfinished(frames)
    }

    fn buffers(&self) -> usize {
        self.len().div_ceil(Pool::SEGMENT_BYTES)
    }

    #[inline]
    fn captured_at(&self) -> Timestamp {
        self.time()
    }

    fn with_bytes(&self, bytes: &[u8]) -> Option<Self> {
        self.with_bytes(bytes)
    }
}
