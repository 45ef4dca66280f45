//! Where a session's bytes come from.

use weir_stream::{Direction, Flow, Side, Tuple};

/// The packet that brought some bytes, and its connection.
#[derive(Debug)]
pub struct Origin<'a> {
    /// The packet's endpoints.
    pub tuple: &'a Tuple,
    /// The packet's sender.
    pub side: Side,
    /// The connection, whose roles are reversed if the bytes show that they were guessed wrong.
    pub flow: &'a mut Flow,
}

impl Origin<'_> {
    /// The endpoints as `side` sends.
    pub(super) fn tuple_from(&self, side: Side) -> Tuple {
        if side == self.side {
            *self.tuple
        } else {
            self.tuple.reversed()
        }
    }

    pub(super) fn client_tuple(&self) -> Tuple {
        self.tuple_from(self.flow.sender(Direction::ToServer))
    }
}
