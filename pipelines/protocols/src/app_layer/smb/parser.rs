//! Cuts the streams into messages, and hands each to the reader of its version.

use weir_stream::Direction;

use super::fields::Fields;
use super::state::State;
use super::{smb1, smb2};
use crate::BODY_LIMIT;
use crate::carry::Carry;
use crate::cursor::Cursor;
use crate::parser::{Parser, Sink, Stop};

/// A NetBIOS session message's type and length.
const FRAME_HEADER: usize = 4;
/// How much of a message is read: enough for its headers and all of a file that is inspected.
const MAX_MESSAGE: usize = BODY_LIMIT + 1024;

#[derive(Debug, Default)]
struct Framer {
    carry: Carry,
    /// How much is wanted of the message being read.
    wanted: Option<usize>,
    /// The bytes to pass over after that.
    skipped: usize,
    lost: bool,
}

#[derive(Debug, Default)]
pub(super) struct Smb {
    framers: [Framer; 2],
    state: State,
}

impl Parser for Smb {
    fn read(
        &mut self,
        direction: Direction,
        mut input: &[u8],
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        let framer = &mut self.framers[direction.index()];
        framer.lost &= !matches!(input, [0, _, _, _, 0xfc..=0xff, b'S', b'M', b'B', ..]);
        while !framer.lost {
            if let Some(len) = framer.wanted {
                let Some(message) = framer.carry.take(&mut input, len) else {
                    break;
                };
                framer.wanted = None;
                read_message(&message, &mut self.state, sink);
            }
            let skipped = framer.skipped.min(input.len());
            (framer.skipped, input) = (framer.skipped - skipped, &input[skipped..]);
            let Some(header) = framer.carry.take(&mut input, FRAME_HEADER) else {
                break;
            };
            let len = Cursor(&header[1..]).length(3).unwrap_or(0);
            framer.wanted = (header[0] == 0).then_some(len.min(MAX_MESSAGE));
            framer.skipped = len - framer.wanted.unwrap_or(0);
            framer.lost = !matches!(header[0], 0 | 0x81..=0x85);
        }
        Ok(())
    }

    fn gap(&mut self, direction: Direction, len: u64, sink: &mut Sink<'_>) -> Result<(), Stop> {
        let framer = &mut self.framers[direction.index()];
        let start = framer.carry.clear();
        let left = framer
            .wanted
            .take()
            .map_or(0, |wanted| wanted - start.len())
            + framer.skipped;
        let left = (left as u64).checked_sub(len);
        (framer.skipped, framer.lost) = (left.unwrap_or(0) as usize, left.is_none());
        read_message(&start, &mut self.state, sink);
        Ok(())
    }

    fn close(&mut self, direction: Direction, sink: &mut Sink<'_>) {
        let start = self.framers[direction.index()].carry.clear();
        read_message(&start, &mut self.state, sink);
    }

    fn heap_bytes(&self) -> usize {
        self.framers
            .iter()
            .map(|framer| framer.carry.heap_bytes())
            .sum::<usize>()
            + self.state.heap_bytes()
    }
}

/// A message that is encrypted, compressed or too short for its command is passed over.
fn read_message(message: &[u8], state: &mut State, sink: &mut Sink<'_>) {
    match message {
        [0xff, b'S', b'M', b'B', ..] => drop(smb1::read(Fields(message), state, sink)),
        [0xfe, b'S', b'M', b'B', ..] => smb2::read_compound(message, state, sink),
        _ => {}
    }
}
