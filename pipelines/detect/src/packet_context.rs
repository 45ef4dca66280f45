//! A packet's context: who is at which end of its connection, and how far that has come.

use weir_measure::Timestamp;
use weir_stream::{Direction, Side, Tuple};

/// A connection as one packet found it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PacketContext {
    pub time: Timestamp,
    /// As `side` sends.
    pub tuple: Tuple,
    /// The packet's sender.
    pub side: Side,
    pub client: Side,
    pub established: bool,
    /// By side, for `stream_size`.
    pub stream_sizes: [u64; 2],
}

impl PacketContext {
    /// For a packet that belongs to no connection.
    pub fn alone(tuple: Tuple, time: Timestamp) -> Self {
        Self {
            time,
            tuple,
            side: Side::Low,
            client: Side::Low,
            established: false,
            stream_sizes: [0; 2],
        }
    }

    #[inline]
    pub fn tuple_from(&self, sender: Side) -> Tuple {
        if sender == self.side {
            self.tuple
        } else {
            self.tuple.reversed()
        }
    }

    #[inline]
    pub fn direction(&self, sender: Side) -> Direction {
        Direction::BOTH[usize::from(sender != self.client)]
    }

    #[inline]
    pub fn sender(&self, direction: Direction) -> Side {
        if direction == Direction::ToServer {
            self.client
        } else {
            self.client.peer()
        }
    }
}
