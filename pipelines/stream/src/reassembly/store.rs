//! What a direction holds besides its counters. Most have none, most of the time.

use std::ops::Range;

use crate::sparse::Sparse;

#[derive(Debug, Default)]
pub(super) struct Store {
    /// Held bytes, and delivered ones that a retransmission may have to be compared with.
    pub bytes: Sparse,
    pub holes: usize,
    pub held_bytes: usize,
    /// Bytes that the receiver may have discarded. Those that it acknowledges fill the holes in `bytes`.
    pub doubtful: Sparse,
    /// Before this offset they do so without that.
    pub believed: u64,
    /// Whether it has sent an acknowledgement since the last of them, and left them out.
    pub is_refused: bool,
    pub keep_alives: KeepAlives,
}

impl Store {
    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty() && self.doubtful.is_empty()
    }

    pub fn heap_bytes(&self) -> usize {
        size_of::<Self>() + self.bytes.heap_bytes() + self.doubtful.heap_bytes()
    }

    /// Holds the first run of doubtful bytes from `next`, as far as it is `settled` or believed. One run
    /// at a time bounds the work, and is all that the next chunk needs.
    #[cold]
    pub fn confirm(&mut self, next: u64, settled: u64) {
        let end = settled.max(self.believed);
        if let Some(start) = self.doubtful.first_from(next).filter(|&start| start < end) {
            let run = self.doubtful.run_at(start);
            self.bytes
                .write(start, &run[..run.len().min((end - start) as usize)]);
        }
        self.doubtful.free_below(next);
    }
}

/// Lets a keep-alive with a garbage byte through where no acknowledgement shows that it will be ignored.
///
/// Its byte takes the place of the stream's last one. A receiver takes segments whole, so it can come to
/// use that byte only through a segment that ends right before it, and none may have passed or pass later.
#[derive(Debug, Default)]
pub(super) struct KeepAlives {
    /// The furthest start or end of a segment, short of the stream's end.
    cut: u64,
    /// Where the stream ended at the latest such keep-alive, and at the one before.
    ends: [u64; 2],
}

impl KeepAlives {
    /// `highest` is where the stream ended before this segment.
    #[inline]
    pub fn note_segment(&mut self, segment: Range<u64>, highest: u64) {
        if segment.end > highest {
            self.cut = segment.start.max(highest);
        } else if segment.end < highest {
            self.cut = self.cut.max(segment.end);
        }
    }

    /// Whether the last byte of a stream that ends at `end` may be garbage.
    pub fn admit(&mut self, end: u64) -> bool {
        let is_safe = self.cut + 1 < end;
        if is_safe && end != self.ends[0] {
            self.ends = [end, self.ends[0]];
        }
        is_safe
    }

    /// Whether a segment that ends at `end` could give effect to a garbage byte.
    #[inline]
    pub fn forbid(&self, end: u64) -> bool {
        end + 1 == self.ends[0] || end < self.ends[1]
    }
}
