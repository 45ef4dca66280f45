//! What the headers of all versions have in common.

use weir_stream::Direction;

use super::status::Status;
use crate::Event;
use crate::messages::report;
use crate::parser::Sink;

/// Two bytes in SMB 1, and sixteen since.
pub(super) type FileId = u128;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Version {
    Smb1 = 1,
    /// SMB 3 has the same header.
    Smb2 = 2,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Header {
    pub(super) version: Version,
    pub(super) command: u16,
    /// That of a request is to the server.
    pub(super) direction: Direction,
    pub(super) status: Status,
    /// What a response repeats of its request.
    pub(super) exchange: ExchangeId,
    pub(super) session: u64,
    pub(super) tree: u32,
}

/// The message's id and its command.
pub(super) type ExchangeId = (u64, u16);

/// That of a negotiation, which can be asked for in one version and answered in another.
pub(super) const NEGOTIATION: ExchangeId = (0, u16::MAX);

impl Header {
    /// Whether it says that it travels in `direction`. If not, that is reported.
    pub(super) fn travels(&self, direction: Direction, sink: &mut Sink<'_>) -> bool {
        if self.direction != direction {
            let events = [Event::SmbResponseToServer, Event::SmbRequestToClient];
            report(direction, events[direction.index()], sink);
        }
        self.direction == direction
    }
}
