//! Buffers into which the kernel can write a large frame whole, where it then stays.
//!
//! They are few, and only spare a copy: without one, a frame is copied to a chain. A frame in one is
//! an indirect buffer of an ordinary pool, so its copies and segments never take another.

use dpdk_sys as sys;

use super::Mbuf;
use crate::{Eal, Error, Pool};

/// They hold what one TCP transfer keeps queued.
const PER_WORKER: u32 = 64;
/// A thread's own, which it has used last and so has in the processor's cache.
const CACHED: u32 = 16;

/// The pool of them.
#[derive(Clone, Copy, Debug)]
pub struct LargeBuffers(Pool);

/// One that holds no frame yet.
#[derive(Debug)]
pub(crate) struct LargeBuffer(Mbuf);

impl LargeBuffers {
    /// The process's pool, which is made for this many `workers` when it is first asked for.
    pub fn get(_: Eal, workers: usize) -> Result<Self, Error> {
        let (buffers, bytes) = (PER_WORKER * workers as u32, LargeBuffer::BYTES as u16);
        Pool::of_long_buffers("large", buffers, bytes, CACHED, None).map(Self)
    }

    pub(crate) fn take(self) -> Option<LargeBuffer> {
        self.0.empty_frame().map(LargeBuffer)
    }
}

impl LargeBuffer {
    /// All that a buffer's length of 16 bits leaves after the headroom. TCP's frames stay below it.
    pub const BYTES: usize = u16::MAX as usize - Pool::HEADROOM;

    pub fn room(&mut self) -> &mut [u8] {
        // SAFETY: the buffer has this many bytes after its headroom, and nothing else refers to them.
        // DPDK's memory starts as zeros.
        unsafe { std::slice::from_raw_parts_mut(self.0.0.data(), Self::BYTES) }
    }

    /// The frame that is the first `len` bytes of its room. It comes back if `pool` has run out.
    pub fn into_frame(self, len: usize, pool: Pool) -> Result<Mbuf, Self> {
        let Some(frame) = pool.empty_frame().filter(|_| len <= Self::BYTES) else {
            return Err(self);
        };
        self.0.0.set_data_len(len as u16);
        // SAFETY: both are fresh and direct. The reference of `self` is dropped next, which leaves the
        // frame with the only one.
        unsafe { sys::weir_mbuf_attach(frame.0.0.as_ptr(), self.0.0.0.as_ptr()) };
        Ok(frame)
    }
}

#[cfg(test)]
mod tests {
    use std::iter;

    use weir_packet::offload::TxOffload;

    use super::*;
    use crate::device::tests::pool;

    #[test]
    fn a_large_buffer_returns_with_its_frame_whatever_was_done_to_that_and_copies_take_none() {
        let (eal, pool) = pool("indirect");
        let large = LargeBuffers::get(eal, 1).unwrap();
        let fill = |mut buffer: LargeBuffer| {
            buffer.room().fill(7);
            buffer.into_frame(60_000, pool).unwrap()
        };
        for _ in 0..2 {
            let mut frames = Vec::from_iter(iter::from_fn(|| large.take()).map(fill));
            assert_eq!(frames.len(), PER_WORKER as usize);
            frames[0].set_tx_offload(TxOffload {
                l2_len: 14,
                is_ipv6: false,
                l4_len: 20,
                segment_size: Some(1000),
            });
            assert!(frames[0].keep_prepared_checksum());
            frames[1].take_stated_offloads();
            for copy in [0, 2].map(|place| frames[place].copy().unwrap()) {
                assert_eq!(copy.contiguous(&mut Vec::new()), [7; 60_000]);
            }
        }
        assert_eq!(pool.in_use(), 0);
    }
}
