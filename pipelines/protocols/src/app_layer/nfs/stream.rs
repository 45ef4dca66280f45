//! RPC's record marking: over TCP a message is a record of fragments, each behind a mark with its length.
//!
//! After a gap that hides a mark, reading resumes at the next call to NFS, or reply to a call that waits.

use weir_stream::Direction::{self, ToClient, ToServer};

use super::reader::Reader;
use super::{frames, rpc};
use crate::Event;
use crate::carry::Carry;
use crate::cursor::Cursor;
use crate::parser::{Parser, Sink, Stop};

pub(super) const MARK: usize = 4;
const LAST_FRAGMENT: u32 = 1 << 31;
/// No server takes or sends one this long, so such a mark is a sign that the place is lost.
const MAX_FRAGMENT: usize = 1 << 24;

#[derive(Debug, Default)]
struct Fragment {
    mark: Carry,
    /// What is still to come of it.
    left: usize,
    is_last: bool,
    is_lost: bool,
}

#[derive(Debug, Default)]
pub(super) struct Stream {
    reader: Reader,
    fragments: [Fragment; 2],
}

impl Stream {
    /// Where in `input` a record starts.
    fn find_record(&self, direction: Direction, input: &[u8]) -> Option<usize> {
        let fits = |message: &[u8]| match direction {
            ToServer => rpc::starts_call(message, true),
            ToClient => {
                Some(rpc::starts_reply(message)? && self.reader.awaits(Cursor(message).u32()?))
            }
        };
        memchr::memchr_iter(0x80, input)
            .find(|&at| input.get(at + MARK..).and_then(fits) == Some(true))
    }

    fn lose(&mut self, direction: Direction, sink: &mut Sink<'_>) {
        self.reader.abandon(direction, true, sink);
        self.fragments[direction.index()] = Fragment {
            is_lost: true,
            ..Fragment::default()
        };
    }

    /// Counts off `len` bytes of the fragment.
    fn advance(&mut self, direction: Direction, len: usize, sink: &mut Sink<'_>) {
        let fragment = &mut self.fragments[direction.index()];
        fragment.left -= len;
        if fragment.left == 0 && fragment.is_last {
            self.reader.end(direction, sink);
        }
    }
}

impl Parser for Stream {
    fn read(
        &mut self,
        direction: Direction,
        mut input: &[u8],
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        while !input.is_empty() {
            if self.fragments[direction.index()].is_lost {
                let Some(start) = self.find_record(direction, input) else {
                    break;
                };
                input = &input[start..];
            }
            let fragment = &mut self.fragments[direction.index()];
            fragment.is_lost = false;
            if fragment.left == 0 {
                let Some(mark) = fragment
                    .mark
                    .take(&mut input, MARK)
                    .and_then(|it| Cursor(&it).u32())
                else {
                    break;
                };
                (fragment.left, fragment.is_last) =
                    ((mark & !LAST_FRAGMENT) as usize, mark >= LAST_FRAGMENT);
                if fragment.left >= MAX_FRAGMENT {
                    self.lose(direction, sink);
                    sink.transactions.report(direction, Event::NfsMalformed);
                    continue;
                }
                sink.frames.seek(input);
                frames::mark_record(
                    direction,
                    &mark.to_be_bytes(),
                    MARK,
                    MARK + fragment.left,
                    &mut sink.frames,
                );
            }
            let (left, len) = (fragment.left, fragment.left.min(input.len()));
            self.reader.feed(direction, input, left, sink);
            self.advance(direction, len, sink);
            input = &input[len..];
        }
        Ok(())
    }

    fn gap(&mut self, direction: Direction, len: u64, sink: &mut Sink<'_>) -> Result<(), Stop> {
        let within = len.min(self.fragments[direction.index()].left as u64);
        if within > 0 {
            self.reader.skip(direction, within as usize, sink);
            self.advance(direction, within as usize, sink);
        }
        if within < len {
            self.lose(direction, sink);
        }
        Ok(())
    }

    fn close(&mut self, direction: Direction, sink: &mut Sink<'_>) {
        self.reader.close(direction, sink);
    }

    fn heap_bytes(&self) -> usize {
        let marks = self.fragments.iter().map(|it| it.mark.heap_bytes());
        marks.sum::<usize>() + self.reader.heap_bytes()
    }
}
