//! A frame that is borrowed from the reader of a capture.

use std::borrow::Cow;

use weir_measure::Timestamp;
use weir_packet::Link;
use weir_switch::{Frame, PortId};

use crate::frame::PacketBuffer;

/// A frame of a capture, of any link type. It is copied only if it is rewritten.
#[derive(Clone, Debug)]
pub struct CapturedFrame<'a> {
    /// The bytes that were captured.
    pub bytes: Cow<'a, [u8]>,
    /// What they start with.
    pub link: Link,
    /// When it was captured.
    pub time: Timestamp,
    /// The port that it counts as having come in by.
    pub in_port: PortId,
    /// Its place in the capture. A copy keeps it, and so does a frame that answers it.
    pub number: u64,
}

impl Frame for CapturedFrame<'_> {
    #[inline]
    fn head(&self) -> &[u8] {
        &self.bytes
    }

    fn head_mut(&mut self) -> &mut [u8] {
        self.bytes.to_mut()
    }

    #[inline]
    fn len(&self) -> usize {
        self.bytes.len()
    }

    #[inline]
    fn in_port(&self) -> PortId {
        self.in_port
    }

    fn grow_front(&mut self, bytes: usize) -> bool {
        (self.bytes.to_mut()).splice(..0, std::iter::repeat_n(0, bytes));
        true
    }

    fn shrink_front(&mut self, bytes: usize) -> bool {
        let fits = bytes <= self.bytes.len();
        if fits {
            self.bytes.to_mut().drain(..bytes);
        }
        fits
    }

    fn duplicate(&self) -> Option<Self> {
        Some(self.clone())
    }
}

impl PacketBuffer for CapturedFrame<'_> {
    #[inline]
    fn link(&self) -> Link {
        self.link
    }

    #[inline]
    fn contiguous<'a>(&'a self, _: &'a mut Vec<u8>) -> &'a [u8] {
        &self.bytes
    }

    fn buffers(&self) -> usize {
        1
    }

    #[inline]
    fn captured_at(&self) -> Timestamp {
        self.time
    }

    fn with_bytes(&self, bytes: &[u8]) -> Option<Self> {
        Some(Self {
            bytes: bytes.to_vec().into(),
            ..*self
        })
    }
}
