//! Joins records into handshake messages, and reads those that are sent in the clear.

use weir_stream::Direction::{self, ToClient, ToServer};

use super::{certificate, hello, state};
use crate::carry::Carry;
use crate::cursor::Cursor;
use crate::parser::{Parser, Sink, Stop};
use crate::transaction::{Half, TransactionId};
use crate::{Buffer, Event, Limit, Progress};

const RECORD_HEADER: usize = 5;
const CHANGE_CIPHER_SPEC: u8 = 20;
const ALERT: u8 = 21;
const HANDSHAKE: u8 = 22;
const APPLICATION_DATA: u8 = 23;
const HEARTBEAT: u8 = 24;
/// Stands for the type of a record in the format of SSL 2, which has none.
const SSL2: u8 = 0x80;

const MESSAGE_HEADER: usize = 4;
const CLIENT_HELLO: u8 = 1;
const SERVER_HELLO: u8 = 2;
const CERTIFICATE: u8 = 11;
const SERVER_KEY_EXCHANGE: u8 = 12;
const CLIENT_KEY_EXCHANGE: u8 = 16;
/// No type of message above this one is sent.
const LAST_DEFINED: u8 = 26;
/// How much of a handshake message is read.
const MAX_MESSAGE: usize = 96 << 10;
/// A heartbeat's type, length and least padding.
const HEARTBEAT_OVERHEAD: usize = 19;

#[derive(Clone, Copy, Debug, Default)]
struct Record {
    kind: u8,
    len: usize,
    left: usize,
}

#[derive(Debug, Default)]
struct Reader {
    header: Carry,
    record: Record,
    message: Carry,
    /// The type of the handshake message being read, and how much of it is wanted.
    expected: Option<(u8, usize)>,
    /// Handshake bytes to pass over first.
    skipped: usize,
    hello_seen: bool,
    /// It has changed to its cipher.
    enciphered: bool,
    /// Its place was lost in a gap.
    lost: bool,
}

#[derive(Debug, Default)]
pub(super) struct Tls {
    readers: [Reader; 2],
    transaction: Option<TransactionId>,
    /// The length of the client's last heartbeat record.
    heartbeat: Option<usize>,
}

impl Parser for Tls {
    fn read(
        &mut self,
        direction: Direction,
        mut input: &[u8],
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        let reader = &mut self.readers[direction.index()];
        reader.lost &= !matches!(input, [CHANGE_CIPHER_SPEC..=HEARTBEAT, 3, 0..=4, ..]);
        while !self.readers[direction.index()].lost && !input.is_empty() {
            let reader = &mut self.readers[direction.index()];
            let Record { kind, len, left } = reader.record;
            if left == 0 {
                if let Some(header) = reader.header.take(&mut input, RECORD_HEADER) {
                    self.begin_record(direction, &header, sink)?;
                }
                continue;
            }
            let content = input.split_off(..left.min(input.len())).unwrap_or_default();
            reader.record.left -= content.len();
            match kind {
                HANDSHAKE if !reader.enciphered => self.handshake(direction, content, sink),
                HEARTBEAT if left == len => self.heartbeat(direction, content, len, sink),
                _ => {}
            }
        }
        Ok(())
    }

    fn gap(&mut self, direction: Direction, len: u64, _: &mut Sink<'_>) -> Result<(), Stop> {
        let reader = &mut self.readers[direction.index()];
        let left = (reader.record.left as u64).checked_sub(len);
        *reader = Reader {
            // The rest of the record is passed over.
            record: Record {
                kind: ALERT,
                len: 0,
                left: left.unwrap_or(0) as usize,
            },
            lost: left.is_none(),
            hello_seen: reader.hello_seen,
            enciphered: reader.enciphered,
            ..Reader::default()
        };
        Ok(())
    }

    fn heap_bytes(&self) -> usize {
        self.readers
            .iter()
            .map(|reader| reader.header.heap_bytes() + reader.message.heap_bytes())
            .sum()
    }
}

impl Tls {
    fn half<'s>(&mut self, direction: Direction, sink: &'s mut Sink<'_>) -> &'s mut Half {
        let id = self
            .transaction
            .get_or_insert_with(|| sink.transactions.begin().key());
        sink.transactions
            .get_or_begin(id, direction)
            .update(direction)
    }

    fn enter(&mut self, direction: Direction, state: u16, sink: &mut Sink<'_>) {
        if sink.wanted.contains(Buffer::TlsState) {
            state::enter(self.half(direction, sink), state);
        }
    }

    fn begin_record(
        &mut self,
        direction: Direction,
        header: &[u8],
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        let word = |at: usize| usize::from(header[at]) << 8 | usize::from(header[at + 1]);
        let (kind, len) = match header[0] {
            CHANGE_CIPHER_SPEC..=HEARTBEAT if header[1] == 3 => (header[0], word(3)),
            SSL2.. if word(0) & 0x7fff >= 3 => (SSL2, (word(0) & 0x7fff) - 3),
            kind => {
                let half = self.half(direction, sink);
                half.raise(Event::InvalidRecord);
                half.raise(match kind {
                    CHANGE_CIPHER_SPEC..=HEARTBEAT => Event::InvalidRecordVersion,
                    _ => Event::InvalidRecordType,
                });
                return Err(Stop::Lost);
            }
        };
        let server_agreed = self.readers[ToClient.index()].hello_seen;
        let reader = &mut self.readers[direction.index()];
        reader.record = Record {
            kind,
            len,
            left: len,
        };
        match kind {
            CHANGE_CIPHER_SPEC => reader.enciphered = true,
            // Until the server has agreed, a client could say this only to end inspection.
            APPLICATION_DATA if server_agreed || direction == ToClient => {
                return Err(Stop::Encrypted);
            }
            SSL2 if header[2] == CLIENT_HELLO
                && !std::mem::replace(&mut reader.hello_seen, true) =>
            {
                self.half(direction, sink)
                    .put_number(Buffer::TlsVersion, word(3) as u32);
                self.enter(direction, state::CLIENT_HELLO, sink);
            }
            _ => {}
        }
        Ok(())
    }

    fn handshake(&mut self, direction: Direction, mut content: &[u8], sink: &mut Sink<'_>) {
        loop {
            let reader = &mut self.readers[direction.index()];
            let Some((kind, len)) = reader.expected else {
                let skipped = reader.skipped.min(content.len());
                (reader.skipped, content) = (reader.skipped - skipped, &content[skipped..]);
                let Some(header) = reader.message.take(&mut content, MESSAGE_HEADER) else {
                    return;
                };
                let len = Cursor(&header[1..]).length(3).unwrap_or(0);
                let read = matches!(header[0], CLIENT_HELLO | SERVER_HELLO | CERTIFICATE);
                reader.expected = read.then_some((header[0], len.min(MAX_MESSAGE)));
                reader.skipped = len - reader.expected.map_or(0, |(_, wanted)| wanted);
                match header[0] {
                    SERVER_KEY_EXCHANGE => self.enter(direction, state::SERVER_KEY_EXCHANGE, sink),
                    CLIENT_KEY_EXCHANGE => self.enter(direction, state::CLIENT_KEY_EXCHANGE, sink),
                    ..=LAST_DEFINED => {}
                    _ => self.enter(direction, state::UNKNOWN, sink),
                }
                continue;
            };
            let Some(message) = reader.message.take(&mut content, len) else {
                return;
            };
            reader.expected = None;
            self.message(direction, kind, &message, sink);
        }
    }

    fn message(&mut self, direction: Direction, kind: u8, message: &[u8], sink: &mut Sink<'_>) {
        let wanted = sink.wanted;
        let half = self.half(direction, sink);
        if message.len() == MAX_MESSAGE {
            half.reach(Limit::Header);
        }
        match (kind, direction) {
            (CLIENT_HELLO, ToServer) | (SERVER_HELLO, ToClient)
                if half.progress() < Progress::Opened =>
            {
                if hello::read(half, direction, message, wanted).is_none() {
                    half.raise(Event::InvalidHandshakeLength);
                }
                half.advance(Progress::Opened);
                self.readers[direction.index()].hello_seen = true;
                let hellos = [state::CLIENT_HELLO, state::SERVER_HELLO];
                self.enter(direction, hellos[direction.index()], sink);
            }
            (CERTIFICATE, _) if half.progress() < Progress::Described => {
                certificate::read_chain(half, message, wanted);
                half.advance(Progress::Described);
            }
            _ => {}
        }
    }

    /// Looks for Heartbleed in a record of `len` bytes, which begins with `start`.
    fn heartbeat(&mut self, direction: Direction, start: &[u8], len: usize, sink: &mut Sink<'_>) {
        let asked = std::mem::replace(&mut self.heartbeat, (direction == ToServer).then_some(len));
        let event = match *start {
            _ if direction == ToClient && asked.is_some_and(|asked| len > asked) => {
                Event::HeartbeatMismatch
            }
            _ if self.readers[direction.index()].enciphered => return,
            [1 | 2, high, low, ..] => match usize::from(u16::from_be_bytes([high, low])) {
                claimed if claimed + 3 > len => Event::OverflowHeartbeat,
                claimed if claimed + HEARTBEAT_OVERHEAD > len => Event::InvalidHeartbeat,
                _ => return,
            },
            [1 | 2, ..] => return,
            _ => Event::InvalidHeartbeat,
        };
        self.half(direction, sink).raise(event);
    }
}
