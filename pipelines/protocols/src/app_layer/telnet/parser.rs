//! Cuts each stream into commands and lines.

use std::ops::RangeInclusive;

use memchr::{memchr, memchr3};
use weir_stream::Direction;

use crate::FrameType::{self, TelnetCtl, TelnetData, TelnetPdu};
use crate::frames::Frames;
use crate::parser::{Parser, Sink, Stop};

/// "Interpret as command".
pub(super) const IAC: u8 = 255;
/// WILL, WON'T, DO and DON'T, each of which is followed by an option.
pub(super) const NEGOTIATIONS: RangeInclusive<u8> = 251..=254;
const SUBNEGOTIATION: u8 = 250;

/// What the next byte is.
#[derive(Clone, Copy, Debug, Default)]
enum State {
    #[default]
    Start,
    Line,
    Command,
    Option,
    /// Part of a subnegotiation, which lasts until the next command.
    Parameters,
}

#[derive(Debug, Default)]
pub(super) struct Telnet([State; 2]);

impl Parser for Telnet {
    fn read(
        &mut self,
        direction: Direction,
        mut input: &[u8],
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        let (state, frames) = (&mut self.0[direction.index()], &mut sink.frames);
        while let Some(&next) = input.first() {
            // How many bytes this state takes, and what follows them.
            let (len, then) = match *state {
                State::Start if next == IAC => {
                    open(frames, TelnetCtl, input);
                    (1, State::Command)
                }
                State::Start => {
                    open(frames, TelnetData, input);
                    (0, State::Line)
                }
                // A carriage return that has no line feed is followed by a zero.
                State::Line => match memchr3(b'\n', 0, IAC, input) {
                    Some(at) => (at + usize::from(input[at] != IAC), State::Start),
                    None => break,
                },
                State::Command if NEGOTIATIONS.contains(&next) => (1, State::Option),
                State::Command if next == SUBNEGOTIATION => (1, State::Parameters),
                State::Command | State::Option => (1, State::Start),
                State::Parameters => match memchr(IAC, input) {
                    Some(at) => (at, State::Start),
                    None => break,
                },
            };
            input = &input[len..];
            if let State::Start = then {
                frames.seek(input);
                state.close(frames);
            }
            *state = then;
        }
        Ok(())
    }

    fn gap(&mut self, direction: Direction, _: u64, sink: &mut Sink<'_>) -> Result<(), Stop> {
        std::mem::take(&mut self.0[direction.index()]).close(&mut sink.frames);
        Ok(())
    }

    fn heap_bytes(&self) -> usize {
        0
    }
}

impl State {
    /// Ends the command or the line that it is part of.
    fn close(self, frames: &mut Frames<'_>) {
        frames.close(TelnetPdu);
        frames.close(match self {
            Self::Line => TelnetData,
            _ => TelnetCtl,
        });
    }
}

/// Begins a command or a line at the start of `unread`.
fn open(frames: &mut Frames<'_>, kind: FrameType, unread: &[u8]) {
    frames.seek(unread);
    frames.open(TelnetPdu, &[]);
    frames.open(kind, &[]);
}
