//! The kinds of frame, and which of them are wanted.

use crate::bit_set::{BitSet, words_for};
use crate::{AppProto, FRAMES, FrameType, ProtocolSet};

/// A row of a protocol's table of frames.
#[derive(Clone, Copy)]
pub(crate) struct FrameRow {
    pub(crate) name: &'static str,
    pub(crate) protocols: &'static [AppProto],
}

impl FrameType {
    /// Its name after that of its protocol, as in `record.hdr`.
    pub const fn name(self) -> &'static str {
        FRAMES[self as usize].name
    }

    /// Whether `protocol` has frames of this kind.
    pub fn belongs_to(self, protocol: AppProto) -> bool {
        match self {
            Self::Stream => protocol.descriptor().tcp_parser.is_some(),
            _ => FRAMES[self as usize].protocols.contains(&protocol),
        }
    }

    /// The kinds that any of `protocols` has.
    pub fn of(protocols: &[AppProto]) -> impl Iterator<Item = Self> {
        let is_theirs = |kind: &Self| protocols.iter().any(|&it| kind.belongs_to(it));
        Self::ALL.iter().copied().filter(is_theirs)
    }
}

/// Some kinds of frame of some protocols.
#[derive(Clone, Copy, Debug, Default)]
pub struct FrameSet {
    kinds: BitSet<{ words_for(FrameType::ALL.len()) }>,
    /// Those with any frame in the set.
    protocols: ProtocolSet,
    /// Those whose [`FrameType::Stream`] is in the set.
    streams: ProtocolSet,
}

impl FrameSet {
    /// Every frame of every protocol.
    pub fn all() -> Self {
        let mut set = Self::default();
        for &kind in FrameType::ALL {
            set.insert(kind, AppProto::ALL);
        }
        set
    }

    /// Adds the frames of this kind that `protocols` have.
    pub fn insert(&mut self, kind: FrameType, protocols: &[AppProto]) {
        self.kinds.insert(kind as usize);
        for &protocol in protocols.iter().filter(|&&it| kind.belongs_to(it)) {
            self.protocols.insert(protocol);
            if kind == FrameType::Stream {
                self.streams.insert(protocol);
            }
        }
    }

    /// Whether it has any frame of `protocol`.
    #[inline]
    pub fn has_any(&self, protocol: AppProto) -> bool {
        self.protocols.contains(protocol)
    }

    pub(super) fn contains(&self, kind: FrameType, protocol: AppProto) -> bool {
        match kind {
            FrameType::Stream => self.streams.contains(protocol),
            _ => self.kinds.contains(kind as usize) && kind.belongs_to(protocol),
        }
    }
}
