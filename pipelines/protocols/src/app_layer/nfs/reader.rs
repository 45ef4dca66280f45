//! Takes the bytes of messages as they come. It holds an item until that is whole, and streams a file's data.

use weir_stream::Direction;

use super::frames;
use super::messages::{Messages, Next};
use super::xdr::padding;
use crate::Event;
use crate::cursor::Cursor;
use crate::parser::{Parser, Sink, Stop};

const MAX_ITEM: usize = 64 << 10;
/// The start of an item is joined by at least so many bytes at a time, which is most of any ordinary one.
const STEP: usize = 256;

/// The place in one direction's message.
#[derive(Debug, Default)]
struct Place {
    /// The start of an item.
    held: Vec<u8>,
    /// What is still to come of a chunk, and of the padding after it.
    data: usize,
    padding: usize,
    /// Its first item has been read.
    has_begun: bool,
    is_done: bool,
}

#[derive(Debug, Default)]
pub(super) struct Reader {
    messages: Messages,
    places: [Place; 2],
}

impl Reader {
    /// Takes the next bytes of a message from `chunk`: the `left` that its fragment has to come, or all.
    pub(super) fn feed(
        &mut self,
        direction: Direction,
        chunk: &[u8],
        left: usize,
        sink: &mut Sink<'_>,
    ) {
        let len = left.min(chunk.len());
        let mut input = &chunk[..len];
        while !input.is_empty() {
            let place = &mut self.places[direction.index()];
            if place.data > 0 {
                let data;
                (data, input) = input.split_at(place.data.min(input.len()));
                if let Some(transfer) = self.messages.calls.current(direction) {
                    transfer.add(data, sink);
                }
                self.pass_data(direction, data.len(), sink);
            } else if place.is_done {
                return;
            } else if place.padding > 0 {
                (place.padding, input) = (place.padding - 1, &input[1..]);
            } else {
                let at = len - input.len();
                input = &input[self.item(direction, &chunk[at..], left - at, sink)..];
            }
        }
    }

    /// Reads or holds the start of `input`, and says how long that is.
    fn item(
        &mut self,
        direction: Direction,
        input: &[u8],
        left: usize,
        sink: &mut Sink<'_>,
    ) -> usize {
        let place = &mut self.places[direction.index()];
        let before = place.held.len();
        let most = if before == 0 {
            MAX_ITEM
        } else {
            before.max(STEP).min(MAX_ITEM - before)
        };
        let mut bytes = &input[..input.len().min(left).min(most)];
        if before > 0 {
            place.held.extend_from_slice(bytes);
            bytes = &place.held;
        }
        let (len, mut rest) = (bytes.len(), Cursor(bytes));
        let next = match self.messages.item(direction, &mut rest, sink) {
            Some(next) => next,
            None if len == MAX_ITEM => {
                sink.transactions.report(direction, Event::NfsMalformed);
                Next::DONE
            }
            None => {
                if before == 0 {
                    place.held.extend_from_slice(&input[..len]);
                }
                return len - before;
            }
        };
        let (used, data) = (len - rest.0.len(), next.data.unwrap_or(0));
        let taken = used.saturating_sub(before);
        if !place.has_begun && sink.frames.are_wanted() {
            sink.frames.seek(&input[taken..]);
            let (version, len) = (self.messages.version, used + left - taken);
            frames::mark_message(direction, version, &bytes[..used], len, &mut sink.frames);
        }
        *place = Place {
            has_begun: true,
            held: Vec::new(),
            data,
            padding: padding(data),
            is_done: next.is_done,
        };
        if next.data == Some(0) {
            self.pass_data(direction, 0, sink);
        }
        taken
    }

    fn pass_data(&mut self, direction: Direction, len: usize, sink: &mut Sink<'_>) {
        let place = &mut self.places[direction.index()];
        place.data -= len;
        if place.data == 0 {
            self.messages.calls.end_chunk(direction, false, sink);
        }
    }

    /// Takes note that `len` bytes of a message are missing. Unless all are a file's, the rest goes unread.
    pub(super) fn skip(&mut self, direction: Direction, len: usize, sink: &mut Sink<'_>) {
        let place = &mut self.places[direction.index()];
        let data = place.data.min(len);
        place.is_done |= data < len;
        if data > 0 {
            if let Some(transfer) = self.messages.calls.current(direction) {
                transfer.skip(data as u64, sink);
            }
            self.pass_data(direction, data, sink);
        }
    }

    /// Ends a message, which is malformed if more of it was expected.
    pub(super) fn end(&mut self, direction: Direction, sink: &mut Sink<'_>) {
        let place = std::mem::take(&mut self.places[direction.index()]);
        if place.data > 0 {
            self.messages.calls.end_chunk(direction, true, sink);
        }
        self.messages.end(direction, sink);
        if place.data > 0 || !place.is_done {
            sink.transactions.report(direction, Event::NfsMalformed);
        }
    }

    /// Gives up the message, and ends the files in its direction. They `are_cut` if messages are missing.
    pub(super) fn abandon(&mut self, direction: Direction, are_cut: bool, sink: &mut Sink<'_>) {
        self.places[direction.index()] = Place::default();
        self.messages.calls.close_all(direction, are_cut, sink);
        self.messages.end(direction, sink);
    }

    /// Whether a call waits for the reply with this `xid`.
    pub(super) fn awaits(&self, xid: u32) -> bool {
        self.messages.calls.awaiting(xid).is_some()
    }
}

/// Over UDP, a datagram is one message.
impl Parser for Reader {
    fn read(
        &mut self,
        direction: Direction,
        input: &[u8],
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        frames::mark_record(direction, input, 0, input.len(), &mut sink.frames);
        self.feed(direction, input, input.len(), sink);
        self.end(direction, sink);
        Ok(())
    }

    fn close(&mut self, direction: Direction, sink: &mut Sink<'_>) {
        self.abandon(direction, false, sink);
    }

    fn heap_bytes(&self) -> usize {
        let held = self.places.iter().map(|place| place.held.capacity());
        held.sum::<usize>() + self.messages.heap_bytes()
    }
}
