//! HTTP/1: cuts both directions into messages, and pairs responses with requests in order.
//!
//! Malware and servers speak loosely, so nothing here is an error. Bytes that are no message where one
//! should start count as a body, and after a gap parsing resumes at the next chunk that starts one.

mod head;
mod messages;
mod oddities;
mod start_line;

use weir_stream::Direction::{self, ToClient, ToServer};
use weir_stream::Tuple;

use self::head::event_for;
use self::start_line::{Method, PROBE_LEN, starts_with_method};
use crate::app_layer::http::body::add_to_body;
use crate::carry::Carry;
use crate::parser::{Parser, Sink, Stop};
use crate::probe::{CLIENT, ProbeResult, SERVER, opens_with};
use crate::text::leading_number;
use crate::transaction::{Half, TransactionId};
use crate::{AppProto, EveFormat, Event, FrameType, Limit};

/// The most bytes of a first line, and of the header lines together.
const MAX_HEAD: usize = 64 << 10;
const MAX_CHUNK_LINE: usize = 4 << 10;
/// How much a client may send through a tunnel before the proxy has agreed to it.
const MAX_EARLY_TUNNEL: usize = 16 << 10;
/// By direction.
const FRAMES: [FrameType; 2] = [FrameType::HttpRequest, FrameType::HttpResponse];

pub(super) fn probe(bytes: &[u8], _: &Tuple) -> ProbeResult {
    let request = match starts_with_method(bytes) {
        Some(true) => ProbeResult::Is(AppProto::Http1, CLIENT),
        Some(false) => ProbeResult::None,
        None => ProbeResult::Short,
    };
    request.or_else(|| {
        opens_with(
            bytes,
            AppProto::Http1,
            &[(b"HTTP/1.", SERVER), (b"HTTP/0.9", SERVER)],
        )
    })
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum State {
    /// Where a message should start.
    #[default]
    Between,
    FirstLine,
    Headers,
    Sized(u64),
    ChunkLine,
    Chunk(u64),
    ChunkEnd,
    Trailers,
    UntilClose,
    /// In a line that is no message.
    Stray,
    /// After a `CONNECT`, until its response.
    Tunnel,
    Lost,
}

#[derive(Debug, Default)]
struct Reader {
    state: State,
    carry: Carry,
    transaction: TransactionId,
    /// Stray lines are being added to the transaction's body.
    straying: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Http1 {
    readers: [Reader; 2],
    /// Of the response being read.
    status: u16,
    /// A request has begun, or the client's first bytes were missed.
    under_way: bool,
    /// The client is holding its body back until the server asks for it.
    awaits_continue: bool,
    /// The last byte before the next request is a space or a tab.
    after_blanks: bool,
}

impl Parser for Http1 {
    fn read(
        &mut self,
        direction: Direction,
        mut input: &[u8],
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        while !input.is_empty() {
            self.step(direction, &mut input, sink)?;
        }
        Ok(())
    }

    fn gap(&mut self, direction: Direction, len: u64, sink: &mut Sink<'_>) -> Result<(), Stop> {
        self.under_way |= direction == ToServer;
        let reader = &self.readers[direction.index()];
        let missing = match reader.state {
            State::Sized(left) => len.min(left),
            State::Chunk(_) | State::ChunkLine | State::ChunkEnd | State::UntilClose => len,
            _ => 0,
        };
        if let Some(transaction) = sink.transactions.get(reader.transaction, direction) {
            let half = &mut transaction.halves_mut()[direction.index()];
            half.skip(missing);
            if sink.config.format == EveFormat::V8 {
                half.detail = half.detail.saturating_add(missing);
            }
        }
        match reader.state {
            State::Sized(left) | State::Chunk(left) if len <= left => {
                self.pass_body(direction, len, sink)
            }
            State::UntilClose => {}
            _ => {
                self.close(direction, sink);
                self.readers[direction.index()].state = State::Lost;
            }
        }
        Ok(())
    }

    fn close(&mut self, direction: Direction, sink: &mut Sink<'_>) {
        let rest = self.readers[direction.index()].carry.clear();
        self.cut_short(direction, &rest, sink);
    }

    fn is_replaceable(&self) -> bool {
        let between =
            |reader: &Reader| reader.state == State::Between && reader.carry.held().is_empty();
        self.readers.iter().all(between)
    }

    fn heap_bytes(&self) -> usize {
        self.readers
            .iter()
            .map(|reader| reader.carry.heap_bytes())
            .sum()
    }
}

impl Http1 {
    /// Consumes some of `input`, or moves to a state that will.
    fn step(
        &mut self,
        direction: Direction,
        input: &mut &[u8],
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        let reader = &mut self.readers[direction.index()];
        match reader.state {
            State::Between => self.between(direction, input, sink),
            State::FirstLine => match reader.carry.line(input, MAX_HEAD) {
                Some(line) if line.len() == MAX_HEAD => {
                    self.overflow(direction, &line, input, sink)
                }
                Some(line) => {
                    sink.frames.seek(input);
                    sink.frames.open(FRAMES[direction.index()], &line);
                    self.first_line(direction, &line, sink);
                    sink.frames
                        .assign(self.readers[direction.index()].transaction);
                }
                None => {}
            },
            State::Headers => match reader.carry.block(input, MAX_HEAD) {
                Some(block) if block.len() == MAX_HEAD => {
                    self.overflow(direction, &block, input, sink)
                }
                Some(block) => {
                    sink.frames.seek(input);
                    self.headers(direction, &block, input, sink)?;
                }
                None => {}
            },
            State::Sized(left) | State::Chunk(left) => {
                let body = input
                    .split_off(..left.min(input.len() as u64) as usize)
                    .unwrap_or_default();
                sink.frames.seek(input);
                self.body(direction, body, sink);
                self.pass_body(direction, body.len() as u64, sink);
            }
            State::ChunkLine => {
                if let Some(line) = reader.carry.line(input, MAX_CHUNK_LINE) {
                    self.count_framing(direction, &line, sink);
                    self.chunk_line(direction, &line, sink);
                }
            }
            State::ChunkEnd => {
                if let Some(line) = reader.carry.line(input, MAX_CHUNK_LINE) {
                    reader.state = State::ChunkLine;
                    self.count_framing(direction, &line, sink);
                }
            }
            State::Trailers => {
                if reader.carry.block(input, MAX_HEAD).is_some() {
                    sink.frames.seek(input);
                    self.end_message(direction, sink);
                }
            }
            State::UntilClose => self.body(direction, std::mem::take(input), sink),
            State::Stray => {
                let end = memchr::memchr(b'\n', input);
                let line = input.split_off(..end.map_or(input.len(), |end| end + 1));
                reader.state = end.map_or(State::Stray, |_| State::Between);
                self.stray(direction, line.unwrap_or_default(), sink);
            }
            State::Tunnel
                if reader.carry.held().is_empty() && starts_with_method(input) == Some(true) =>
            {
                reader.state = State::Between;
            }
            State::Tunnel => {
                if reader.carry.take(input, MAX_EARLY_TUNNEL).is_some() {
                    reader.state = State::Lost;
                }
            }
            State::Lost if starts_message(direction, input) == Some(true) => {
                reader.state = State::Between
            }
            State::Lost => *input = &[],
        }
        Ok(())
    }

    /// Decides whether a message starts here. Bytes too few to tell by are carried over.
    fn between(&mut self, direction: Direction, input: &mut &[u8], sink: &mut Sink<'_>) {
        let reader = &mut self.readers[direction.index()];
        let held = reader.carry.held();
        if held.is_empty() && !reader.straying && input[0].is_ascii_whitespace() {
            let blanks = input.split_off(..input.len() - input.trim_ascii_start().len());
            if direction == ToServer {
                self.after_blanks = matches!(blanks, Some([.., b' ' | b'\t']));
            }
            return;
        }
        let starts = match held {
            _ if direction == ToServer && !self.under_way => Some(true),
            [] => starts_message(direction, input),
            _ => starts_message(
                direction,
                &[held, &input[..input.len().min(PROBE_LEN)]].concat(),
            ),
        };
        match starts {
            None => drop(reader.carry.take(input, MAX_HEAD)),
            Some(true) => {
                sink.transactions.end(&mut reader.transaction, direction);
                (reader.state, reader.straying) = (State::FirstLine, false);
            }
            Some(false) => {
                let held = reader.carry.clear();
                reader.state = State::Stray;
                self.stray(direction, &held, sink);
            }
        }
    }

    /// After a head that was too long, there is no telling where its message ends.
    fn overflow(&mut self, direction: Direction, start: &[u8], unread: &[u8], sink: &mut Sink<'_>) {
        let mut block = start;
        sink.frames.seek(unread);
        if self.readers[direction.index()].state == State::FirstLine {
            sink.frames.open(FRAMES[direction.index()], start);
            self.first_line(direction, std::mem::take(&mut block), sink);
        }
        let too_long = event_for(
            direction,
            Event::RequestFieldTooLong,
            Event::ResponseFieldTooLong,
        );
        self.raise(direction, too_long, sink);
        self.half(direction, sink).reach(Limit::Header);
        self.cut_short(direction, block, sink);
        self.readers[direction.index()].state = State::Lost;
    }

    /// Ends a message of which only `rest` is left to read.
    fn cut_short(&mut self, direction: Direction, rest: &[u8], sink: &mut Sink<'_>) {
        match self.readers[direction.index()].state {
            State::FirstLine if !rest.is_empty() => {
                sink.frames.open(FRAMES[direction.index()], rest);
                self.first_line(direction, rest, sink);
                return self.cut_short(direction, &[], sink);
            }
            // A switch of protocol that it announces can no longer be followed.
            State::Headers => drop(self.headers(direction, rest, &[], sink)),
            State::Between if !rest.is_empty() => self.stray(direction, rest, sink),
            State::Sized(_) | State::Chunk(_) | State::ChunkLine | State::ChunkEnd => {
                let id = self.readers[direction.index()].transaction;
                if let Some(transaction) = sink.transactions.get(id, direction) {
                    transaction.halves_mut()[direction.index()].truncate_file();
                }
            }
            _ => {}
        }
        self.end_message(direction, sink);
    }

    fn half<'s>(&mut self, direction: Direction, sink: &'s mut Sink<'_>) -> &'s mut Half {
        let id = &mut self.readers[direction.index()].transaction;
        sink.transactions
            .get_or_begin(id, direction)
            .update(direction)
    }

    fn raise(&mut self, direction: Direction, event: Event, sink: &mut Sink<'_>) {
        self.half(direction, sink).raise(event);
    }

    /// In format 8, a body's `length` has the lines around its chunks.
    fn count_framing(&self, direction: Direction, line: &[u8], sink: &mut Sink<'_>) {
        let id = self.readers[direction.index()].transaction;
        if sink.config.format == EveFormat::V8
            && let Some(transaction) = sink.transactions.get(id, direction)
        {
            let half = &mut transaction.halves_mut()[direction.index()];
            half.detail = half.detail.saturating_add(line.len() as u64);
        }
    }

    fn chunk_line(&mut self, direction: Direction, line: &[u8], sink: &mut Sink<'_>) {
        let text = line.trim_ascii_start();
        if text.contains(&b';') {
            let extension = event_for(
                direction,
                Event::RequestChunkExtension,
                Event::ResponseChunkExtension,
            );
            self.raise(direction, extension, sink);
        }
        self.readers[direction.index()].state = match leading_number(text, 16) {
            None if text.is_empty() => State::ChunkLine,
            Some(0) => State::Trailers,
            Some(len) => State::Chunk(len),
            None => {
                let invalid = event_for(
                    direction,
                    Event::InvalidRequestChunkLength,
                    Event::InvalidResponseChunkLength,
                );
                self.raise(direction, invalid, sink);
                self.body(direction, line, sink);
                State::UntilClose
            }
        };
    }

    fn body(&mut self, direction: Direction, bytes: &[u8], sink: &mut Sink<'_>) {
        self.awaits_continue &= direction == ToClient;
        let id = &mut self.readers[direction.index()].transaction;
        add_to_body(id, direction, bytes, sink);
    }

    /// Bytes that are no message. From a server they answer the oldest request, as in HTTP/0.9.
    fn stray(&mut self, direction: Direction, bytes: &[u8], sink: &mut Sink<'_>) {
        let reader = &mut self.readers[direction.index()];
        if !std::mem::replace(&mut reader.straying, true) && direction == ToClient {
            reader.transaction = sink.unanswered();
        }
        self.body(direction, bytes, sink);
        if direction == ToServer && sink.is_watched() {
            self.raise(direction, Event::UnexpectedRequestBody, sink);
        }
    }

    /// Counts `len` bytes of a sized body or a chunk as gone by.
    fn pass_body(&mut self, direction: Direction, len: u64, sink: &mut Sink<'_>) {
        let state = &mut self.readers[direction.index()].state;
        match state {
            State::Sized(left) | State::Chunk(left) if *left > len => *left -= len,
            State::Chunk(_) => *state = State::ChunkEnd,
            _ => self.end_message(direction, sink),
        }
    }

    fn end_message(&mut self, direction: Direction, sink: &mut Sink<'_>) {
        let reader = &mut self.readers[direction.index()];
        sink.transactions.end(&mut reader.transaction, direction);
        sink.frames.close(FRAMES[direction.index()]);
        (reader.state, reader.straying) = (State::Between, false);
    }
}

fn starts_message(direction: Direction, bytes: &[u8]) -> Option<bool> {
    match direction {
        ToServer => start_line::starts_request(bytes),
        ToClient => start_line::starts_response(bytes),
    }
}
