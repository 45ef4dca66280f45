//! Who sends a message and to whom, and so where one transaction ends and the next begins.

use weir_stream::Direction::ToServer;

use crate::parser::Sink;
use crate::text::{command, split_once};
use crate::transaction::{Half, TransactionId};
use crate::{Buffer, Event, Limit};

/// The most recipients of a message that are read, and the most bytes that they have together.
const MAX_RECIPIENTS: usize = 1024;
const MAX_RECIPIENT_BYTES: usize = 64 << 10;

#[derive(Debug, Default)]
pub(super) struct Envelope {
    pub(super) transaction: TransactionId,
    /// The client's latest name, which each new transaction gets.
    helo: Option<Vec<u8>>,
    /// The client has named itself again since its last `MAIL`, which withdraws that.
    has_restarted: bool,
    recipients: usize,
    recipient_bytes: usize,
}

/// The address in `FROM:<address> PARAMETERS`.
fn path(argument: &[u8]) -> Option<&[u8]> {
    Some(command(split_once(argument, b':')?.1.trim_ascii_start()).0)
}

impl Envelope {
    /// The open transaction, or a new one.
    pub(super) fn half<'s>(&mut self, sink: &'s mut Sink<'_>) -> &'s mut Half {
        let transaction = (sink.transactions).get_or_begin(&mut self.transaction, ToServer);
        let is_new = !transaction.carries(ToServer);
        let half = transaction.update(ToServer);
        if is_new {
            (self.recipients, self.recipient_bytes) = (0, 0);
            if let Some(name) = &self.helo {
                half.put(Buffer::SmtpHelo, name);
            }
        }
        half
    }

    pub(super) fn end(&mut self, sink: &mut Sink<'_>) {
        sink.transactions.end(&mut self.transaction, ToServer);
    }

    pub(super) fn read(&mut self, verb: &[u8], argument: &[u8], sink: &mut Sink<'_>) {
        let is = |name: &[u8]| verb.eq_ignore_ascii_case(name);
        let open = sink.transactions.get(self.transaction, ToServer);
        let has_sender = open.is_some_and(|it| it.present(ToServer).contains(Buffer::SmtpMailFrom));
        if is(b"EHLO") || is(b"HELO") {
            self.has_restarted = self.helo.replace(argument.to_vec()).is_some();
            let half = self.half(sink);
            match half.present().contains(Buffer::SmtpHelo) {
                true if self.has_restarted => half.raise(Event::SmtpDuplicateFields),
                true => {}
                false => half.put(Buffer::SmtpHelo, argument),
            }
        } else if is(b"MAIL")
            && let Some(sender) = path(argument)
        {
            if !std::mem::take(&mut self.has_restarted) && has_sender {
                self.half(sink).raise(Event::SmtpDuplicateFields);
            }
            if has_sender {
                self.end(sink);
            }
            self.half(sink).put(Buffer::SmtpMailFrom, sender);
        } else if is(b"RCPT")
            && let Some(recipient) = path(argument)
        {
            self.recipient(recipient, sink);
        } else if is(b"RSET") && has_sender || is(b"QUIT") {
            self.end(sink);
        }
    }

    fn recipient(&mut self, address: &[u8], sink: &mut Sink<'_>) {
        let half = self.half(sink);
        self.recipients += 1;
        self.recipient_bytes += address.len();
        let excess = match () {
            () if self.recipients > MAX_RECIPIENTS => Event::SmtpTooManyRecipients,
            () if self.recipient_bytes > MAX_RECIPIENT_BYTES => Event::SmtpRecipientsTooLong,
            () => return half.put(Buffer::SmtpRcptTo, address),
        };
        if !half.events.contains(excess) {
            half.raise(excess);
            half.reach(Limit::Parts);
        }
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.helo.as_ref().map_or(0, Vec::capacity)
    }
}
