//! Pairs responses with commands in order. Only its command tells whether a response has more lines.

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use weir_stream::Direction::{self, ToClient, ToServer};

use crate::json::{Object, Value};
use crate::lines::Lines;
use crate::parser::{Parser, Sink, Stop};
use crate::recent::remember;
use crate::text::{chomp, command};
use crate::transaction::TransactionId;
use crate::{Event, Log};

/// The longest command (RFC 2449, section 4), and the longest first line of a response.
const LEGAL_COMMAND: usize = 255;
const LEGAL_RESPONSE: usize = 512;
/// The rest of a longer line is not read.
const MAX_LINE: usize = 1 << 10;
/// The most commands that wait for their responses. The oldest make way.
const MAX_PENDING: usize = 128;
/// The most lines of a listing in a record.
const MAX_LISTED: usize = 256;

/// What comes after a command has succeeded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Sequel {
    #[default]
    Nothing,
    Listing,
    Message,
    Tls,
}

/// Each command, how many arguments it takes, and its sequel without any and with some.
const COMMANDS: &[(&str, RangeInclusive<usize>, [Sequel; 2])] = {
    use Sequel::*;
    &[
        ("APOP", 2..=2, [Nothing; 2]),
        ("AUTH", 1..=2, [Listing, Nothing]),
        ("CAPA", 0..=0, [Listing; 2]),
        ("DELE", 1..=1, [Nothing; 2]),
        ("LANG", 0..=1, [Listing, Nothing]),
        ("LIST", 0..=1, [Listing, Nothing]),
        ("NOOP", 0..=0, [Nothing; 2]),
        ("PASS", 1..=usize::MAX, [Nothing; 2]),
        ("QUIT", 0..=0, [Nothing; 2]),
        ("RETR", 1..=1, [Message; 2]),
        ("RSET", 0..=0, [Nothing; 2]),
        ("STAT", 0..=0, [Nothing; 2]),
        ("STLS", 0..=0, [Tls; 2]),
        ("TOP", 2..=2, [Message; 2]),
        ("UIDL", 0..=1, [Listing, Nothing]),
        ("USER", 1..=1, [Nothing; 2]),
        ("UTF8", 0..=0, [Nothing; 2]),
    ]
};

#[derive(Clone, Copy, Debug, Default)]
struct Exchange {
    transaction: TransactionId,
    sequel: Sequel,
}

#[derive(Debug, Default)]
pub(super) struct Pop3 {
    lines: [Lines; 2],
    pending: VecDeque<Exchange>,
    /// The response whose further lines are being read, and how many there have been.
    continued: Option<(Exchange, usize)>,
    /// The server has sent a SASL challenge, which the client's next line answers.
    is_challenged: bool,
}

impl Parser for Pop3 {
    fn read(
        &mut self,
        direction: Direction,
        mut input: &[u8],
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        while let Some(line) = self.lines[direction.index()].next(&mut input, MAX_LINE) {
            match (direction, self.continued.take()) {
                (ToServer, continued) => {
                    self.continued = continued;
                    self.request(&line, sink);
                }
                (ToClient, Some(continued)) => self.further_line(continued, chomp(&line), sink),
                (ToClient, None) => {
                    if self.response(&line, sink) == Sequel::Tls {
                        return Err(Stop::upgrade(input));
                    }
                }
            }
        }
        Ok(())
    }

    fn gap(&mut self, direction: Direction, _: u64, _: &mut Sink<'_>) -> Result<(), Stop> {
        self.lines[direction.index()] = Lines::default();
        Ok(())
    }

    fn is_replaceable(&self) -> bool {
        self.pending.is_empty()
            && self.continued.is_none()
            && !self.is_challenged
            && self.lines.iter().all(Lines::is_between_lines)
    }

    fn heap_bytes(&self) -> usize {
        let lines: usize = self.lines.iter().map(Lines::heap_bytes).sum();
        lines + self.pending.capacity() * size_of::<Exchange>()
    }
}

fn is_asked_for(sink: &Sink<'_>) -> bool {
    sink.is_recorded(Log::Pop3) || sink.is_watched()
}

impl Pop3 {
    fn request(&mut self, line: &[u8], sink: &mut Sink<'_>) {
        let is_credential = std::mem::take(&mut self.is_challenged);
        let (verb, rest) = match is_credential {
            true => (&b"<SASL DATA>"[..], &[][..]),
            false => command(line),
        };
        let arguments = || rest.split(|&byte| byte == b' ').filter(|it| !it.is_empty());
        let count = arguments().count();
        let known = (COMMANDS.iter()).find(|known| verb.eq_ignore_ascii_case(known.0.as_bytes()));
        let mut exchange = Exchange {
            sequel: known.map_or(Sequel::Nothing, |known| known.2[count.min(1)]),
            ..Exchange::default()
        };
        if is_asked_for(sink) {
            let transaction = sink.transactions.begin();
            exchange.transaction = transaction.key();
            let half = transaction.update(ToServer);
            let request = Object::default().with("command", verb);
            let request = request.with("args", Vec::from_iter(arguments()));
            half.record().put("request", request);
            match known {
                _ if is_credential => {}
                _ if line.len() > LEGAL_COMMAND => half.raise(Event::Pop3RequestTooLong),
                None => half.raise(Event::Pop3UnknownCommand),
                Some(known) if known.1.contains(&count) => {}
                Some(_) => half.raise(Event::Pop3WrongArgumentCount),
            }
            if self.pending.len() == MAX_PENDING {
                half.raise(Event::Pop3TooManyTransactions);
            }
            half.complete();
        }
        remember(&mut self.pending, exchange, MAX_PENDING);
    }

    /// The first line of a response. Returns what follows it.
    fn response(&mut self, line: &[u8], sink: &mut Sink<'_>) -> Sequel {
        let (status, header) = command(line);
        if !matches!(status, b"+OK" | b"-ERR" | b"+") {
            return Sequel::Nothing;
        }
        let succeeded = status != b"-ERR";
        self.is_challenged = status == b"+";
        let mut exchange = self.pending.pop_front().unwrap_or_default();
        if status != b"+OK" {
            exchange.sequel = Sequel::Nothing;
        }
        if is_asked_for(sink) {
            let transaction = (sink.transactions).get_or_begin(&mut exchange.transaction, ToClient);
            let half = transaction.update(ToClient);
            let response = Object::default()
                .with("success", succeeded)
                .with("status", if succeeded { "OK" } else { "ERR" })
                .with("header", header)
                .with("data", Vec::<Value>::new());
            half.record().put("response", response);
            if line.len() > LEGAL_RESPONSE {
                half.raise(Event::Pop3ResponseTooLong);
            }
        }
        match exchange.sequel {
            Sequel::Listing | Sequel::Message => self.continued = Some((exchange, 0)),
            _ => sink.transactions.end(&mut exchange.transaction, ToClient),
        }
        exchange.sequel
    }

    /// A listing goes into the record. A message does not.
    fn further_line(&mut self, continued: (Exchange, usize), line: &[u8], sink: &mut Sink<'_>) {
        let (mut exchange, count) = continued;
        if line == b"." {
            return sink.transactions.end(&mut exchange.transaction, ToClient);
        }
        self.continued = Some((exchange, count + 1));
        if exchange.sequel == Sequel::Listing
            && count < MAX_LISTED
            && let Some(transaction) = sink.transactions.get(exchange.transaction, ToClient)
            && let Some(response) = transaction.update(ToClient).record().inner("response")
        {
            response.push("data", line.strip_prefix(b".").unwrap_or(line));
        }
    }
}
