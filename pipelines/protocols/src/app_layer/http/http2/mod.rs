//! HTTP/2 without TLS: each stream is a transaction. So is any other frame, if that is asked for.

mod doh;
pub(super) mod frames;
mod head;
mod hpack;
pub(super) mod record;
mod streams;

use std::collections::VecDeque;

use weir_stream::Direction::{self, ToServer};
use weir_stream::Tuple;

use self::head::{Upgraded, Wanted};
use self::hpack::Decoder;
use crate::app_layer::http::body::add_to_body;
use crate::carry::Carry;
use crate::cursor::Cursor;
use crate::parser::{Parser, Sink, Stop};
use crate::probe::{CLIENT, ProbeResult, opens_with};
use crate::recent::remember;
use crate::transaction::{Half, TransactionId, Transactions};
use crate::{AppProto, EveFormat, Event, FrameType, Log, Transaction};

/// How a client's preface starts.
const PREFACE_LINE: &[u8] = b"PRI * HTTP/2.0\r\n";
const PREFACE_LEN: usize = 24;
const FRAME_HEADER: usize = 9;
/// The most bytes of a header block, before it is decoded.
const MAX_BLOCK: usize = 64 << 10;
/// The most streams that are followed at once. The oldest make way.
const MAX_STREAMS: usize = 128;

const DATA: u8 = 0;
const HEADERS: u8 = 1;
const PRIORITY_FRAME: u8 = 2;
const RESET: u8 = 3;
const SETTINGS: u8 = 4;
const PUSH_PROMISE: u8 = 5;
const PING: u8 = 6;
const GOAWAY: u8 = 7;
const WINDOW_UPDATE: u8 = 8;
const CONTINUATION: u8 = 9;

const END_STREAM: u8 = 0x01;
const END_HEADERS: u8 = 0x04;
const PADDED: u8 = 0x08;
const PRIORITY: u8 = 0x20;

pub(super) fn probe(bytes: &[u8], _: &Tuple) -> ProbeResult {
    opens_with(bytes, AppProto::Http2, &[(PREFACE_LINE, CLIENT)])
}

#[derive(Clone, Copy, Debug, Default)]
struct Frame {
    kind: u8,
    flags: u8,
    stream: u32,
    len: usize,
    /// The bytes of its payload that have yet to be read.
    left: usize,
    /// How many of them are padding, once that is known.
    padding: Option<usize>,
}

impl Frame {
    fn new(header: &[u8]) -> Option<Self> {
        let mut header = Cursor(header);
        let (left, kind, flags) = (header.length(3)?, header.u8()?, header.u8()?);
        let padded = flags & PADDED != 0 && matches!(kind, DATA | HEADERS | PUSH_PROMISE);
        let stream = header.u32()? & 0x7fff_ffff;
        Some(Self {
            kind,
            flags,
            stream,
            len: left,
            left,
            padding: (!padded).then_some(0),
        })
    }
}

#[derive(Debug, Default)]
struct Reader {
    carry: Carry,
    frame: Option<Frame>,
    /// The frame that began the header block being gathered, and the block so far.
    opening: Option<Frame>,
    block: Vec<u8>,
    /// The start of the payload of any other frame but data.
    control: Vec<u8>,
    decoder: Decoder,
}

#[derive(Debug, Default)]
pub(crate) struct Http2 {
    readers: [Reader; 2],
    preface_read: bool,
    /// The HTTP/1 request that stream 1 answers, until that has a transaction.
    upgraded: Option<Upgraded>,
    streams: VecDeque<(u32, TransactionId)>,
}

impl Parser for Http2 {
    fn read(
        &mut self,
        direction: Direction,
        mut input: &[u8],
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        if let Some(request) = self.upgraded.take() {
            self.restate(&request, sink);
        }
        if direction == ToServer && !self.preface_read {
            match self.readers[ToServer.index()]
                .carry
                .take(&mut input, PREFACE_LEN)
            {
                Some(preface) if preface.starts_with(PREFACE_LINE) => self.preface_read = true,
                Some(_) => return Err(lost(Event::Http2InvalidPreface, direction, sink)),
                None => return Ok(()),
            }
        }
        self.readers[direction.index()].decoder.earn(input.len());
        while !input.is_empty() {
            let reader = &mut self.readers[direction.index()];
            let begun = || {
                let header = reader.carry.take(&mut input, FRAME_HEADER)?;
                let frame = Frame::new(&header)?;
                let end = FRAME_HEADER + frame.len;
                sink.frames.seek(input);
                sink.frames.mark(FrameType::Http2Header, &header, ..);
                sink.frames.mark(FrameType::Http2Pdu, &header, ..end);
                sink.frames
                    .mark(FrameType::Http2Data, &header, FRAME_HEADER..end);
                Some(frame)
            };
            let Some(mut frame) = reader.frame.take().or_else(begun) else {
                break;
            };
            let mut payload = input
                .split_off(..frame.left.min(input.len()))
                .unwrap_or_default();
            frame.left -= payload.len();
            frame.padding = frame
                .padding
                .or_else(|| Some((*payload.split_off_first()?).into()));
            let padding = frame.padding.unwrap_or(0).saturating_sub(frame.left);
            self.payload(
                direction,
                frame,
                &payload[..payload.len().saturating_sub(padding)],
                sink,
            )?;
            if frame.left == 0 {
                (self.end_frame(direction, frame, sink))
                    .ok_or_else(|| lost(Event::Http2InvalidHeader, direction, sink))?;
            } else {
                self.readers[direction.index()].frame = Some(frame);
            }
            if sink.frames.are_wanted() {
                sink.frames
                    .assign(self.known(frame.stream).unwrap_or_default());
            }
        }
        Ok(())
    }

    /// Only data can be missed: any other frame may have changed the header table.
    fn gap(&mut self, direction: Direction, len: u64, sink: &mut Sink<'_>) -> Result<(), Stop> {
        let stream = self.readers[direction.index()]
            .frame
            .map(|frame| frame.stream);
        let id = stream.and_then(|stream| self.known(stream));
        if let Some(transaction) = sink.transactions.get(id.unwrap_or_default(), direction) {
            transaction.update(direction).skip(len);
        }
        match &mut self.readers[direction.index()].frame {
            Some(Frame {
                kind: DATA,
                padding: Some(_),
                left,
                ..
            }) if len <= *left as u64 => *left -= len as usize,
            _ => return Err(Stop::Lost),
        }
        Ok(())
    }

    fn heap_bytes(&self) -> usize {
        let of = |reader: &Reader| {
            let payloads = reader.block.capacity() + reader.control.capacity();
            reader.carry.heap_bytes() + payloads + reader.decoder.heap_bytes()
        };
        self.upgraded.as_ref().map_or(0, Upgraded::heap_bytes)
            + self.readers.iter().map(of).sum::<usize>()
            + self.streams.capacity() * size_of::<(u32, TransactionId)>()
    }
}

fn is_recorded(sink: &Sink<'_>) -> bool {
    sink.config.format == EveFormat::V8 && sink.is_recorded(Log::Http)
}

fn reads_frames(sink: &Sink<'_>) -> bool {
    is_recorded(sink) || sink.is_watched() || sink.wants_any(&frames::BUFFERS)
}

fn wanted(sink: &Sink<'_>) -> Wanted {
    Wanted {
        buffers: sink.wanted,
        record: is_recorded(sink),
    }
}

/// Makes a transaction of something that is no part of an open stream.
fn apart(stream: u32, direction: Direction, sink: &mut Sink<'_>, fill: impl FnOnce(&mut Half)) {
    let is_recorded = is_recorded(sink);
    let half = sink.transactions.begin_one_way(direction).update(direction);
    if is_recorded {
        half.record().put(record::STREAM, stream);
    }
    fill(half);
    half.complete();
}

/// Says why the parser can read no further.
fn lost(event: Event, direction: Direction, sink: &mut Sink<'_>) -> Stop {
    if sink.is_watched() {
        apart(0, direction, sink, |half| half.raise(event));
    }
    Stop::Lost
}

impl Http2 {
    /// A parser for what follows the answer to `request`'s `Upgrade: h2c`.
    pub(crate) fn upgraded(request: &Half) -> Self {
        Self {
            upgraded: Some(Upgraded::new(request)),
            ..Self::default()
        }
    }

    fn restate(&mut self, request: &Upgraded, sink: &mut Sink<'_>) {
        let wanted = wanted(sink);
        let half = (self.transaction(1, ToServer, &mut sink.transactions)).update(ToServer);
        if wanted.record {
            half.record().put(record::STREAM, 1);
        }
        request.restate(half, sink.scratch.get(), wanted);
        half.complete();
        if reads_frames(sink) {
            apart(0, ToServer, sink, |half| match &request.settings {
                Some(settings) => frames::read_settings(half, settings),
                None => half.raise(Event::Http2InvalidUpgradeSettings),
            });
        }
    }

    /// Gives rules and records what `frame` says, with its stream if that is still open.
    fn note(&self, direction: Direction, frame: Frame, payload: &[u8], sink: &mut Sink<'_>) {
        if !reads_frames(sink) {
            return;
        }
        let id = self.known(frame.stream).unwrap_or_default();
        match sink
            .transactions
            .get(id, direction)
            .filter(|it| it.carries(direction))
        {
            Some(open) => frames::read(open.update(direction), frame, payload),
            None => apart(frame.stream, direction, sink, |half| {
                frames::read(half, frame, payload)
            }),
        }
    }

    fn known(&self, stream: u32) -> Option<TransactionId> {
        Some(
            self.streams
                .iter()
                .rfind(|(number, _)| *number == stream)?
                .1,
        )
    }

    /// The transaction that `direction` of a stream adds to.
    fn transaction<'s>(
        &mut self,
        stream: u32,
        direction: Direction,
        transactions: &'s mut Transactions<'_>,
    ) -> &'s mut Transaction {
        let (known, is_crowded) = (self.known(stream), transactions.is_full());
        let mut id = match known {
            None if direction == ToServer => transactions.begin().key(),
            _ => known.unwrap_or_default(),
        };
        let transaction = transactions.get_or_begin(&mut id, direction);
        if known != Some(id) {
            remember(&mut self.streams, (stream, id), MAX_STREAMS);
            transaction.halves_mut()[direction.index()].raise_each([
                (is_crowded, Event::Http2TooManyStreams),
                (
                    known.is_some() && direction == ToServer,
                    Event::Http2StreamReused,
                ),
            ]);
        }
        transaction
    }

    fn payload(
        &mut self,
        direction: Direction,
        frame: Frame,
        bytes: &[u8],
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        let Reader { block, control, .. } = &mut self.readers[direction.index()];
        match frame.kind {
            DATA if !bytes.is_empty() => {
                let mut id =
                    (self.transaction(frame.stream, direction, &mut sink.transactions)).key();
                let transaction = add_to_body(&mut id, direction, bytes, sink);
                if transaction.protocol() == AppProto::Doh2 {
                    doh::check_length(transaction, direction);
                }
            }
            HEADERS | PUSH_PROMISE | CONTINUATION if block.len() + bytes.len() > MAX_BLOCK => {
                return Err(lost(Event::Http2BlockTooLong, direction, sink));
            }
            HEADERS | PUSH_PROMISE | CONTINUATION => block.extend_from_slice(bytes),
            _ => control
                .extend_from_slice(&bytes[..bytes.len().min(frames::MAX_PAYLOAD - control.len())]),
        }
        Ok(())
    }
}
