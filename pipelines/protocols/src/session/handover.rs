//! Carries a session to another process, as across a restart. Its parser stays behind.

use super::Session;
use super::status::{ParsingState, Status};
use crate::Recognition;

/// How far a session's parser had come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Position {
    /// A new parser can go on from the next byte.
    BetweenMessages,
    /// A new parser has to find its place, as after a gap.
    WithinMessage,
    /// The rest is encrypted.
    Encrypted,
    /// The rest is not parsed.
    Stopped,
}

impl<S: Default> Session<S> {
    /// What [`Session::resume`] needs besides the protocol.
    pub fn position(&self) -> Position {
        let is_between =
            (self.live.as_deref()).is_none_or(|it| it.dispatcher.is_between_messages());
        match self.status.parsing {
            ParsingState::Parsing if is_between => Position::BetweenMessages,
            ParsingState::Parsing => Position::WithinMessage,
            ParsingState::Encrypted | ParsingState::Framing => Position::Encrypted,
            ParsingState::Failed | ParsingState::Stopped => Position::Stopped,
        }
    }

    /// A session that goes on from where another stood. `is_stream` is false for one of datagrams.
    pub fn resume(protocol: Recognition, position: Position, is_stream: bool) -> Self {
        let parsing = match position {
            Position::BetweenMessages | Position::WithinMessage => ParsingState::Parsing,
            Position::Encrypted => ParsingState::Encrypted,
            Position::Stopped => ParsingState::Stopped,
        };
        let mut session = Self {
            status: Status {
                protocol,
                parsing,
                senders: [protocol; 2],
                ..Status::default()
            },
            live: None,
        };
        if position == Position::WithinMessage && protocol != Recognition::Pending && is_stream {
            session.with_dispatcher(|dispatcher, _| dispatcher.begin_with_gap());
        }
        session
    }
}
