//! Hands out the stream bytes that a packet, or a connection's end, has made ready.

use crate::Side;
use crate::metrics::Counts;
use crate::reassembly::Reassembly;
use crate::tcp::Tcp;

/// The holes that one packet may give up. Each starts a new inspection, so one acknowledgement of a
/// thousand scattered bytes would otherwise hold the worker. The rest wait for the next packet.
pub(crate) const GAPS_PER_PACKET: u8 = 8;
/// The same for a connection's end, after which the rest are abandoned.
pub(crate) const GAPS_AT_END: u8 = 64;

/// The next bytes of one direction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Chunk<'a> {
    /// Who sent them. An acknowledgement can release the other side's bytes.
    pub side: Side,
    /// How many bytes are missing between the previous chunk and this one.
    pub gap: u64,
    /// The position of the first byte in the stream.
    pub offset: u64,
    /// Empty only if `fin` is set.
    pub bytes: &'a [u8],
    /// The sender has closed its half of the connection. Such a chunk has no bytes.
    pub fin: bool,
}

/// The chunks that are ready, to be pulled until there are no more.
#[derive(Debug)]
pub struct Chunks<'t, 'p> {
    pub(crate) tcp: &'t mut Tcp,
    pub(crate) counts: &'t mut Counts,
    /// The sender of the packet at hand.
    pub(crate) side: Side,
    /// Its bytes that are new and in order.
    pub(crate) fresh: &'p [u8],
    pub(crate) gaps_left: u8,
}

impl Chunks<'_, '_> {
    /// The next chunk. What the packet acknowledges comes before what it carries.
    #[inline(always)]
    pub fn pull(&mut self) -> Option<Chunk<'_>> {
        for side in [self.side.peer(), self.side] {
            let stream = &mut self.tcp.streams[side.index()];
            let mut chunk = Chunk {
                side,
                gap: 0,
                offset: stream.next(),
                bytes: &[],
                fin: false,
            };
            if side == self.side && !self.fresh.is_empty() {
                chunk.bytes = std::mem::take(&mut self.fresh);
                stream.advance(chunk.bytes.len());
                self.counts.delivered_bytes += chunk.bytes.len() as u64;
                return Some(chunk);
            }
            let allowed = |&offset: &u64| offset == chunk.offset || self.gaps_left > 0;
            if let Some(offset) = stream.deliverable().filter(allowed) {
                (chunk.gap, chunk.offset) = (offset - chunk.offset, offset);
                chunk.bytes = self.tcp.streams[side.index()].take_run(offset);
                self.gaps_left -= u8::from(chunk.gap > 0);
                self.counts.gaps += u64::from(chunk.gap > 0);
                self.counts.delivered_bytes += chunk.bytes.len() as u64;
                return Some(chunk);
            }
            if self.tcp.take_end(side) {
                chunk.fin = true;
                return Some(chunk);
            }
        }
        None
    }

    /// Delivers no more of `side`'s bytes and frees those that are held, because they are encrypted or
    /// beyond the depth of inspection.
    pub fn stop(&mut self, side: Side) {
        self.tcp.streams[side.index()].stop();
        if side == self.side {
            self.fresh = &[];
        }
    }

    /// Delivers no more bytes of either side. Those that have not been acknowledged yet are still compared
    /// with their retransmissions, so call it on every packet from now on.
    #[inline]
    pub fn stop_delivery(&mut self) {
        (self.tcp.streams.iter_mut()).for_each(Reassembly::stop_delivery);
        self.fresh = &[];
    }

    /// How far `side`'s sequence numbers have come: its bytes so far, and one for its SYN.
    pub fn stream_size(&self, side: Side) -> u64 {
        let stream = &self.tcp.streams[side.index()];
        stream.highest() + u64::from(stream.origin().is_some())
    }
}
