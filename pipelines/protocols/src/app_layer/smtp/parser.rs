//! Follows the commands and replies, and hands each message's lines to the MIME reader.

use weir_stream::Direction::{self, ToClient, ToServer};

use super::entity::FIELDS;
use super::entity::Sought;
use super::envelope::Envelope;
use super::mime::Mime;
use super::replies::{Awaited, LEGAL_LINE, Replies};
use crate::carry::Carry;
use crate::parser::{Parser, Sink, Stop};
use crate::text::{chomp, command, leading_number};
use crate::transaction::Files;
use crate::{Buffer, Event, FrameType, Log, Progress};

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
    envelope: Envelope,
    replies: Replies,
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
            sink.frames.seek(input);
            if direction == ToServer {
                self.client_line(&line, sink);
            } else {
                sink.frames.mark(FrameType::SmtpResponseLine, &line, ..);
                if self.asked_for_tls && line.starts_with(b"220") {
                    return Err(Stop::upgrade(input));
                }
                self.server_line(&line, sink);
            }
            sink.frames.assign(self.envelope.transaction);
        }
    }

    fn gap(&mut self, direction: Direction, len: u64, sink: &mut Sink<'_>) -> Result<(), Stop> {
        if let Some(transaction) = sink.transactions.get(self.envelope.transaction, direction) {
            transaction.update(direction).skip(len);
        }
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
            if let Some(transaction) = sink.transactions.get(self.envelope.transaction, ToServer) {
                transaction.update(ToServer).truncate_file();
            }
            self.end_message(sink);
        }
    }

    fn is_replaceable(&self) -> bool {
        self.state == State::Commands
            && !self.asked_for_tls
            && self.replies.is_idle()
            && self.heap_bytes() == 0
    }

    fn heap_bytes(&self) -> usize {
        let carries = self.carries.iter().chain([&self.chunk_line]);
        let held = self.mime.heap_bytes() + self.envelope.heap_bytes() + self.replies.heap_bytes();
        carries.map(Carry::heap_bytes).sum::<usize>() + held
    }
}

fn reads_envelope(sink: &Sink<'_>) -> bool {
    sink.is_recorded(Log::Smtp)
        || sink.is_watched()
        || sink.wants_any(&[Buffer::SmtpHelo, Buffer::SmtpMailFrom, Buffer::SmtpRcptTo])
}

fn reads_content(sink: &Sink<'_>) -> bool {
    Files::are_wanted(sink.wanted)
        || sink.is_watched()
        || sink.wanted.contains(Buffer::EmailUrl)
        || sink.wants_any(&FIELDS.map(|field| field.1))
}

fn sought<'a>(sink: &Sink<'a>) -> Sought<'a> {
    Sought {
        wanted: sink.wanted,
        config: sink.config,
    }
}

impl Smtp {
    /// What is odd about a reply goes to a transaction of its own, which is not logged.
    fn server_line(&mut self, line: &[u8], sink: &mut Sink<'_>) {
        self.refused = matches!(line[0], b'4' | b'5');
        if sink.is_watched()
            && let Some(event) = self.replies.read(line)
        {
            let half = sink.transactions.begin_one_way(ToClient).update(ToClient);
            half.raise(event);
            half.complete();
        }
    }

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
            if self.state == State::Data {
                sink.frames.open(FrameType::SmtpData, line);
            }
            if self.replies.owes_go_ahead() {
                self.envelope.half(sink).raise(Event::SmtpInvalidPipelining);
            }
        }
        match line {
            _ if self.state == State::Commands => self.command(line, sink),
            [b'.', rest @ ..] if !self.mid_line && chomp(rest).is_empty() => {
                if sink.is_watched() {
                    self.replies.expect(Awaited::Other);
                }
                sink.frames.close(FrameType::SmtpData);
                self.end_message(sink);
            }
            [b'.', rest @ ..] if !self.mid_line => {
                self.mime.hash(b".");
                self.content(rest, sink);
            }
            _ => self.content(line, sink),
        }
    }

    fn command(&mut self, line: &[u8], sink: &mut Sink<'_>) {
        let (verb, argument) = command(line);
        sink.frames.mark(FrameType::SmtpCommandLine, line, ..);
        self.asked_for_tls = verb.eq_ignore_ascii_case(b"STARTTLS");
        if verb.eq_ignore_ascii_case(b"DATA") {
            self.state = State::Announced;
        } else if verb.eq_ignore_ascii_case(b"BDAT")
            && let Some(left) = leading_number(argument, 10)
        {
            let last = command(argument).1.eq_ignore_ascii_case(b"LAST");
            self.state = State::Chunk { left, last };
            sink.frames.mark(FrameType::SmtpData, &[], ..left as usize);
        }
        if reads_envelope(sink) {
            self.envelope.read(verb, argument, sink);
        }
        if sink.is_watched() {
            self.look_for_oddities(line, sink);
        }
    }

    fn look_for_oddities(&mut self, line: &[u8], sink: &mut Sink<'_>) {
        let is_early = self.replies.expect(match self.state {
            State::Announced => Awaited::Data,
            _ if self.asked_for_tls => Awaited::StartTls,
            _ => Awaited::Other,
        });
        let is = |verb: &[u8]| command(line).0.eq_ignore_ascii_case(verb);
        let found = [
            (is_early, Event::SmtpInvalidPipelining),
            // RFC 4954 allows credentials a longer line.
            (
                line.len() > LEGAL_LINE && line.contains(&b' ') && !is(b"AUTH"),
                Event::SmtpCommandTooLong,
            ),
            (
                is(b"BDAT") && self.state == State::Commands,
                Event::SmtpInvalidChunk,
            ),
        ];
        if found.iter().any(|it| it.0) {
            self.envelope.half(sink).raise_each(found);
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
        if reads_content(sink) {
            let (sought, half) = (sought(sink), self.envelope.half(sink));
            half.advance(Progress::Described);
            half.detail += piece.len() as u64;
            self.mime.read(piece, continued, half, sought);
        }
    }

    fn end_message(&mut self, sink: &mut Sink<'_>) {
        let sought = sought(sink);
        if let Some(transaction) = sink.transactions.get(self.envelope.transaction, ToServer) {
            self.mime.end(transaction.update(ToServer), sought);
        }
        self.envelope.end(sink);
        (self.state, self.mime, self.mid_line) = Default::default();
    }
}
