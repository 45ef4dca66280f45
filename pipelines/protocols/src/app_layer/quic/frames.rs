//! Joins the CRYPTO frames of Initial packets, which may come in any order and may overlap.
//!
//! Memory follows the bytes that were sent, and not the offsets that they claim.

use std::collections::BTreeMap;

use super::packet::{counted, varint};
use super::version::Version;
use crate::Event;
use crate::cursor::Cursor;

/// How far the stream may reach, and how many bytes may wait for those before them.
const MAX_STREAM: usize = 64 << 10;
/// What a waiting frame counts for, besides its bytes.
const FRAME_OVERHEAD: usize = 64;

const PADDING: u8 = 0;
const PING: u8 = 1;
const ACK: u8 = 2;
const ACK_WITH_ECN: u8 = 3;
const CRYPTO: u8 = 6;
const GOOGLE_CRYPTO: u8 = 8;
const CONNECTION_CLOSE: u8 = 0x1c;

#[derive(Debug, Default)]
pub(super) struct CryptoStream {
    in_order: Vec<u8>,
    /// By offset.
    waiting: BTreeMap<usize, Vec<u8>>,
    waiting_bytes: usize,
}

impl CryptoStream {
    /// The stream up to its first hole.
    pub(super) fn bytes(&self) -> &[u8] {
        &self.in_order
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.in_order.capacity() + self.waiting_bytes
    }

    /// Reads a packet's frames, up to the first that is at fault.
    pub(super) fn read(&mut self, version: Version, frames: &[u8]) -> Result<(), Event> {
        let mut frames = Cursor(frames);
        while let Some(kind) = frames.u8() {
            match (kind, version.google()) {
                (PADDING, _) | (PING, None) => {}
                (CRYPTO, None) | (GOOGLE_CRYPTO, Some(_)) => {
                    let frame = varint(&mut frames).zip(counted(&mut frames));
                    let (offset, bytes) = frame.ok_or(Event::QuicErrorOnData)?;
                    self.insert(offset, bytes)?;
                }
                (ACK | ACK_WITH_ECN, None) => {
                    skip_ack(kind, &mut frames).ok_or(Event::QuicErrorOnData)?
                }
                // Google's other frames have layouts of their own, and none precedes a first hello.
                (CONNECTION_CLOSE, None) | (_, Some(_)) => break,
                _ => return Err(Event::QuicErrorOnData),
            }
        }
        Ok(())
    }

    fn insert(&mut self, offset: usize, bytes: &[u8]) -> Result<(), Event> {
        if offset + bytes.len() > MAX_STREAM {
            return Err(Event::QuicCryptoTooLong);
        }
        if offset > self.in_order.len() {
            return self.hold(offset, bytes);
        }
        self.append(offset, bytes);
        while let Some(next) = self
            .waiting
            .first_entry()
            .filter(|next| *next.key() <= self.in_order.len())
        {
            let (offset, bytes) = next.remove_entry();
            self.waiting_bytes -= FRAME_OVERHEAD + bytes.len();
            self.append(offset, &bytes);
        }
        Ok(())
    }

    fn append(&mut self, offset: usize, bytes: &[u8]) {
        let new = bytes.get(self.in_order.len() - offset..);
        self.in_order.extend_from_slice(new.unwrap_or_default());
    }

    fn hold(&mut self, offset: usize, bytes: &[u8]) -> Result<(), Event> {
        if self.waiting_bytes + FRAME_OVERHEAD + bytes.len() > MAX_STREAM {
            return Err(Event::QuicCryptoTooLong);
        }
        let held = self.waiting.entry(offset).or_insert_with(|| {
            self.waiting_bytes += FRAME_OVERHEAD;
            Vec::new()
        });
        let new = bytes.get(held.len()..).unwrap_or_default();
        held.extend_from_slice(new);
        self.waiting_bytes += new.len();
        Ok(())
    }
}

fn skip_ack(kind: u8, frames: &mut Cursor<'_>) -> Option<()> {
    let (_largest, _delay, ranges) = (varint(frames)?, varint(frames)?, varint(frames)?);
    let counts = if kind == ACK_WITH_ECN { 3 } else { 0 };
    (0..1 + 2 * ranges + counts).try_for_each(|_| varint(frames).map(drop))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn frames_in_any_order_give_the_stream_up_to_its_first_hole(frames in prop::collection::vec((0..60_usize, 0..20_usize), 0..40)) {
            let sent = Vec::from_iter(0..80_u8);
            let (mut stream, mut covered) = (CryptoStream::default(), [false; 81]);
            for (offset, len) in frames {
                stream.insert(offset, &sent[offset..offset + len]).unwrap();
                covered[offset..offset + len].fill(true);
            }
            let hole = covered.iter().position(|covered| !covered).unwrap();
            prop_assert_eq!(stream.bytes(), &sent[..hole]);
        }
    }

    #[test]
    fn frames_that_wait_take_bounded_memory() {
        let mut stream = CryptoStream::default();
        assert_eq!(
            stream.insert(MAX_STREAM, b"x"),
            Err(Event::QuicCryptoTooLong)
        );
        assert!((1..5000).any(|offset| stream.insert(offset, &[0; 100]).is_err()));
        assert!(stream.heap_bytes() <= MAX_STREAM);
    }
}
