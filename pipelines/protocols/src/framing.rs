//! Cuts a stream into the messages of a protocol whose headers give their lengths.
//!
//! A message that lies whole in a chunk is lent from it. Of a long one only the start is kept. After a gap
//! that hides a header, reading resumes at a chunk that is exactly one message.

use std::fmt::Debug;

use weir_stream::Direction;

use crate::parser::{Parser, Sink, Stop};

/// How much of a message is kept.
const MAX_MESSAGE: usize = 1 << 20;

/// What the first bytes of a message say of its length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Length {
    /// Its header is not whole yet.
    Short,
    /// This many bytes, which include all that were needed to tell.
    Is(usize),
    Invalid,
}

/// A message with its header.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Frame<'a> {
    pub(crate) bytes: &'a [u8],
    /// How many more it has, that are in a gap or beyond the limit.
    pub(crate) missing: usize,
}

/// A protocol that is read a message at a time.
pub(crate) trait Framing: Debug + Default + Send {
    /// Judges the `start` of the next message, which is never empty and may go beyond it.
    fn length(&self, direction: Direction, start: &[u8]) -> Length;

    fn read(
        &mut self,
        direction: Direction,
        frame: Frame<'_>,
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop>;

    /// Reports an invalid length, and says why reading stops there.
    fn reject(&mut self, _direction: Direction, _sink: &mut Sink<'_>) -> Stop {
        Stop::Lost
    }

    /// Takes note that whole messages may be missing.
    fn lose(&mut self, _direction: Direction) -> Result<(), Stop> {
        Ok(())
    }

    fn heap_bytes(&self) -> usize {
        0
    }
}

#[derive(Debug, Default)]
struct Stream {
    held: Vec<u8>,
    /// What is still to come of a message that has been read in part.
    skip: usize,
    is_lost: bool,
}

/// The parser of a [`Framing`] over TCP.
#[derive(Debug, Default)]
pub(crate) struct Framed<P> {
    protocol: P,
    streams: [Stream; 2],
}

impl<P: Framing> Framed<P> {
    /// Takes at least a byte of `input`, and reads the message if that completes it.
    fn advance(
        &mut self,
        direction: Direction,
        input: &mut &[u8],
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        let Stream { held, skip, .. } = &mut self.streams[direction.index()];
        if *skip > 0 {
            let skipped = input.len().min(*skip);
            (*input, *skip) = (&input[skipped..], *skip - skipped);
            return Ok(());
        }
        let mut length = self.protocol.length(
            direction,
            if held.is_empty() {
                &input[..]
            } else {
                &held[..]
            },
        );
        while length == Length::Short {
            let Some(&byte) = input.split_off_first() else {
                return Ok(());
            };
            held.push(byte);
            length = self.protocol.length(direction, held);
        }
        let Length::Is(len) = length else {
            return Err(self.protocol.reject(direction, sink));
        };
        let kept = len.min(MAX_MESSAGE);
        let Some(mut bytes) = input.split_off(..kept.saturating_sub(held.len())) else {
            held.extend_from_slice(std::mem::take(input));
            return Ok(());
        };
        let mut joined = std::mem::take(held);
        if !joined.is_empty() {
            joined.extend_from_slice(bytes);
            bytes = &joined;
        }
        *skip = len - kept;
        sink.frames.seek(input);
        self.protocol.read(
            direction,
            Frame {
                bytes,
                missing: len - kept,
            },
            sink,
        )
    }
}

impl<P: Framing> Parser for Framed<P> {
    fn read(
        &mut self,
        direction: Direction,
        mut input: &[u8],
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        let stream = &mut self.streams[direction.index()];
        if stream.is_lost && self.protocol.length(direction, input) != Length::Is(input.len()) {
            return Ok(());
        }
        stream.is_lost = false;
        while !input.is_empty() {
            if let Err(mut stop) = self.advance(direction, &mut input, sink) {
                if let Stop::Switch { unread, .. } = &mut stop {
                    unread[direction.index()].extend_from_slice(input);
                }
                return Err(stop);
            }
        }
        Ok(())
    }

    fn gap(&mut self, direction: Direction, len: u64, sink: &mut Sink<'_>) -> Result<(), Stop> {
        let stream = &mut self.streams[direction.index()];
        let bytes = &std::mem::take(&mut stream.held)[..];
        if !bytes.is_empty()
            && let Length::Is(whole) = self.protocol.length(direction, bytes)
        {
            let missing = whole.saturating_sub(bytes.len());
            stream.skip = missing;
            self.protocol
                .read(direction, Frame { bytes, missing }, sink)?;
        }
        let left = (stream.skip as u64).checked_sub(len);
        (stream.skip, stream.is_lost) = (left.unwrap_or(0) as usize, left.is_none());
        left.map_or_else(|| self.protocol.lose(direction), |_| Ok(()))
    }

    fn heap_bytes(&self) -> usize {
        let held = self.streams.iter().map(|stream| stream.held.capacity());
        held.sum::<usize>() + self.protocol.heap_bytes()
    }
}
