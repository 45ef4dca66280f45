//! The priority queue under the surge queue, as software and hardware can both provide it.
//!
//! Operations take effect in the order given, and their answers may come later. There is no
//! removal and no order among equal ranks, since BBQ has neither.

use weir_measure::{Stats, Timestamp};

use crate::Rank;

/// Names an entry. Tags are below the queue's capacity, and none is in the queue twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Tag(pub u32);

/// An end of the queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    /// The lowest rank, to be served.
    Min,
    /// The highest rank, to be shed.
    Max,
}

/// The result of one pop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    /// The entry that was at that end, and has now left the queue.
    Entry(Tag),
    /// The queue held nothing.
    Empty,
}

/// How far things have come, for a queue that must not keep jobs waiting too long.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tick {
    /// The time.
    pub now: Timestamp,
    /// How many jobs have been offered so far.
    pub arrivals: u64,
}

/// A double-ended priority queue of tags. It answers every pop, and loses no entry.
pub trait RankQueue {
    /// How many entries it holds.
    fn capacity(&self) -> usize;

    /// How many pops of one end are worth having under way, to hide the wait for answers.
    fn window(&self) -> usize {
        1
    }

    /// Adds an entry.
    fn push(&mut self, rank: Rank, tag: Tag);

    /// Asks for the entry at `end`.
    fn pop(&mut self, end: End);

    /// The answer to the oldest unanswered pop of `end`, if it has arrived.
    fn answer(&mut self, end: End) -> Option<Answer>;

    /// Ends a batch: sends the operations given so far, and takes in the answers that have come.
    fn exchange(&mut self, _: Tick) {}

    /// From now on, gives every answer at once.
    fn close(&mut self) {}

    /// Adds any counts of its own to `stats`.
    fn report(&self, _: &mut Stats) {}
}
