//! A frame in DPDK's memory.
//!
//! An [`Mbuf`] is the only reference to every segment of its chain, and to their bytes: weir never
//! shares a buffer, and copies a frame that must be in two places.

mod large;
mod metadata;
mod offload;

use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
use std::ops::Range;
use std::ptr::NonNull;
use std::{iter, slice};

use dpdk_sys as sys;
use weir_measure::Timestamp;
use weir_switch::PortId;

pub(crate) use self::large::LargeBuffer;
pub use self::large::LargeBuffers;
pub(crate) use self::metadata::PRIVATE_BYTES;
use crate::{Pool, time_field};

const CACHE_LINE: usize = 64;

/// One buffer of a chain, valid while the [`Mbuf`] that it belongs to is.
#[derive(Clone, Copy, Debug)]
#[repr(transparent)]
struct Segment(NonNull<sys::rte_mbuf>);

/// Defines a getter, and perhaps a setter, for each field of `struct rte_mbuf`.
macro_rules! fields {
    ($($get:ident $(, $set:ident)?: $type:ty = $offset:expr;)*) => {
        impl Segment {$(
            #[inline]
            fn $get(self) -> $type {
                // SAFETY: the segment is live, and DPDK's header gives this type at this offset.
                unsafe { self.0.byte_add($offset as usize).cast().read() }
            }
            $(#[inline]
            fn $set(self, value: $type) {
                // SAFETY: as for the getter. Setters are reached only through `&mut Mbuf`.
                unsafe { self.0.byte_add($offset as usize).cast().write(value) }
            })?
        )*}
    };
}

fields! {
    buf_addr: *mut u8 = sys::WEIR_MBUF_BUF_ADDR;
    buf_len: u16 = sys::WEIR_MBUF_BUF_LEN;
    pool: NonNull<sys::rte_mempool> = sys::WEIR_MBUF_POOL;
    data_off, set_data_off: u16 = sys::WEIR_MBUF_DATA_OFF;
    data_len, set_data_len: u16 = sys::WEIR_MBUF_DATA_LEN;
    pkt_len, set_pkt_len: u32 = sys::WEIR_MBUF_PKT_LEN;
    nb_segs, set_nb_segs: u16 = sys::WEIR_MBUF_NB_SEGS;
    next, set_next: Option<Segment> = sys::WEIR_MBUF_NEXT;
    port, set_port: u16 = sys::WEIR_MBUF_PORT;
    ol_flags, set_ol_flags: u64 = sys::WEIR_MBUF_OL_FLAGS;
    tx_offload, set_tx_offload: u64 = sys::WEIR_MBUF_TX_OFFLOAD;
    nanos, set_nanos: u64 = time_field::offset();
}

impl Segment {
    /// The flags that say whose buffer it has stay as they are.
    #[inline]
    fn replace_offload_flags(self, flags: u64) {
        const OWNERSHIP: u64 = sys::WEIR_F_INDIRECT | sys::WEIR_F_EXTERNAL;
        self.set_ol_flags(self.ol_flags() & OWNERSHIP | flags & !OWNERSHIP);
    }

    #[inline]
    fn data(self) -> *mut u8 {
        self.buf_addr().wrapping_add(self.data_off().into())
    }
}

#[inline]
fn prefetch(address: *const u8) {
    // SAFETY: a prefetch is a hint, which no address can make fault.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) }
}

/// A frame. It can be sent to another thread, and is freed when dropped.
#[derive(Debug)]
#[repr(transparent)]
pub struct Mbuf(Segment);

// SAFETY: nothing else refers to the chain, and any thread may free into a pool.
unsafe impl Send for Mbuf {}

impl Mbuf {
    /// # Safety
    /// `raw` is null, or a chain from a [`Pool`] to which nothing else refers.
    #[inline]
    pub(crate) unsafe fn from_raw(raw: *mut sys::rte_mbuf) -> Option<Self> {
        NonNull::new(raw).map(|raw| Self(Segment(raw)))
    }

    /// The length of the whole frame.
    #[inline]
    pub fn len(&self) -> usize {
        self.0.pkt_len() as usize
    }

    /// Whether the frame has no bytes.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether the frame is longer than its first segment.
    #[inline]
    pub fn is_chained(&self) -> bool {
        self.0.nb_segs() > 1
    }

    /// The bytes of the first segment.
    #[inline]
    pub fn head(&self) -> &[u8] {
        self.bytes_of(self.0)
    }

    /// The bytes of the first segment, to change.
    #[inline]
    pub fn head_mut(&mut self) -> &mut [u8] {
        // SAFETY: the segment holds `data_len` bytes, which only this `Mbuf` refers to.
        unsafe { slice::from_raw_parts_mut(self.0.data(), self.0.data_len().into()) }
    }

    /// Starts to load what describes the frame, which another core has had last.
    #[inline]
    pub fn prefetch(&self) {
        let header = self.0.0.as_ptr().cast::<u8>();
        prefetch(header);
        prefetch(header.wrapping_add(CACHE_LINE));
    }

    /// The same for its first bytes. This has to wait for the description.
    #[inline]
    pub fn prefetch_head(&self) {
        prefetch(self.0.data());
    }

    /// The bytes of the first segment, to change, and those of each later one.
    fn head_mut_and_tail(&mut self) -> (&mut [u8], impl Iterator<Item = &[u8]>) {
        // SAFETY: as for `head_mut`. No two segments of a chain share a byte.
        let head = unsafe { slice::from_raw_parts_mut(self.0.data(), self.0.data_len().into()) };
        (head, self.chain().skip(1).map(|it| self.bytes_of(it)))
    }

    /// The bytes of each segment.
    pub fn segments(&self) -> impl Iterator<Item = &[u8]> {
        self.chain().map(|segment| self.bytes_of(segment))
    }

    /// The bytes in `range`, in as many parts as they lie in segments.
    #[inline]
    pub(crate) fn parts(&self, mut range: Range<usize>) -> impl Iterator<Item = &[u8]> {
        let part = move |segment: Segment| {
            let (wanted, len) = (range.clone(), usize::from(segment.data_len()));
            range = range.start.saturating_sub(len)..range.end.saturating_sub(len);
            (!wanted.is_empty())
                .then(|| &self.bytes_of(segment)[wanted.start.min(len)..wanted.end.min(len)])
        };
        self.chain().map_while(part).filter(|part| !part.is_empty())
    }

    /// The whole frame in one piece. A chain is gathered in `scratch`.
    #[inline]
    pub fn contiguous<'a>(&'a self, scratch: &'a mut Vec<u8>) -> &'a [u8] {
        if !self.is_chained() {
            return self.head();
        }
        scratch.clear();
        self.segments()
            .for_each(|bytes| scratch.extend_from_slice(bytes));
        scratch
    }

    /// The number that [`Mbuf::set_port`] gave it.
    #[inline]
    pub fn port(&self) -> u16 {
        self.0.port()
    }

    /// Notes the port that the frame came in on.
    #[inline]
    pub fn set_port(&mut self, port: u16) {
        // That number would give it metadata, and no port or controller has a use for it.
        self.0.set_port(if port == PortId::RECIRCULATED.0 {
            0
        } else {
            port
        });
    }

    /// The time that [`Mbuf::set_time`] gave it. Without that call it is arbitrary.
    #[inline]
    pub fn time(&self) -> Timestamp {
        Timestamp::from_nanos(self.0.nanos())
    }

    /// Notes when the frame was captured.
    #[inline]
    pub fn set_time(&mut self, time: Timestamp) {
        self.0.set_nanos(time.as_nanos());
    }

    /// The pool that it came from.
    pub(crate) fn pool(&self) -> Pool {
        Pool(self.0.pool())
    }

    /// An independent copy, with the same port, time, metadata and offload state, unless the pool has run out.
    pub fn copy(&self) -> Option<Self> {
        self.copy_to(self.pool())
    }

    /// The same, in buffers of another `pool`.
    pub(crate) fn copy_to(&self, pool: Pool) -> Option<Self> {
        // SAFETY: the chain is live, and the copy is new.
        let copy = unsafe {
            Self::from_raw(sys::rte_pktmbuf_copy(
                self.0.0.as_ptr(),
                pool.0.as_ptr(),
                0,
                u32::MAX,
            ))
        };
        copy.inspect(|copy| copy.0.inherit_from(self.0))
    }

    /// Adds `count` arbitrary bytes at the front, if the headroom has them.
    #[inline]
    pub fn prepend(&mut self, count: u16) -> bool {
        let Some(offset) = self.0.data_off().checked_sub(count) else {
            return false;
        };
        self.0.set_data_off(offset);
        self.0.set_data_len(self.0.data_len() + count);
        self.0.set_pkt_len(self.0.pkt_len() + u32::from(count));
        true
    }

    /// Removes `count` bytes from the front, if the first segment has them.
    #[inline]
    pub fn advance(&mut self, count: u16) -> bool {
        let Some(len) = self.0.data_len().checked_sub(count) else {
            return false;
        };
        self.0.set_data_off(self.0.data_off() + count);
        self.0.set_data_len(len);
        self.0.set_pkt_len(self.0.pkt_len() - u32::from(count));
        true
    }

    /// Adds `bytes` at the end, chaining buffers as needed. Fails part way if there are none left.
    #[inline]
    pub(crate) fn append(&mut self, mut bytes: &[u8]) -> bool {
        let mut last = self.chain().last().unwrap_or(self.0);
        loop {
            let room = last.buf_len() - last.data_off() - last.data_len();
            let (fitting, rest) = bytes.split_at(bytes.len().min(room.into()));
            // SAFETY: the buffer has `room` bytes after its data, and `bytes` cannot lie in it.
            unsafe {
                last.data()
                    .add(last.data_len().into())
                    .copy_from_nonoverlapping(fitting.as_ptr(), fitting.len())
            };
            last.set_data_len(last.data_len() + fitting.len() as u16);
            self.0.set_pkt_len(self.0.pkt_len() + fitting.len() as u32);
            if rest.is_empty() {
                return true;
            }
            let (Some(count), Some(fresh)) = (
                self.0.nb_segs().checked_add(1),
                Pool(last.pool()).empty_frame(),
            ) else {
                return false;
            };
            last.set_next(Some(fresh.0));
            self.0.set_nb_segs(count);
            (last, bytes) = (fresh.0, rest);
            std::mem::forget(fresh);
        }
    }

    /// Ends the first segment after `count` bytes, which it must have. Fails if the pool has run out.
    fn split_head(&mut self, count: usize) -> bool {
        let Some(front) = self.pool().frame(&[&self.head()[..count]]) else {
            return false;
        };
        let (front, rest) = (std::mem::ManuallyDrop::new(front).0, self.0);
        front.set_next(Some(rest));
        front.set_nb_segs(rest.nb_segs() + 1);
        front.set_pkt_len(rest.pkt_len());
        front.replace_offload_flags(rest.ol_flags());
        front.set_tx_offload(rest.tx_offload());
        front.inherit_from(rest);
        self.advance(count as u16);
        self.0 = front;
        true
    }

    /// Frees every frame of `frames`, faster than dropping them one by one.
    #[inline]
    pub fn free_all(frames: &mut Vec<Self>) {
        let count = frames.len() as u32;
        // SAFETY: an `Mbuf` is a pointer to a chain, and the vector gives up the ones that are freed.
        unsafe {
            frames.set_len(0);
            sys::rte_pktmbuf_free_bulk(frames.as_mut_ptr().cast(), count);
        }
    }

    #[inline]
    fn chain(&self) -> impl Iterator<Item = Segment> {
        iter::successors(Some(self.0), |segment| segment.next())
    }

    #[inline]
    fn bytes_of(&self, segment: Segment) -> &[u8] {
        // SAFETY: the segment is of this chain and holds `data_len` bytes, unchanged while borrowed.
        unsafe { slice::from_raw_parts(segment.data(), segment.data_len().into()) }
    }
}

impl Drop for Mbuf {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this is the only reference to the chain.
        unsafe { sys::weir_mbuf_free(self.0.0.as_ptr()) }
    }
}

impl Pool {
    /// A frame that holds `parts` one after another, unless the pool has run out.
    #[inline]
    pub fn frame(self, parts: &[&[u8]]) -> Option<Mbuf> {
        let mut frame = self.empty_frame()?;
        parts.iter().all(|part| frame.append(part)).then_some(frame)
    }

    #[inline]
    pub(crate) fn empty_frame(self) -> Option<Mbuf> {
        // SAFETY: the pool is never freed, and nothing else refers to a fresh buffer.
        unsafe { Mbuf::from_raw(sys::weir_mbuf_alloc(self.0.as_ptr())) }
    }
}
