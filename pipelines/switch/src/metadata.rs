//! What a frame carries from one pass through the tables to the next.
//!
//! It is in the frame's buffer, so a recirculated frame can wait, be cut or go to another worker like
//! any other. A frame that is on its first pass has none.

use bytemuck::{Pod, Zeroable};

use crate::PortId;
use crate::bits::{Bits, EXTENSION_WORDS, Extension};
use crate::recirculation::RecirculationId;

/// A frame and its copies may be recirculated this many times in a row.
pub(crate) const MAX_DEPTH: u8 = 16;
/// And this many times in all.
const MAX_RECIRCULATIONS: u16 = u16::MAX;

/// Storage for the state of a recirculated frame. Any bytes will do until the switch starts it.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Metadata {
    /// The number of its [`RecirculationId`].
    recirculation: u32,
    ingress_port: u16,
    /// How many recirculations are left for it and the copies that it leads to.
    pub(crate) budget: u16,
    pub(crate) depth: u8,
    /// Zero unless the tracker's words of `extension` are in use.
    pub(crate) ct_state: u8,
    flags: u8,
    padding: [u8; 5],
    /// Only the words that its recirculation id implies mean anything.
    pub(crate) extension: [u64; EXTENSION_WORDS],
}

impl Default for Metadata {
    fn default() -> Self {
        Self::zeroed()
    }
}

impl Metadata {
    const IS_INSPECTED: u8 = 1;

    /// Readies it for a frame that has come in by `port`, and is on its first pass.
    #[inline]
    pub(crate) fn start(&mut self, port: PortId) {
        (self.ingress_port, self.budget) = (port.0, MAX_RECIRCULATIONS);
        (self.depth, self.ct_state, self.flags) = (0, 0, 0);
    }

    /// The port that the frame came in by, before its first pass.
    #[inline]
    pub fn ingress_port(&self) -> PortId {
        PortId(self.ingress_port)
    }

    /// How many passes lie behind it.
    #[inline]
    pub fn depth(&self) -> u8 {
        self.depth
    }

    /// Whether it was inspected on one of those, and so is not again.
    #[inline]
    pub fn is_inspected(&self) -> bool {
        self.flags & Self::IS_INSPECTED != 0
    }

    #[inline]
    pub(crate) fn note_inspection(&mut self, is_inspected: bool) {
        self.flags |= u8::from(is_inspected) * Self::IS_INSPECTED;
    }

    #[inline]
    pub(crate) fn recirculation(&self) -> RecirculationId {
        RecirculationId(self.recirculation)
    }

    #[inline]
    pub(crate) fn set_recirculation(&mut self, id: RecirculationId) {
        self.recirculation = id.0;
    }

    #[inline]
    pub(crate) fn extension(&self) -> &Extension {
        Bits::from_words(&self.extension)
    }
}
