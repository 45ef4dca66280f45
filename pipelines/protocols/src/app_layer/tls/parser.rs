//! Joins records into handshake messages, and reads those that are sent in the clear.

use weir_stream::Direction::{self, ToClient, ToServer};

use super::hello::{self, Hello, extension};
use super::record::{self, note};
use super::{certificate, state};
use crate::carry::Carry;
use crate::cursor::Cursor;
use crate::parser::{Parser, Sink, Stop};
use crate::transaction::{Half, TransactionId};
use crate::{Buffer, EveFormat, Event, FrameType, Limit, Log, Progress};

const RECORD_HEADER: usize = 5;
const CHANGE_CIPHER_SPEC: u8 = 20;
const ALERT: u8 = 21;
const HANDSHAKE: u8 = 22;
const APPLICATION_DATA: u8 = 23;
const HEARTBEAT: u8 = 24;
/// Stands for the type of a record in the format of SSL 2, which has none.
const SSL2: u8 = 0x80;
/// Such a record's length, and its message's type.
const SSL2_HEADER: usize = 3;
const SSL2_ERROR: u8 = 0;
const SSL2_MASTER_KEY: u8 = 2;
const SSL2_SERVER_HELLO: u8 = 4;
const SSL2_VERSION: u16 = 2;
/// The longest record that a cipher may make of the longest plain one.
const MAX_RECORD: usize = (1 << 14) + 2048;
/// More records than this from one side, before encryption, are an anomaly.
const MAX_RECORDS: u16 = 255;
const MAX_SESSION: usize = 32;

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
    /// How many each side has sent.
    records: [u16; 2],
    transaction: Option<TransactionId>,
    /// The length of the client's last heartbeat record.
    heartbeat: Option<usize>,
    /// The session that the client would resume, padded with zeros.
    session: Option<[u8; MAX_SESSION]>,
    /// The server has answered in SSL 2.
    is_ssl2: bool,
    /// The handshake is over, and records are followed only for their frames.
    is_encrypted: bool,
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
                    sink.frames.seek(input);
                    self.begin_record(direction, &header, sink)?;
                    let records = &mut self.records[direction.index()];
                    *records = records.saturating_add(1);
                    if *records == MAX_RECORDS + 1 && !self.is_encrypted {
                        self.half(direction, sink).raise(Event::TooManyRecords);
                    }
                }
                continue;
            }
            let content = input.split_off(..left.min(input.len())).unwrap_or_default();
            reader.record.left -= content.len();
            match kind {
                _ if self.is_encrypted => {}
                HANDSHAKE if !reader.enciphered => self.handshake(direction, content, sink),
                SSL2 if reader.expected == Some((SSL2, len)) => {
                    self.ssl2_server_hello(content, len, sink)
                }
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
        let id = self.transaction.get_or_insert_with(|| {
            let transaction = sink.transactions.begin();
            record::prepare(
                &mut transaction.halves_mut()[ToServer.index()],
                sink.config,
                sink.original,
            );
            transaction.key()
        });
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
        if self.is_ssl2 && header[..3] != [header[0] | SSL2, header[1], SSL2_MASTER_KEY] {
            return Err(Stop::Encrypted);
        }
        let (kind, len) = match header[0] {
            CHANGE_CIPHER_SPEC..=HEARTBEAT if header[1] == 3 => (header[0], word(3)),
            SSL2.. if word(0) & 0x7fff >= 3 => (SSL2, (word(0) & 0x7fff) - 3),
            _ if self.is_encrypted => return Err(Stop::Encrypted),
            kind => {
                let half = self.half(direction, sink);
                half.raise(Event::InvalidRecord);
                half.raise(match kind {
                    CHANGE_CIPHER_SPEC..=HEARTBEAT => Event::InvalidRecordVersion,
                    _ => Event::InvalidRecordType,
                });
                if kind >= SSL2 {
                    half.raise(Event::InvalidSsl2Header);
                }
                return Err(Stop::Lost);
            }
        };
        mark_frames(kind, header, len, sink);
        let server_agreed = self.readers[ToClient.index()].hello_seen;
        let reader = &mut self.readers[direction.index()];
        reader.record = Record {
            kind,
            len,
            left: len,
        };
        match kind {
            _ if self.is_encrypted && !sink.frames.are_wanted() => return Err(Stop::Encrypted),
            _ if self.is_encrypted => {}
            CHANGE_CIPHER_SPEC => reader.enciphered = true,
            ALERT if len < 2 => self.half(direction, sink).raise(Event::InvalidAlert),
            HANDSHAKE if len == 0 || len > MAX_RECORD => {
                self.half(direction, sink).raise(Event::InvalidTlsHeader)
            }
            // Until the server has agreed, a client could say this only to end inspection.
            APPLICATION_DATA if server_agreed || direction == ToClient => {
                if !sink.frames.are_wanted() {
                    return Err(Stop::Encrypted);
                }
                sink.frames.begin_encryption();
                self.is_encrypted = true;
            }
            SSL2 if header[2] == CLIENT_HELLO
                && !std::mem::replace(&mut reader.hello_seen, true) =>
            {
                self.half(direction, sink)
                    .put_number(Buffer::TlsVersion, word(3) as u32);
                self.enter(direction, state::CLIENT_HELLO, sink);
            }
            SSL2 => match (header[2], direction) {
                (SSL2_ERROR, _) => self.half(direction, sink).raise(Event::Ssl2Error),
                (SSL2_MASTER_KEY, ToServer) => {
                    self.enter(direction, state::CLIENT_KEY_EXCHANGE, sink)
                }
                (SSL2_SERVER_HELLO, ToClient)
                    if !server_agreed && reader.expected.is_none() && len > 0 =>
                {
                    reader.message.clear();
                    reader.expected = Some((SSL2, len));
                }
                _ => {}
            },
            _ => {}
        }
        Ok(())
    }

    /// Reads more of a server's hello in SSL 2, of which `len` bytes follow the type of its certificate.
    fn ssl2_server_hello(&mut self, mut content: &[u8], len: usize, sink: &mut Sink<'_>) {
        let reader = &mut self.readers[ToClient.index()];
        let Some(message) = reader.message.take(&mut content, len) else {
            return;
        };
        reader.expected = None;
        let (mut message, wanted, now) = (Cursor(&message), sink.wanted, sink.now);
        let (Some(SSL2_VERSION), Some(len), Some(_other_lengths)) =
            (message.u16(), message.length(2), message.take(4))
        else {
            return self.half(ToClient, sink).raise(Event::InvalidSsl2Header);
        };
        (reader.hello_seen, self.is_ssl2) = (true, true);
        let half = self.half(ToClient, sink);
        half.put_number(Buffer::TlsVersion, SSL2_VERSION.into());
        if let Some(leaf @ [_, ..]) = message.take(len) {
            certificate::read_leaf(half, leaf, wanted, now);
        }
        half.advance(Progress::Described);
        self.enter(ToClient, state::SERVER_HELLO, sink);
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
        let (mut wanted, now, config) = (sink.wanted, sink.now, sink.config);
        if sink.is_recorded(Log::Anomaly) {
            wanted.insert(Buffer::TlsCertSubject);
        }
        let is_recorded = config.format == EveFormat::V8 && sink.is_recorded(Log::Tls);
        let half = self.half(direction, sink);
        if is_recorded {
            wanted.insert(Buffer::TlsAlpn);
            if !config.without_ja4 {
                wanted.insert(Buffer::Ja4Hash);
            }
        }
        if kind == CERTIFICATE
            && ["chain", "client_chain"]
                .iter()
                .any(|it| config.tls_fields.has(it))
        {
            wanted.insert(Buffer::TlsCerts);
        }
        if message.len() == MAX_MESSAGE {
            half.reach(Limit::Header);
        }
        match (kind, direction) {
            (CLIENT_HELLO, ToServer) | (SERVER_HELLO, ToClient)
                if half.progress() < Progress::Opened =>
            {
                match hello::read(half, direction, message, wanted) {
                    Some(hello) if is_recorded => {
                        half.detail |= self.notes(&hello);
                        record::note_hello(half, &hello, config.tls_fields);
                    }
                    Some(_) => {}
                    None => half.raise(Event::InvalidHandshakeLength),
                }
                half.advance(Progress::Opened);
                self.readers[direction.index()].hello_seen = true;
                let hellos = [state::CLIENT_HELLO, state::SERVER_HELLO];
                self.enter(direction, hellos[direction.index()], sink);
            }
            (CERTIFICATE, _) if half.progress() < Progress::Described => {
                certificate::read_chain(half, message, wanted, now);
                half.advance(Progress::Described);
            }
            _ => {}
        }
    }

    /// What a record must know of a hello, besides its buffers.
    fn notes(&mut self, hello: &Hello<'_>) -> u64 {
        let padded = std::array::from_fn(|at| hello.session.get(at).copied().unwrap_or(0));
        let session = Some(padded).filter(|_| !hello.session.is_empty());
        match hello.direction {
            _ if hello.version == 0x0304 => note::EARLIEST_DRAFT,
            ToServer => {
                self.session = session;
                let has_ticket = hello
                    .extensions()
                    .any(|(kind, _)| kind == extension::SESSION_TICKET);
                if has_ticket { note::MAY_RESUME } else { 0 }
            }
            ToClient if session.is_some() && session == self.session => note::MAY_RESUME,
            ToClient => 0,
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
                _ => Event::Heartbeat,
            },
            [1 | 2, ..] => return,
            _ => Event::InvalidHeartbeat,
        };
        self.half(direction, sink).raise(event);
    }
}

/// Marks the frames of a record that has `len` bytes after `header`.
fn mark_frames(kind: u8, header: &[u8], len: usize, sink: &mut Sink<'_>) {
    let (frames, end) = (&mut sink.frames, RECORD_HEADER + len);
    if kind == SSL2 {
        frames.mark(FrameType::Ssl2Hdr, header, ..SSL2_HEADER);
        return frames.mark(FrameType::Ssl2Pdu, header, ..end);
    }
    frames.mark(FrameType::TlsHdr, header, ..);
    frames.mark(FrameType::TlsPdu, header, ..end);
    frames.mark(FrameType::TlsData, header, RECORD_HEADER..end);
    match kind {
        ALERT => frames.mark(FrameType::TlsAlert, header, RECORD_HEADER..end),
        HEARTBEAT => frames.mark(FrameType::TlsHeartbeat, header, RECORD_HEADER..end),
        _ => {}
    }
}
