//! Protocols in which each message stands alone, in a datagram or behind its length in a stream.

use std::fmt::Debug;
use std::marker::PhantomData;

use weir_stream::Direction;

use crate::carry::Carry;
use crate::cursor::Cursor;
use crate::parser::{Parser, Sink, Stop};
use crate::transaction::Half;

/// How long a message in a stream can be.
const LENGTHS: std::ops::RangeInclusive<usize> = 12..=128 << 10;

/// A kind of message that can be read without those before it.
pub(crate) trait Message: Debug + Default + Send {
    /// Fills a transaction from `message`. Gives `None` where it meets a fault.
    fn read(half: &mut Half, direction: Direction, message: &[u8]) -> Option<()>;
}

/// The direction of such a transaction.
pub(crate) fn sender(transaction: &crate::Transaction) -> Direction {
    Direction::BOTH[usize::from(transaction.carries(Direction::ToClient))]
}

/// Makes a transaction of one message.
fn read<M: Message>(direction: Direction, message: &[u8], sink: &mut Sink<'_>) {
    let half = sink.transactions.begin_one_way(direction).update(direction);
    // What was read before a fault stays to be inspected.
    let _ = M::read(half, direction, message);
    half.complete();
}

/// Datagrams of one message each. It keeps nothing, and so takes no memory.
#[derive(Debug, Default)]
pub(crate) struct Datagrams<M>(PhantomData<M>);

impl<M: Message> Parser for Datagrams<M> {
    fn read(
        &mut self,
        direction: Direction,
        input: &[u8],
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        read::<M>(direction, input, sink);
        Ok(())
    }

    fn is_replaceable(&self) -> bool {
        true
    }

    fn heap_bytes(&self) -> usize {
        0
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
pub(crate) struct Prefixed<M, const WIDTH: usize>([Framer; 2], PhantomData<M>);

impl<M: Message, const WIDTH: usize> Parser for Prefixed<M, WIDTH> {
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
                read::<M>(direction, &bytes, sink);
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
        self.0.iter().all(between)
    }

    fn heap_bytes(&self) -> usize {
        self.0.iter().map(|framer| framer.carry.heap_bytes()).sum()
    }
}
