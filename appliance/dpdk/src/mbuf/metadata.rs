//! The switch's metadata, which lies in the private area of a frame's first buffer.
//!
//! A frame has it while its port is [`PortId::RECIRCULATED`], so one that has just been received has none.

use dpdk_sys as sys;
use weir_switch::{Metadata, PortId};

use super::{CACHE_LINE, Mbuf, Segment};

/// The size of every buffer's private area.
pub(crate) const PRIVATE_BYTES: u16 = size_of::<Metadata>().next_multiple_of(CACHE_LINE) as u16;

impl Segment {
    #[inline]
    fn metadata(self) -> *mut Metadata {
        self.0
            .as_ptr()
            .wrapping_byte_add(sys::WEIR_MBUF_PRIVATE as usize)
            .cast()
    }

    /// Gives a new frame the port, the time and the metadata of the one that it is made from.
    #[inline]
    pub(super) fn inherit_from(self, other: Self) {
        self.set_port(other.port());
        self.set_nanos(other.nanos());
        if other.port() == PortId::RECIRCULATED.0 {
            // SAFETY: each is a buffer of a `Pool`, and so has room for it.
            unsafe { self.metadata().copy_from(other.metadata(), 1) }
        }
    }
}

impl Mbuf {
    #[inline]
    pub(crate) fn metadata(&self) -> Option<&Metadata> {
        // SAFETY: every `Pool` gives its buffers aligned room for it, in which any bytes are a value.
        (self.port() == PortId::RECIRCULATED.0).then(|| unsafe { &*self.0.metadata() })
    }

    #[inline]
    pub(crate) fn attach_metadata(&mut self) -> &mut Metadata {
        self.0.set_port(PortId::RECIRCULATED.0);
        // SAFETY: as above, and only this `Mbuf` refers to the buffer.
        unsafe { &mut *self.0.metadata() }
    }

    /// A new frame of `bytes` that is at the same point of its way as this one.
    pub(crate) fn with_bytes(&self, bytes: &[u8]) -> Option<Self> {
        (self.pool().frame(&[bytes])).inspect(|frame| frame.0.inherit_from(self.0))
    }
}
