//! Pairs the server's replies with what they answer, for the events that come of that.

use std::collections::VecDeque;

use crate::Event;
use crate::recent::remember;
use crate::text::chomp;

/// The most commands that wait for their replies. The oldest make way.
const MAX_PENDING: usize = 1024;
/// The longest line of a command or a reply (RFC 5321, section 4.5.3.1).
pub(super) const LEGAL_LINE: usize = 512;

/// What a reply is due for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Awaited {
    Data,
    StartTls,
    Other,
}

#[derive(Debug, Default)]
pub(super) struct Replies {
    pending: VecDeque<Awaited>,
    has_begun: bool,
}

impl Replies {
    /// Returns whether it follows a command after which a client must wait (RFC 2920, RFC 3207).
    pub(super) fn expect(&mut self, awaited: Awaited) -> bool {
        let is_early = self.pending.back() == Some(&Awaited::StartTls);
        remember(&mut self.pending, awaited, MAX_PENDING);
        is_early
    }

    /// Whether a server that is heard has yet to answer `DATA`, as a client must wait for it to (RFC 2920).
    pub(super) fn owes_go_ahead(&self) -> bool {
        self.has_begun && self.pending.back() == Some(&Awaited::Data)
    }

    /// Reads a line from the server, and returns what is odd about it.
    pub(super) fn read(&mut self, line: &[u8]) -> Option<Event> {
        let is_code = |code: &[u8; 3]| code.iter().all(u8::is_ascii_digit);
        let Some((code, rest)) = chomp(line).split_first_chunk().filter(|it| is_code(it.0)) else {
            return Some(Event::SmtpInvalidReply);
        };
        let too_long = (line.len() > LEGAL_LINE).then_some(Event::SmtpReplyTooLong);
        if rest.starts_with(b"-") {
            return too_long;
        }
        let is_first = !std::mem::replace(&mut self.has_begun, true);
        if is_first && code == b"220" {
            return too_long;
        }
        match (self.pending.pop_front(), code) {
            (None, _) if is_first => Some(Event::SmtpNoGreeting),
            // A server may say at any time that it is closing.
            (None, b"421") => too_long,
            (None, _) => Some(Event::SmtpReplyWithoutCommand),
            (Some(Awaited::Data), code) if code != b"354" => Some(Event::SmtpDataRejected),
            (Some(Awaited::StartTls), code) if code != b"220" => Some(Event::SmtpTlsRejected),
            _ => too_long,
        }
    }

    pub(super) fn is_idle(&self) -> bool {
        self.pending.is_empty() && !self.has_begun
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.pending.capacity()
    }
}
