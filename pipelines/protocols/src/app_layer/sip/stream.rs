//! Finds the messages in a TCP stream, by their empty lines and their `Content-Length`.

use weir_stream::Direction;

use super::message::{self, VERSION, content_length, first_line};
use crate::carry::Carry;
use crate::messages::transact;
use crate::parser::{Parser, Sink, Stop};
use crate::{Event, Limit, Log};

const MAX_HEAD: usize = 64 << 10;
/// How much of a body is read.
const MAX_BODY: usize = 64 << 10;

#[derive(Debug, Default)]
struct Framer {
    carry: Carry,
    /// The head of the message whose body is being read, and that body's length.
    head: Option<(Vec<u8>, usize)>,
    /// Bytes to pass over first.
    skipped: usize,
    lost: bool,
}

#[derive(Debug, Default)]
pub(super) struct Stream([Framer; 2]);

impl Parser for Stream {
    fn read(
        &mut self,
        direction: Direction,
        mut input: &[u8],
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        let (framer, is_recorded) = (&mut self.0[direction.index()], sink.is_recorded(Log::Sip));
        framer.lost =
            framer.lost && !matches!(first_line(input), Some([.., VERSION] | [_, VERSION, ..]));
        while !framer.lost {
            if let Some((head, len)) = &mut framer.head {
                let Some(body) = framer.carry.take(&mut input, MAX_BODY.min(*len)) else {
                    break;
                };
                head.extend_from_slice(&body);
                framer.skipped = *len - body.len();
                sink.frames.seek(input);
                message::mark_frames(head, framer.skipped, &mut sink.frames);
                transact(direction, sink, |half| {
                    message::read(half, head, is_recorded);
                    if framer.skipped > 0 {
                        half.reach(Limit::Body);
                    }
                });
                framer.head = None;
            }
            let skipped = framer.skipped.min(input.len());
            (framer.skipped, input) = (framer.skipped - skipped, &input[skipped..]);
            let Some(head) = framer.carry.block(&mut input, MAX_HEAD) else {
                break;
            };
            if head.len() == MAX_HEAD {
                transact(direction, sink, |half| {
                    message::read(half, &head, is_recorded);
                    half.raise(Event::SipHeadersTooLong);
                    half.reach(Limit::Header);
                });
                return Err(Stop::Lost);
            }
            if !head.trim_ascii().is_empty() {
                let len = content_length(&head);
                framer.head = Some((head.into_owned(), len));
            }
        }
        Ok(())
    }

    fn gap(&mut self, direction: Direction, _: u64, sink: &mut Sink<'_>) -> Result<(), Stop> {
        self.close(direction, sink);
        self.0[direction.index()].lost = true;
        Ok(())
    }

    fn close(&mut self, direction: Direction, sink: &mut Sink<'_>) {
        let framer = std::mem::take(&mut self.0[direction.index()]);
        if let Some((mut message, _)) = framer.head {
            message.extend_from_slice(framer.carry.held());
            let is_recorded = sink.is_recorded(Log::Sip);
            transact(direction, sink, |half| {
                message::read(half, &message, is_recorded)
            });
        }
    }

    fn is_replaceable(&self) -> bool {
        self.heap_bytes() == 0
            && self
                .0
                .iter()
                .all(|framer| !framer.lost && framer.skipped == 0)
    }

    fn heap_bytes(&self) -> usize {
        let held = |framer: &Framer| {
            framer.carry.heap_bytes() + framer.head.as_ref().map_or(0, |(head, _)| head.capacity())
        };
        self.0.iter().map(held).sum()
    }
}
