//! Pairs LDAP's responses with their requests, and finds the messages in a stream.

use weir_stream::Direction::{self, ToClient, ToServer};

use super::message::{BIND_RESPONSE, EXTENDED_RESPONSE, Message};
use super::record;
use crate::ber::{self, SEQUENCE};
use crate::carry::Carry;
use crate::cursor::Cursor;
use crate::messages::{MessageParser, transact};
use crate::parser::{Parser, Sink, Stop};
use crate::transaction::Half;
use crate::{BerHeader, Buffer, Event, FrameType, Limit, Log, Transaction};

/// How much of a message is read.
const MAX_MESSAGE: usize = 256 << 10;
/// After so many responses, or bytes of them, a request's next ones go into a new transaction.
const MAX_RESPONSES: u64 = 1024;
const MAX_RESPONSE_BYTES: u64 = 256 << 10;
/// Every message is at least this long, and no header is longer.
const HEADER: usize = 6;

/// The state is in the transactions. The `detail` of a request is its number plus one, and that of the
/// responses is their count, above 32 bits for their size.
#[derive(Debug, Default)]
pub(super) struct Exchanges;

impl MessageParser for Exchanges {
    fn message(&mut self, direction: Direction, datagram: &[u8], sink: &mut Sink<'_>) {
        let mut rest = Cursor(datagram);
        while !rest.is_empty() {
            let Some(message) = Message::parse(rest.0) else {
                return transact(direction, sink, |half| half.raise(Event::LdapInvalidData));
            };
            let start = rest.0;
            ber::next(&mut rest);
            sink.frames.seek(rest.0);
            sink.frames
                .mark(FrameType::LdapPdu, &start[..start.len() - rest.0.len()], ..);
            add(&message, sink);
        }
    }
}

/// Adds a message to its transaction. Gives the half that took it.
fn add<'s>(message: &Message<'_>, sink: &'s mut Sink<'_>) -> &'s mut Half {
    let is_recorded = sink.is_recorded(Log::Ldap);
    if !message.is_request() {
        return add_response(message, is_recorded, sink);
    }
    let is_crowded = sink.transactions.is_full();
    let transaction = sink.transactions.begin();
    sink.frames.assign(transaction.key());
    if message.is_last() {
        transaction
            .update(ToClient)
            .put_number(Buffer::LdapResponseCount, 0);
        transaction.end(ToClient);
    }
    let half = transaction.update(ToServer);
    half.detail = u64::from(message.id) + 1;
    message.put(half);
    if is_recorded {
        half.record()
            .put("request", record::describe(message, true));
    }
    if is_crowded {
        half.raise(Event::LdapTooManyTransactions);
    }
    half.complete();
    half
}

fn add_response<'s>(
    message: &Message<'_>,
    is_recorded: bool,
    sink: &'s mut Sink<'_>,
) -> &'s mut Half {
    let key = u64::from(message.id) + 1;
    let awaits = |transaction: &Transaction| {
        transaction.half(ToServer).detail == key && !transaction.half(ToClient).has_ended()
    };
    let found = sink.transactions.find(awaits);
    let transaction = sink
        .transactions
        .get_or_begin(&mut found.unwrap_or_default(), ToClient);
    sink.frames.assign(transaction.key());
    transaction.halves_mut()[ToServer.index()].detail = key;
    let has_request = transaction.carries(ToServer);
    let half = transaction.update(ToClient);
    // The number 0 marks a notice that nobody asked for.
    if found.is_none() && message.id != 0 {
        half.raise(Event::LdapRequestNotFound);
    }
    message.put(half);
    if is_recorded {
        half.record()
            .push("responses", record::describe(message, !has_request));
    }
    half.detail += 1 << 32 | message.body.0.len() as u64;
    half.detail += message
        .controls
        .map_or(0, |controls| controls.0.len() as u64);
    let (count, size) = (half.detail >> 32, half.detail & u64::from(u32::MAX));
    let is_full = count == MAX_RESPONSES || size > MAX_RESPONSE_BYTES;
    if is_full && !message.is_last() {
        half.raise(Event::LdapTooManyResponses);
    }
    if is_full || message.is_last() {
        half.put_number(Buffer::LdapResponseCount, count as u32);
        half.complete();
    }
    half
}

#[derive(Debug, Default)]
struct Framer {
    carry: Carry,
    /// The length of the message being read.
    len: Option<usize>,
    /// Bytes to pass over first.
    skipped: usize,
    lost: bool,
}

#[derive(Debug, Default)]
pub(super) struct Stream {
    framers: [Framer; 2],
    /// The number of the request that asks for TLS.
    start_tls: Option<u32>,
    /// A bind has succeeded, after which SASL may wrap every message.
    is_bound: bool,
}

/// The length of the message that `bytes` start with.
fn message_len(bytes: &[u8]) -> Option<usize> {
    let (BerHeader { tag, length }, rest) = BerHeader::split(bytes)?;
    let len = usize::try_from(length?)
        .ok()?
        .checked_add(bytes.len() - rest.len())?;
    (tag == SEQUENCE && len >= HEADER).then_some(len)
}

fn reject(direction: Direction, sink: &mut Sink<'_>) -> Stop {
    transact(direction, sink, |half| half.raise(Event::LdapInvalidData));
    Stop::Lost
}

impl Parser for Stream {
    fn read(
        &mut self,
        direction: Direction,
        mut input: &[u8],
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        let framer = &mut self.framers[direction.index()];
        framer.lost = framer.lost && Message::parse(input).is_none();
        while !framer.lost {
            let skipped = framer.skipped.min(input.len());
            (framer.skipped, input) = (framer.skipped - skipped, &input[skipped..]);
            let Some(len) = framer.len else {
                let Some(header) = framer.carry.peek::<HEADER>(&mut input) else {
                    break;
                };
                framer.len = match message_len(&header) {
                    None if self.is_bound && header[0] == 0 => return Err(Stop::Opaque),
                    None => return Err(reject(direction, sink)),
                    len => len,
                };
                continue;
            };
            let Some(bytes) = framer.carry.take(&mut input, len.min(MAX_MESSAGE)) else {
                break;
            };
            (framer.len, framer.skipped) = (None, len - bytes.len());
            sink.frames.seek(input);
            sink.frames.mark(FrameType::LdapPdu, &bytes, ..len);
            let message = Message::parse(&bytes).ok_or_else(|| reject(direction, sink))?;
            let half = add(&message, sink);
            if framer.skipped > 0 {
                half.raise(Event::LdapMessageTooLarge);
                half.reach(Limit::Body);
            }
            match (message.operation, message.result_code()) {
                _ if message.asks_for_tls() => self.start_tls = Some(message.id),
                (BIND_RESPONSE, Some(0)) => self.is_bound = true,
                (EXTENDED_RESPONSE, Some(0))
                    if direction == ToClient && self.start_tls == Some(message.id) =>
                {
                    return Err(Stop::upgrade(input));
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn gap(&mut self, direction: Direction, _: u64, _: &mut Sink<'_>) -> Result<(), Stop> {
        self.framers[direction.index()] = Framer {
            lost: true,
            ..Framer::default()
        };
        Ok(())
    }

    fn heap_bytes(&self) -> usize {
        self.framers
            .iter()
            .map(|framer| framer.carry.heap_bytes())
            .sum()
    }
}
