//! Cuts the streams into NetBIOS session messages and those into commands, for the reader of their version.
//!
//! Only the start of a command is held. How much depends on its header alone, so cuts change nothing.

use weir_stream::Direction::{self, ToClient, ToServer};

use super::fields::{Fields, Message};
use super::state::State;
use super::{smb1, smb2};
use crate::carry::Carry;
use crate::messages::{report, transact};
use crate::parser::{Parser, Sink, Stop};
use crate::{Event, FrameType, Limit};

/// A session message's type and length.
const NBSS_HEADER_LEN: usize = 4;
const SESSION_MESSAGE: u8 = 0;
/// How much of a command tells how long it is, and how much of it is needed.
const PEEKED: usize = 64;
/// Enough for the fixed fields of any command, and to tell whether its data is a remote call.
const FIXED_PART: usize = 160;
/// As far as an offset and a length of 16 bits each can reach.
const VARIABLE_PART: usize = 128 << 10;
/// What stands before an encrypted message.
const TRANSFORM_HEADER_LEN: usize = 52;

const NBSS_FRAMES: [FrameType; 3] = [FrameType::NbssPdu, FrameType::NbssHdr, FrameType::NbssData];
const SMB1_FRAMES: [FrameType; 3] = [FrameType::Smb1Pdu, FrameType::Smb1Hdr, FrameType::Smb1Data];
const SMB2_FRAMES: [FrameType; 3] = [FrameType::Smb2Pdu, FrameType::Smb2Hdr, FrameType::Smb2Data];
const SMB3_FRAMES: [FrameType; 3] = [FrameType::Smb3Pdu, FrameType::Smb3Hdr, FrameType::Smb3Data];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Place {
    #[default]
    Start,
    Known,
    /// A message is looked for, after these latest bytes.
    Lost(u64),
}

impl Place {
    /// No message starts with the bytes that this remembers.
    const LOST: Self = Self::Lost(u64::MAX);
}

#[derive(Debug, Default)]
struct Framer {
    place: Place,
    carry: Carry,
    /// The bytes still to come of a command whose start has been read.
    rest_of_command: usize,
    /// Those of its session message after that.
    rest_of_message: usize,
}

#[derive(Debug, Default)]
pub(super) struct Smb {
    framers: [Framer; 2],
    state: State,
}

fn starts_message(bytes: &[u8]) -> bool {
    matches!(
        bytes,
        [SESSION_MESSAGE, _, _, _, 0xfc..=0xff, b'S', b'M', b'B']
    )
}

pub(super) fn has_message(bytes: &[u8]) -> bool {
    bytes.windows(8).any(starts_message)
}

/// The length of the command that starts the last `left` bytes of a message, and how much is held of it.
fn extent(start: Fields<'_>, left: usize) -> (usize, usize) {
    let (len, has_variable_part) = match start.0 {
        [0xff, ..] => (left, smb1::has_variable_part(start)),
        [0xfe, ..] => (smb2::len(start, left), smb2::has_variable_part(start)),
        _ => (left, false),
    };
    let needed = if has_variable_part {
        VARIABLE_PART
    } else {
        FIXED_PART
    };
    (len, len.min(needed))
}

/// Marks a PDU of `len` bytes that begins with `start`, its header and the rest.
fn mark(
    [pdu, header, data]: [FrameType; 3],
    start: &[u8],
    header_len: usize,
    len: usize,
    sink: &mut Sink<'_>,
) {
    sink.frames.mark(pdu, start, ..len);
    sink.frames.mark(header, start, ..header_len.min(len));
    sink.frames.mark(data, start, header_len..len);
}

fn mark_command(start: &[u8], len: usize, sink: &mut Sink<'_>) {
    let (frames, header_len) = match start {
        [0xff, b'S', b'M', b'B', ..] => (SMB1_FRAMES, smb1::HEADER_LEN),
        [0xfe, b'S', b'M', b'B', ..] => (SMB2_FRAMES, smb2::HEADER_LEN),
        [0xfd, b'S', b'M', b'B', ..] => (SMB3_FRAMES, TRANSFORM_HEADER_LEN),
        _ => return,
    };
    mark(frames, start, header_len, len, sink);
}

impl Framer {
    /// Looks for the start of a message, and takes `input` up to the end of its signature.
    fn search(
        &mut self,
        mut latest: u64,
        input: &mut &[u8],
        direction: Direction,
        sink: &mut Sink<'_>,
    ) {
        while let Some(&byte) = input.split_off_first() {
            latest = latest << 8 | u64::from(byte);
            let start = latest.to_be_bytes();
            let len = (latest >> 32) as usize;
            if starts_message(&start) && len >= smb1::HEADER_LEN {
                sink.frames.seek(input);
                self.begin_message(&start, direction, sink);
                // The signature is the start of the first command.
                self.carry.take(&mut &start[NBSS_HEADER_LEN..], len);
                return;
            }
        }
        self.place = Place::Lost(latest);
    }

    /// `start` is what has just been read of it: its header at least.
    fn begin_message(&mut self, start: &[u8], direction: Direction, sink: &mut Sink<'_>) {
        let len = u32::from_be_bytes([0, start[1], start[2], start[3]]) as usize;
        self.place = Place::Known;
        match start[0] {
            SESSION_MESSAGE => self.rest_of_message = len,
            // These set up a session, and keep it alive.
            0x81..=0x85 => self.rest_of_command = len,
            _ => {
                self.place = Place::LOST;
                return report(direction, Event::SmbMalformed, sink);
            }
        }
        mark(
            NBSS_FRAMES,
            start,
            NBSS_HEADER_LEN,
            NBSS_HEADER_LEN + len,
            sink,
        );
    }

    /// Says that `read` bytes have been read of a command of `len`.
    fn pass(&mut self, read: usize, len: usize) {
        self.rest_of_command = len - read;
        self.rest_of_message -= len;
    }
}

impl Smb {
    /// Takes some of `input`, which is not empty.
    fn advance(
        &mut self,
        direction: Direction,
        input: &mut &[u8],
        sink: &mut Sink<'_>,
    ) -> Option<()> {
        let framer = &mut self.framers[direction.index()];
        let left = framer.rest_of_message;
        match framer.place {
            Place::Start if matches!(input, [0x81..=0x85, ..]) => framer.place = Place::Known,
            Place::Start => framer.place = Place::LOST,
            Place::Lost(latest) => framer.search(latest, input, direction, sink),
            Place::Known if framer.rest_of_command > 0 => {
                let piece = input.split_off(..framer.rest_of_command.min(input.len()))?;
                framer.rest_of_command -= piece.len();
                self.state.more_data(direction, piece, sink);
            }
            Place::Known if left == 0 => {
                let header = framer.carry.take(input, NBSS_HEADER_LEN)?;
                sink.frames.seek(input);
                framer.begin_message(&header, direction, sink);
                if direction == ToServer {
                    // The client has not waited for a response, so rules do not either.
                    self.state.assume_share(sink);
                }
            }
            Place::Known => {
                let (len, held) = match left {
                    ..PEEKED => (left, left),
                    _ => extent(Fields(&framer.carry.peek::<PEEKED>(input)?), left),
                };
                let start = framer.carry.take(input, held)?;
                framer.pass(held, len);
                sink.frames.seek(input);
                mark_command(&start, len, sink);
                if self.read_command(direction, &start, len, sink).is_none() {
                    report(direction, Event::SmbMalformed, sink);
                }
            }
        }
        Some(())
    }

    /// Gives `None` if the command is malformed.
    fn read_command(
        &mut self,
        direction: Direction,
        start: &[u8],
        len: usize,
        sink: &mut Sink<'_>,
    ) -> Option<()> {
        let (start, state) = (Fields(start), &mut self.state);
        let message = Message { start, len };
        match start.0 {
            [0xff, b'S', b'M', b'B', ..] => smb1::read(direction, message, state, sink),
            [0xfe, b'S', b'M', b'B', ..] => smb2::read(direction, message, state, sink),
            // Encrypted.
            [0xfd, b'S', b'M', b'B', ..] => Some(()),
            // Compressed.
            [0xfc, b'S', b'M', b'B', ..] => {
                transact(direction, sink, |half| half.reach(Limit::Encoding));
                Some(())
            }
            _ => None,
        }
    }

    /// Reads what is held of a command whose next bytes will not be seen.
    fn cut(&mut self, direction: Direction, sink: &mut Sink<'_>) {
        let framer = &mut self.framers[direction.index()];
        let (start, left) = (framer.carry.clear(), framer.rest_of_message);
        if start.is_empty() || left == 0 {
            return;
        }
        let len = match start.len() {
            ..PEEKED => left,
            _ => extent(Fields(&start), left).0,
        };
        framer.pass(start.len(), len);
        self.read_command(direction, &start, len, sink);
    }
}

impl Parser for Smb {
    fn read(
        &mut self,
        direction: Direction,
        mut input: &[u8],
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        while !input.is_empty() && self.advance(direction, &mut input, sink).is_some() {}
        Ok(())
    }

    fn gap(&mut self, direction: Direction, len: u64, sink: &mut Sink<'_>) -> Result<(), Stop> {
        self.cut(direction, sink);
        let framer = &mut self.framers[direction.index()];
        let len = usize::try_from(len).unwrap_or(usize::MAX);
        self.state.lose_data(direction, len, sink);
        // The commands after one whose header is missing cannot be found.
        if len > framer.rest_of_command {
            framer.rest_of_command += std::mem::take(&mut framer.rest_of_message);
        }
        let rest = framer.rest_of_command.checked_sub(len);
        framer.rest_of_command = rest.unwrap_or(0);
        if rest.is_none() {
            framer.place = Place::LOST;
        }
        Ok(())
    }

    fn close(&mut self, direction: Direction, sink: &mut Sink<'_>) {
        self.cut(direction, sink);
        if direction == ToClient {
            self.state.give_up_all(sink);
        }
        self.state.close_all(direction, sink);
    }

    fn heap_bytes(&self) -> usize {
        let carried = self.framers.iter().map(|framer| framer.carry.heap_bytes());
        carried.sum::<usize>() + self.state.heap_bytes()
    }
}
