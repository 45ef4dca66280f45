//! Protocols in which each message stands alone, in a datagram or behind its length in a stream.

use std::fmt::Debug;

use weir_stream::Direction;

use crate::carry::Carry;
use crate::cursor::Cursor;
use crate::parser::{Parser, Sink, Stop};
use crate::transaction::Half;
use crate::{Event, Transaction};

/// How long a message in a stream can be.
const LENGTHS: std::ops::RangeInclusive<usize> = 12..=128 << 10;

/// A kind of message that can be read without those before it.
pub(crate) trait Message: Debug + Default + Send {
    /// Fills a transaction from `message`. Gives `None` where it meets a fault.
    fn read(half: &mut Half, direction: Direction, message: &[u8]) -> Option<()>;
}

/// Reads whole messages. Unlike a [`Message`], it can ask what is wanted, and remember earlier ones.
pub(crate) trait MessageParser: Debug + Default + Send {
    fn message(&mut self, direction: Direction, message: &[u8], sink: &mut Sink<'_>);

    /// See [`Parser::is_replaceable`].
    fn is_replaceable(&self) -> bool {
        true
    }

    /// See [`Parser::heap_bytes`].
    fn heap_bytes(&self) -> usize {
        0
    }
}

impl<M: Message> MessageParser for M {
    fn message(&mut self, direction: Direction, message: &[u8], sink: &mut Sink<'_>) {
        // What was read before a fault stays to be inspected.
        transact(direction, sink, |half| {
            _ = M::read(half, direction, message)
        });
    }
}

/// Makes a transaction of one message, which `fill` reads. The frames that were just marked are its own.
pub(crate) fn transact(direction: Direction, sink: &mut Sink<'_>, fill: impl FnOnce(&mut Half)) {
    let transaction = sink.transactions.begin_one_way(direction);
    sink.frames.assign(transaction.key());
    let half = transaction.update(direction);
    fill(half);
    half.complete();
}

/// The direction of such a transaction.
pub(crate) fn sender(transaction: &Transaction) -> Direction {
    Direction::BOTH[usize::from(transaction.carries(Direction::ToClient))]
}

/// Datagrams of one message each.
#[derive(Debug, Default)]
pub(crate) struct Datagrams<M>(M);

impl<M: MessageParser> Parser for Datagrams<M> {
    fn read(
        &mut self,
        direction: Direction,
        input: &[u8],
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        self.0.message(direction, input, sink);
        Ok(())
    }

    fn is_replaceable(&self) -> bool {
        self.0.is_replaceable()
    }

    fn heap_bytes(&self) -> usize {
        self.0.heap_bytes()
    }
}

#[derive(Debug, Default)]
struct Framer {
    carry: Carry,
    /// The length of the message being read.
    len: Option<usize>,
    lost: bool,
}

/// A stream of messages, each after its length in `WIDTH` bytes.
#[derive(Debug, Default)]
pub(crate) struct Prefixed<M, const WIDTH: usize>([Framer; 2], M);

impl<M: MessageParser, const WIDTH: usize> Parser for Prefixed<M, WIDTH> {
    fn read(
        &mut self,
        direction: Direction,
        mut input: &[u8],
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        let framer = &mut self.0[direction.index()];
        // After a gap, wait for a chunk that is exactly one message.
        if framer.lost && Cursor(input).length(WIDTH) != input.len().checked_sub(WIDTH).or(Some(0))
        {
            return Ok(());
        }
        framer.lost = false;
        while let Some(bytes) = framer.carry.take(&mut input, framer.len.unwrap_or(WIDTH)) {
            if framer.len.take().is_some() {
                sink.frames.seek(input);
                self.1.message(direction, &bytes, sink);
            } else {
                let len = Cursor(&bytes)
                    .length(WIDTH)
                    .filter(|len| LENGTHS.contains(len));
                framer.len = Some(len.ok_or(Stop::Lost)?);
            }
        }
        Ok(())
    }

    fn gap(&mut self, direction: Direction, _: u64, _: &mut Sink<'_>) -> Result<(), Stop> {
        self.0[direction.index()] = Framer {
            lost: true,
            ..Framer::default()
        };
        Ok(())
    }

    fn is_replaceable(&self) -> bool {
        let between = |framer: &Framer| {
            !framer.lost && framer.len.is_none() && framer.carry.held().is_empty()
        };
        self.0.iter().all(between) && self.1.is_replaceable()
    }

    fn heap_bytes(&self) -> usize {
        let carried = self.0.iter().map(|framer| framer.carry.heap_bytes());
        carried.sum::<usize>() + self.1.heap_bytes()
    }
}

/// Raises an event that belongs to no transaction, if its protocol's events are asked for.
pub(crate) fn report(direction: Direction, event: Event, sink: &mut Sink<'_>) {
    if sink.is_watched() {
        sink.transactions.report(direction, event);
    }
}
