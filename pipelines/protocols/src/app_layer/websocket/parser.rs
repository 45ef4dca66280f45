//! Cuts both directions into frames, and joins the fragments of a message.
//!
//! The payload of a message's last frame is the whole message, inflated if it was compressed.

use weir_stream::Direction;

use super::deflate::{Fault, Inflater, STATE_BYTES};
use super::{COMPRESSED, FIN, is_asked_for, reads_payload, shown_forms};
use crate::carry::Carry;
use crate::cursor::Cursor;
use crate::frames::Frames;
use crate::parser::{Parser, Sink, Stop};
use crate::transaction::Half;
use crate::{BODY_LIMIT, Buffer, Event, FrameType, Limit};

const OPCODE: u8 = 0x0f;
const CONTINUATION: u8 = 0;
/// Set in the opcodes of frames that may come between the fragments of a message.
const CONTROL: u8 = 0x08;
const MASKED: u8 = 0x80;

#[derive(Debug)]
struct Frame {
    /// The flags and the opcode.
    first: u8,
    mask: Option<u32>,
    left: u64,
    /// Its start, still masked.
    payload: Vec<u8>,
    is_cut: bool,
}

impl Frame {
    /// The next one, once its header is all there.
    fn begin(carry: &mut Carry, input: &mut &[u8], frames: &mut Frames<'_>) -> Option<Self> {
        let [first, second] = carry.peek(input)?;
        let (is_masked, short) = (second & MASKED != 0, second & !MASKED);
        let width = match short {
            126 => 2,
            127 => 8,
            _ => 0,
        };
        let header = carry.take(input, 2 + width + 4 * usize::from(is_masked))?;
        let mut rest = Cursor(&header[2..]);
        let left = match width {
            0 => short.into(),
            _ => rest.length(width)? as u64,
        };
        let end = header.len().saturating_add(left as usize);
        frames.seek(input);
        frames.mark(FrameType::WebSocketHeader, &header, ..);
        frames.mark(FrameType::WebSocketPdu, &header, ..end);
        frames.mark(FrameType::WebSocketData, &header, header.len()..end);
        Some(Self {
            first,
            mask: rest.u32(),
            left,
            payload: Vec::new(),
            is_cut: false,
        })
    }

    fn gather(&mut self, bytes: &[u8]) {
        let kept = bytes.len().min(BODY_LIMIT - self.payload.len());
        if !self.is_cut {
            self.payload.extend_from_slice(&bytes[..kept]);
        }
        self.is_cut |= kept < bytes.len();
    }

    fn unmask(&mut self) {
        if let Some(key) = self.mask.map(u32::to_be_bytes) {
            for word in self.payload.chunks_mut(key.len()) {
                word.iter_mut()
                    .zip(key)
                    .for_each(|(byte, key)| *byte ^= key);
            }
        }
    }
}

#[derive(Debug, Default)]
struct Message {
    bytes: Vec<u8>,
    is_compressed: bool,
    is_cut: bool,
}

#[derive(Debug, Default)]
struct Reader {
    carry: Carry,
    frame: Option<Frame>,
    message: Message,
    inflater: Option<Box<Inflater>>,
}

impl Reader {
    fn end_frame(&mut self, mut frame: Frame, direction: Direction, sink: &mut Sink<'_>) {
        let reads_payload = reads_payload(sink);
        let transaction = sink.transactions.begin_one_way(direction);
        sink.frames.assign(transaction.key());
        let half = transaction.update(direction);
        half.put(Buffer::WebSocketOpcode, &[frame.first & OPCODE]);
        half.put(Buffer::WebSocketFlags, &[frame.first & !OPCODE]);
        if let Some(mask) = frame.mask {
            half.put_number(Buffer::WebSocketMask, mask);
        }
        if reads_payload {
            half.detail = shown_forms(sink.config);
            frame.unmask();
            if frame.is_cut {
                half.raise(Event::WebSocketFrameTooLong);
                half.reach(Limit::Body);
            }
            match frame.first & CONTROL {
                0 => self.fragment(&frame, half),
                _ => half.put(Buffer::WebSocketPayload, &frame.payload),
            }
        }
        half.complete();
    }

    fn fragment(&mut self, frame: &Frame, half: &mut Half) {
        if frame.first & OPCODE != CONTINUATION {
            self.message = Message {
                is_compressed: frame.first & COMPRESSED != 0,
                ..Message::default()
            };
        }
        let message = &mut self.message;
        let kept = frame.payload.len().min(BODY_LIMIT - message.bytes.len());
        message.bytes.extend_from_slice(&frame.payload[..kept]);
        message.is_cut |= frame.is_cut || kept < frame.payload.len();
        if kept < frame.payload.len() {
            half.raise(Event::WebSocketMessageTooLong);
            half.reach(Limit::Body);
        }
        if frame.first & FIN == 0 {
            return half.put(Buffer::WebSocketPayload, &frame.payload);
        }
        let message = std::mem::take(message);
        if !message.is_compressed {
            return half.put(Buffer::WebSocketPayload, &message.bytes);
        }
        let (inflater, mut result) = (self.inflater.get_or_insert_default(), Ok(()));
        half.build(Buffer::WebSocketPayload, |out| {
            result = inflater.inflate(&message.bytes, out);
        });
        if message.is_cut {
            inflater.lose_place();
        }
        match result {
            Ok(()) => {}
            Err(Fault::TooLong) => half.reach(Limit::Body),
            Err(Fault::Invalid) => half.reach(Limit::Encoding),
            Err(Fault::Bomb) => {
                half.raise(Event::WebSocketBomb);
                half.reach(Limit::Encoding);
            }
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct WebSocket([Reader; 2]);

impl Parser for WebSocket {
    fn read(
        &mut self,
        direction: Direction,
        mut input: &[u8],
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        if !is_asked_for(sink) {
            return Err(Stop::Opaque);
        }
        let reader = &mut self.0[direction.index()];
        while let Some(mut frame) = (reader.frame.take())
            .or_else(|| Frame::begin(&mut reader.carry, &mut input, &mut sink.frames))
        {
            let len = frame.left.min(input.len() as u64);
            let bytes = input.split_off(..len as usize).unwrap_or_default();
            if reads_payload(sink) {
                frame.gather(bytes);
            }
            frame.left -= len;
            if frame.left > 0 {
                reader.frame = Some(frame);
                break;
            }
            reader.end_frame(frame, direction, sink);
        }
        Ok(())
    }

    /// Only payload can be missed: nothing marks the start of a frame.
    fn gap(&mut self, direction: Direction, len: u64, _: &mut Sink<'_>) -> Result<(), Stop> {
        match &mut self.0[direction.index()].frame {
            Some(frame) if len <= frame.left => {
                (frame.left, frame.is_cut) = (frame.left - len, true)
            }
            _ => return Err(Stop::Lost),
        }
        Ok(())
    }

    fn close(&mut self, direction: Direction, sink: &mut Sink<'_>) {
        let reader = &mut self.0[direction.index()];
        if let Some(frame) = reader.frame.take() {
            reader.end_frame(frame, direction, sink);
        }
    }

    fn heap_bytes(&self) -> usize {
        let of = |reader: &Reader| {
            let frame = reader.frame.as_ref().map_or(0, |it| it.payload.capacity());
            let inflater = usize::from(reader.inflater.is_some()) * STATE_BYTES;
            reader.carry.heap_bytes() + frame + reader.message.bytes.capacity() + inflater
        };
        self.0.iter().map(of).sum()
    }
}
