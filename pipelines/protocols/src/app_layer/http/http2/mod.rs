//! HTTP/2 without TLS: each stream is a transaction.

mod head;
mod hpack;

use std::collections::VecDeque;

use weir_stream::Direction::{self, ToServer};
use weir_stream::Tuple;

use self::head::Upgraded;
use self::hpack::Decoder;
use crate::app_layer::http::body::{add_to_body, prepare_body};
use crate::carry::Carry;
use crate::cursor::Cursor;
use crate::parser::{Parser, Sink, Stop};
use crate::probe::{CLIENT, ProbeResult, opens_with};
use crate::recent::remember;
use crate::transaction::{Half, TransactionId, Transactions};
use crate::{AppProto, Buffer, Transaction};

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
const RESET: u8 = 3;
const PUSH_PROMISE: u8 = 5;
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
    opening: Frame,
    block: Vec<u8>,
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
            let half = self
                .transaction(1, ToServer, &mut sink.transactions)
                .update(ToServer);
            request.restate(half, sink.scratch.get(), sink.wanted);
            half.complete();
        }
        if direction == ToServer && !self.preface_read {
            match self.readers[ToServer.index()]
                .carry
                .take(&mut input, PREFACE_LEN)
            {
                Some(preface) if preface.starts_with(PREFACE_LINE) => self.preface_read = true,
                Some(_) => return Err(Stop::Lost),
                None => return Ok(()),
            }
        }
        self.readers[direction.index()].decoder.earn(input.len());
        while !input.is_empty() {
            let reader = &mut self.readers[direction.index()];
            let begun = || Frame::new(&reader.carry.take(&mut input, FRAME_HEADER)?);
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
                self.end_frame(direction, frame, sink).ok_or(Stop::Lost)?;
            } else {
                self.readers[direction.index()].frame = Some(frame);
            }
        }
        Ok(())
    }

    /// Only data can be missed: any other frame may have changed the header table.
    fn gap(&mut self, direction: Direction, len: u64, _: &mut Sink<'_>) -> Result<(), Stop> {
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
            reader.carry.heap_bytes() + reader.block.capacity() + reader.decoder.heap_bytes()
        };
        self.upgraded.as_ref().map_or(0, Upgraded::heap_bytes)
            + self.readers.iter().map(of).sum::<usize>()
            + self.streams.capacity() * size_of::<(u32, TransactionId)>()
    }
}

impl Http2 {
    /// A parser for what follows the answer to `request`'s `Upgrade: h2c`.
    pub(crate) fn upgraded(request: &Half) -> Self {
        Self {
            upgraded: Some(Upgraded::new(request)),
            ..Self::default()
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
        let known = self.known(stream);
        let mut id = match known {
            None if direction == ToServer => transactions.begin().key(),
            _ => known.unwrap_or_default(),
        };
        let transaction = transactions.get_or_begin(&mut id, direction);
        if known != Some(id) {
            remember(&mut self.streams, (stream, id), MAX_STREAMS);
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
        let block = &mut self.readers[direction.index()].block;
        match frame.kind {
            DATA if !bytes.is_empty() => {
                let transaction = self.transaction(frame.stream, direction, &mut sink.transactions);
                add_to_body(transaction, direction, bytes, sink.wanted);
            }
            HEADERS | PUSH_PROMISE | CONTINUATION if block.len() + bytes.len() > MAX_BLOCK => {
                return Err(Stop::Lost);
            }
            HEADERS | PUSH_PROMISE | CONTINUATION => block.extend_from_slice(bytes),
            _ => {}
        }
        Ok(())
    }

    fn end_frame(
        &mut self,
        direction: Direction,
        mut frame: Frame,
        sink: &mut Sink<'_>,
    ) -> Option<()> {
        let reader = &mut self.readers[direction.index()];
        if matches!(frame.kind, HEADERS | PUSH_PROMISE) {
            reader.opening = frame;
        }
        if matches!(frame.kind, HEADERS | PUSH_PROMISE | CONTINUATION) {
            if frame.flags & END_HEADERS == 0 {
                return Some(());
            }
            frame = reader.opening;
            self.end_block(direction, frame, sink)?;
        }
        let ended: &[Direction] = match frame.kind {
            RESET => &Direction::BOTH,
            DATA | HEADERS if frame.flags & END_STREAM != 0 => &[direction],
            _ => return Some(()),
        };
        for &direction in ended {
            sink.transactions
                .end(&mut self.known(frame.stream).unwrap_or_default(), direction);
        }
        Some(())
    }

    fn end_block(&mut self, sender: Direction, frame: Frame, sink: &mut Sink<'_>) -> Option<()> {
        let block = std::mem::take(&mut self.readers[sender.index()].block);
        let mut block = Cursor(&block);
        // A promise is the request that the server makes up for the client.
        let (stream, direction) = match frame.kind {
            PUSH_PROMISE => (block.u32()? & 0x7fff_ffff, ToServer),
            _ => (frame.stream, sender),
        };
        if frame.kind == HEADERS && frame.flags & PRIORITY != 0 {
            block.take(5)?;
        }
        let mut transaction = self.transaction(stream, direction, &mut sink.transactions);
        let earlier = transaction.half(direction).get(Buffer::HttpStatCode);
        // Trailers, and the response after an interim one, are a transaction of their own.
        let (follows, interim) = (
            transaction.carries(direction),
            earlier.is_some_and(|code| code.starts_with(b"1")),
        );
        if follows && interim {
            transaction.end(direction);
            transaction = self.transaction(stream, direction, &mut sink.transactions);
        } else if follows {
            transaction = sink.transactions.begin_one_way(direction);
        }
        let half = transaction.update(direction);
        head::decode(
            half,
            block.0,
            &mut self.readers[sender.index()].decoder,
            sink.scratch.get(),
            sink.wanted,
        )?;
        head::publish(half, direction, sink.scratch.get(), sink.wanted);
        if follows && !interim || frame.kind == PUSH_PROMISE {
            transaction.end(direction);
        } else if frame.flags & END_STREAM == 0 {
            prepare_body(transaction, direction, sink.scratch.get(), sink.wanted);
        }
        Some(())
    }
}
