//! Urgent data, which receivers read in two ways (RFC 6093).
//!
//! Unless a program asks otherwise, its kernel takes the last urgent byte out of the stream, and so does
//! weir where that byte is in the segment at hand. The segment is also inspected as it is. No observer can
//! know what the program will read, so urgent data counts as a limit too.

use weir_packet::header::tcp_flag;
use weir_stream::Chunk;

use super::DetectionContext;

impl DetectionContext<'_> {
    /// The packet's urgent pointer.
    #[inline]
    pub(super) fn urgent_pointer(&self) -> Option<usize> {
        let direction = self.packet.direction(self.packet.side);
        let may_have = self.flow.as_ref()?.tcp_flags(direction) & tcp_flag::URG != 0;
        self.frame
            .filter(|_| may_have)?
            .tcp()?
            .urgent()
            .map(usize::from)
    }
}

/// The parts of `chunk` before and after the urgent byte, if it is the end of `payload` and has that.
#[cold]
pub(super) fn around_urgent_byte<'a>(
    chunk: &Chunk<'a>,
    payload: &[u8],
    pointer: usize,
) -> Option<[Chunk<'a>; 2]> {
    let repeated = payload.len().checked_sub(chunk.bytes.len())?;
    let at = pointer.checked_sub(1 + repeated)?;
    let after = chunk.bytes.get(at + 1..)?;
    std::ptr::eq(chunk.bytes, &payload[repeated..]).then_some([
        Chunk {
            bytes: &chunk.bytes[..at],
            ..*chunk
        },
        Chunk {
            gap: 0,
            offset: chunk.offset + at as u64 + 1,
            bytes: after,
            ..*chunk
        },
    ])
}
