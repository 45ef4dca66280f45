//! What a whole frame does to its stream.

use weir_stream::Direction::{self, ToServer};

use super::{CONTINUATION, DATA, END_HEADERS, END_STREAM, HEADERS, PRIORITY, PUSH_PROMISE, RESET};
use super::{Frame, Http2, doh, head, record, wanted};
use crate::app_layer::http::body::prepare_body;
use crate::cursor::Cursor;
use crate::parser::Sink;
use crate::{AppProto, Buffer, Event};

impl Http2 {
    /// Gives `None` if it ends a header block that cannot be decoded.
    pub(super) fn end_frame(
        &mut self,
        direction: Direction,
        mut frame: Frame,
        sink: &mut Sink<'_>,
    ) -> Option<()> {
        let reader = &mut self.readers[direction.index()];
        if matches!(frame.kind, HEADERS | PUSH_PROMISE) {
            reader.opening = Some(frame);
        }
        if matches!(frame.kind, HEADERS | PUSH_PROMISE | CONTINUATION) {
            if frame.flags & END_HEADERS == 0 {
                return Some(());
            }
            let (last, block) = (frame, std::mem::take(&mut reader.block));
            frame = reader.opening.take().unwrap_or(last);
            self.end_block(direction, frame, &block, sink)?;
            self.note(direction, frame, &block, sink);
            if last.kind == CONTINUATION {
                self.note(direction, last, &[], sink);
            }
        } else {
            let payload = std::mem::take(&mut reader.control);
            self.note(direction, frame, &payload, sink);
        }
        let (is_doh, wanted) = (sink.transactions.protocol == AppProto::Doh2, wanted(sink));
        let ended: &[Direction] = match frame.kind {
            // The answer to a cancelled query is as a rule on its way already.
            RESET if is_doh && direction == ToServer => &[ToServer],
            RESET => &Direction::BOTH,
            DATA | HEADERS if frame.flags & END_STREAM != 0 => &[direction],
            _ => return Some(()),
        };
        for &direction in ended {
            let id = self.known(frame.stream).unwrap_or_default();
            if let Some(transaction) = sink.transactions.get(id, direction) {
                if is_doh {
                    doh::read_body(transaction, direction, wanted);
                }
                if frame.kind == RESET {
                    transaction.halves_mut()[direction.index()].truncate_file();
                }
                transaction.end(direction);
            }
        }
        Some(())
    }

    fn end_block(
        &mut self,
        sender: Direction,
        frame: Frame,
        block: &[u8],
        sink: &mut Sink<'_>,
    ) -> Option<()> {
        let (mut block, wanted) = (Cursor(block), wanted(sink));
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
        if wanted.record {
            half.record().set(record::STREAM, stream);
        }
        if frame.kind == CONTINUATION {
            half.raise(Event::Http2StrayContinuation);
        }
        head::decode(
            half,
            direction,
            block.0,
            &mut self.readers[sender.index()].decoder,
            sink.scratch.get(),
            wanted,
        )?;
        head::publish(half, direction, sink.scratch.get(), sink.wanted);
        let is_doh = doh::is_enabled(sink.config) && doh::read_head(transaction, direction, wanted);
        if follows && !interim || frame.kind == PUSH_PROMISE {
            transaction.end(direction);
        } else if frame.flags & END_STREAM == 0 {
            let mut buffers = sink.wanted;
            if is_doh {
                buffers.insert([Buffer::HttpRequestBody, Buffer::FileData][direction.index()]);
            }
            prepare_body(transaction, direction, sink.scratch.get(), buffers);
        }
        if is_doh {
            sink.transactions.become_protocol(AppProto::Doh2);
        }
        Some(())
    }
}
