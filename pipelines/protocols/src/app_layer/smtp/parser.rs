//! Follows the commands and replies, and hands each message's lines to the MIME reader.

use weir_stream::Direction::{self, ToServer};

use super::mime::Mime;
use crate::carry::Carry;
use crate::parser::{Parser, Sink, Stop};
use crate::text::{chomp, command, leading_number};
use crate::transaction::TransactionId;
use crate::{Buffer, Progress};

/// A longer line is read in pieces.
const MAX_LINE: usize = 4 << 10;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum State {
    #[default]
    Commands,
    /// After `DATA`, which the server may yet refuse.
    Announced,
    Data,
    /// In a `BDAT` chunk, with the bytes that are left of it.
    Chunk {
        left: u64,
        last: bool,
    },
}

#[derive(Debug, Default)]
pub(super) struct Smtp {
    state: State,
    carries: [Carry; 2],
    /// The line of a message that `BDAT` chunks have cut.
    chunk_line: Carry,
    /// The last piece of a message did not end its line.
    mid_line: bool,
    mime: Mime,
    transaction: TransactionId,
    asked_for_tls: bool,
    /// The server's last reply was an error.
    refused: bool,
}

impl Parser for Smtp {
    fn read(
        &mut self,
        direction: Direction,
        mut input: &[u8],
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        loop {
            if let (ToServer, State::Chunk { left, last }) = (direction, self.state) {
                self.chunk(&mut input, left, last, sink);
            }
            let Some(line) = self.carries[direction.index()].line(&mut input, MAX_LINE) else {
                return Ok(());
            };
            match direction {
                ToServer => self.client_line(&line, sink),
                _ if self.asked_for_tls && line.starts_with(b"220") => {
                    return Err(Stop::upgrade(input));
                }
                _ => self.refused = matches!(line[0], b'4' | b'5'),
            }
        }
    }

    fn gap(&mut self, direction: Direction, len: u64, _: &mut Sink<'_>) -> Result<(), Stop> {
        self.carries[direction.index()].clear();
        if let (ToServer, State::Chunk { left, .. }) = (direction, &mut self.state) {
            *left = left.saturating_sub(len);
        }
        Ok(())
    }

    fn close(&mut self, direction: Direction, sink: &mut Sink<'_>) {
        if direction == ToServer && self.state == State::Data {
            let rest = self.carries[ToServer.index()].clear();
            self.content(&rest, sink);
            self.end_message(sink);
        }
    }

    fn is_replaceable(&self) -> bool {
        self.state == State::Commands && !self.asked_for_tls && self.heap_bytes() == 0
    }

    fn heap_bytes(&self) -> usize {
        let carries = self.carries.iter().chain([&self.chunk_line]);
        carries.map(Carry::heap_bytes).sum::<usize>() + self.mime.heap_bytes()
    }
}

impl Smtp {
    fn client_line(&mut self, line: &[u8], sink: &mut Sink<'_>) {
        if self.state == State::Announced {
            let verb = command(line).0;
            let gave_up = ["RSET", "QUIT", "MAIL", "RCPT"]
                .iter()
                .any(|v| verb.eq_ignore_ascii_case(v.as_bytes()));
            self.state = if self.refused && gave_up {
                State::Commands
            } else {
                State::Data
            };
        }
        match line {
            _ if self.state == State::Commands => self.command(line),
            [b'.', rest @ ..] if !self.mid_line && chomp(rest).is_empty() => self.end_message(sink),
            [b'.', rest @ ..] if !self.mid_line => self.content(rest, sink),
            _ => self.content(line, sink),
        }
    }

    fn command(&mut self, line: &[u8]) {
        let (verb, argument) = command(line);
        self.asked_for_tls = verb.eq_ignore_ascii_case(b"STARTTLS");
        if verb.eq_ignore_ascii_case(b"DATA") {
            self.state = State::Announced;
        } else if verb.eq_ignore_ascii_case(b"BDAT")
            && let Some(left) = leading_number(argument, 10)
        {
            let last = command(argument).1.eq_ignore_ascii_case(b"LAST");
            self.state = State::Chunk { left, last };
        }
    }

    fn chunk(&mut self, input: &mut &[u8], left: u64, last: bool, sink: &mut Sink<'_>) {
        let mut bytes = input
            .split_off(..left.min(input.len() as u64) as usize)
            .unwrap_or_default();
        let left = left - bytes.len() as u64;
        while let Some(line) = self.chunk_line.line(&mut bytes, MAX_LINE) {
            self.content(&line, sink);
        }
        self.state = if left > 0 {
            State::Chunk { left, last }
        } else {
            State::Commands
        };
        if left == 0 && last {
            let rest = self.chunk_line.clear();
            self.content(&rest, sink);
            self.end_message(sink);
        }
    }

    /// A line of a message, or a piece of one.
    fn content(&mut self, piece: &[u8], sink: &mut Sink<'_>) {
        let continued = std::mem::replace(&mut self.mid_line, !piece.ends_with(b"\n"));
        if sink.wanted.contains(Buffer::FileData) || sink.wanted.contains(Buffer::FileName) {
            let half = sink
                .transactions
                .get_or_begin(&mut self.transaction, ToServer)
                .update(ToServer);
            half.advance(Progress::Described);
            self.mime.read(piece, continued, half, sink.wanted);
        }
    }

    fn end_message(&mut self, sink: &mut Sink<'_>) {
        sink.transactions.end(&mut self.transaction, ToServer);
        (self.state, self.mime, self.mid_line) = Default::default();
    }
}
