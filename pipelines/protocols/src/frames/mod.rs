//! Frames: the parts of a stream or a datagram that a parser names, for rules to read as they were sent.
//!
//! A parser only says where a frame lies. Its bytes are collected here, so no parser holds any for a
//! frame's sake, and nothing is kept of a frame that nobody asks about.

mod app_frame;
mod frame_type;
mod list;

use std::ops::{Bound, RangeBounds};

use weir_stream::Direction;

pub use self::app_frame::AppFrame;
pub(crate) use self::frame_type::FrameRow;
pub use self::frame_type::FrameSet;
pub(crate) use self::list::FrameList;
use crate::FrameType;
use crate::transaction::TransactionId;

/// A connection's frames as its parser sees them. It has none unless some of its protocol's are wanted.
///
/// Places count from the cursor, which stands at the end of the chunk or datagram until it is moved.
#[derive(Debug, Default)]
pub(crate) struct Frames<'a>(pub(crate) Option<&'a mut FrameList>);

impl Frames<'_> {
    /// Whether any are, for a parser that would have to work for their bounds.
    #[inline]
    pub(crate) fn are_wanted(&self) -> bool {
        self.0.as_ref().is_some_and(|list| list.is_wanted())
    }

    /// Moves the cursor to the start of `unread`, which is the rest of the chunk.
    #[inline]
    pub(crate) fn seek(&mut self, unread: &[u8]) {
        if let Some(list) = &mut self.0 {
            list.seek(unread.len());
        }
    }

    /// Marks a `range` of `read`, which are bytes that end at the cursor. The range may go beyond them.
    #[inline]
    pub(crate) fn mark(&mut self, kind: FrameType, read: &[u8], range: impl RangeBounds<usize>) {
        let Some(list) = &mut self.0 else { return };
        let start = match range.start_bound() {
            Bound::Included(&start) => start,
            Bound::Excluded(&before) => before.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = match range.end_bound() {
            Bound::Included(&last) => last.saturating_add(1),
            Bound::Excluded(&end) => end,
            Bound::Unbounded => read.len(),
        };
        if start < end {
            list.add(kind, read, start, Some(end - start));
        }
    }

    /// Marks a `part` that is a slice of `read`.
    #[inline]
    pub(crate) fn mark_part(&mut self, kind: FrameType, read: &[u8], part: &[u8]) {
        let start = part.as_ptr().addr() - read.as_ptr().addr();
        self.mark(kind, read, start..start + part.len());
    }

    /// Begins a frame with `read`, which end at the cursor. It takes all that follows until it is closed.
    #[inline]
    pub(crate) fn open(&mut self, kind: FrameType, read: &[u8]) {
        if let Some(list) = &mut self.0 {
            list.close(kind, read.len());
            list.add(kind, read, 0, None);
        }
    }

    /// Ends the open frame of this kind at the cursor.
    #[inline]
    pub(crate) fn close(&mut self, kind: FrameType) {
        if let Some(list) = &mut self.0 {
            list.close(kind, 0);
        }
    }

    /// Gives the frames that were marked or opened since the cursor last moved to a transaction.
    #[inline]
    pub(crate) fn assign(&mut self, transaction: TransactionId) {
        if let Some(list) = &mut self.0 {
            list.assign(transaction.number());
        }
    }

    /// Says that the rest is encrypted, and is read only for its frames.
    pub(crate) fn begin_encryption(&mut self) {
        if let Some(list) = &mut self.0 {
            list.is_encrypted = true;
        }
    }

    /// Opens the frame of all that is sent in `direction`, if this is the start of that.
    #[inline]
    pub(crate) fn begin_stream(&mut self, direction: Direction) {
        if let Some(list) = &mut self.0 {
            list.begin_stream(direction);
        }
    }

    /// Call it before the parser is given `len` more bytes, or once it knows that they are missing.
    #[inline]
    pub(crate) fn expect(&mut self, direction: Direction, len: u64) {
        if let Some(list) = &mut self.0 {
            list.expect(direction, len);
        }
    }

    /// Call it afterwards, with those bytes if they were not missing.
    #[inline]
    pub(crate) fn collect(&mut self, bytes: &[u8]) {
        if let Some(list) = &mut self.0 {
            list.collect(bytes);
        }
    }
}
