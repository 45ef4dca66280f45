//! The control connection: its commands and replies, and the data connections that they announce.

use weir_stream::Direction::{self, ToClient, ToServer};

use super::{ACTIVE, PASSIVE};
use crate::lines::Lines;
use crate::parser::{Parser, Sink, Stop};
use crate::text::{command, leading_number};
use crate::transaction::{Half, TransactionId};
use crate::transfers::Transfer;
use crate::{AppProto, Buffer, EveFormat, Event, Limit, Log, Progress};

/// The rest of a longer line is not read.
const MAX_LINE: usize = 4 << 10;
const MAX_FILE_NAME: usize = 1 << 10;
/// Further lines of a reply go to a transaction of their own.
const MAX_REPLY_LINES: u8 = 64;

const PASSIVE_COMMANDS: [&str; 2] = ["PASV", "EPSV"];
const FILE_COMMANDS: [&str; 4] = ["RETR", "STOR", "APPE", "STOU"];
pub(super) const LISTING_COMMANDS: [&str; 3] = ["LIST", "NLST", "MLSD"];

/// The buffers for which a command's transaction has to wait for its reply.
const OF_REPLIES: [Buffer; 5] = [
    Buffer::FtpReply,
    Buffer::FtpCompletionCode,
    Buffer::FtpReplyReceived,
    Buffer::FtpDynamicPort,
    Buffer::FtpMode,
];

#[derive(Clone, Copy, Debug)]
enum DataPort {
    /// The client listens.
    Active(u16),
    /// The server listens.
    Passive(u16),
}

impl DataPort {
    fn publish(self, half: &mut Half) {
        let (mode, port) = match self {
            Self::Active(port) => (ACTIVE, port),
            Self::Passive(port) => (PASSIVE, port),
        };
        if !half.present().contains(Buffer::FtpMode) {
            half.put_integer(Buffer::FtpMode, mode);
            half.put_integer(Buffer::FtpDynamicPort, port.into());
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Ftp {
    lines: [Lines; 2],
    data_port: Option<DataPort>,
    asked_for_tls: bool,
    /// The transaction that is being answered, and its lines so far.
    answered: TransactionId,
    reply_lines: u8,
    /// The code of a reply of several lines, until its last.
    continued: Option<[u8; 3]>,
}

impl Parser for Ftp {
    fn read(
        &mut self,
        direction: Direction,
        mut input: &[u8],
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        while let Some(line) = self.lines[direction.index()].next(&mut input, MAX_LINE) {
            if direction == ToServer {
                self.command(&line, sink);
                continue;
            }
            let (code, text) = command(&line);
            let passive = match code {
                b"227" => Some(listed_port(text).map(DataPort::Passive)),
                b"229" => Some(extended_port(text).map(DataPort::Passive)),
                _ => None,
            };
            self.data_port = passive.unwrap_or(self.data_port);
            if follows_replies(sink) {
                self.reply(&line, passive.flatten(), sink);
            }
            if code == b"234" && self.asked_for_tls {
                return Err(Stop::upgrade(input));
            }
        }
        Ok(())
    }

    fn gap(&mut self, direction: Direction, _: u64, _: &mut Sink<'_>) -> Result<(), Stop> {
        self.lines[direction.index()] = Lines::default();
        self.continued.take_if(|_| direction == ToClient);
        Ok(())
    }

    fn close(&mut self, direction: Direction, sink: &mut Sink<'_>) {
        while direction == ToClient
            && let Some(transaction) = sink.transactions.get(sink.unanswered(), ToClient)
        {
            let half = transaction.update(ToClient);
            half.put_integer(Buffer::FtpReplyReceived, 0);
            transaction.finish();
        }
    }

    fn is_replaceable(&self) -> bool {
        self.data_port.is_none()
            && !self.asked_for_tls
            && self.continued.is_none()
            && self.lines.iter().all(Lines::is_between_lines)
    }

    fn heap_bytes(&self) -> usize {
        self.lines.iter().map(Lines::heap_bytes).sum()
    }
}

fn follows_replies(sink: &Sink<'_>) -> bool {
    sink.is_recorded(Log::Ftp) || sink.is_watched() || sink.wants_any(&OF_REPLIES)
}

impl Ftp {
    fn command(&mut self, line: &[u8], sink: &mut Sink<'_>) {
        let (verb, argument) = command(line);
        let is = |name: &&str| verb.eq_ignore_ascii_case(name.as_bytes());
        self.asked_for_tls = is(&"AUTH");
        let active = match () {
            () if is(&"PORT") => Some(listed_port(argument).map(DataPort::Active)),
            () if is(&"EPRT") => Some(extended_port(argument).map(DataPort::Active)),
            () => None,
        };
        self.data_port = active.unwrap_or(self.data_port);
        let moves_file = FILE_COMMANDS.into_iter().find(is);
        let fault = match moves_file {
            Some(_) if self.data_port.is_none() => Some(Event::FtpFileBeforePort),
            Some("RETR" | "STOR") if argument.is_empty() => Some(Event::FtpFileWithoutName),
            _ => None,
        };
        // Suricata 7 does not take a listing's connection for `ftp-data`.
        let lists =
            (LISTING_COMMANDS.into_iter().find(is)).filter(|_| sink.config.format == EveFormat::V8);
        if let Some(command) = moves_file.or(lists) {
            self.announce(command, argument, sink);
        }

        // The port that the reply names is the command's too.
        let awaits_port = follows_replies(sink) && PASSIVE_COMMANDS.iter().any(is);
        let is_crowded = sink.transactions.is_full();
        let transaction = match () {
            () if verb.is_empty() => return,
            () if follows_replies(sink) => sink.transactions.begin(),
            () if sink.wants_any(&[Buffer::FtpCommand, Buffer::FtpCommandData]) => {
                sink.transactions.begin_one_way(ToServer)
            }
            () => return,
        };
        let half = transaction.update(ToServer);
        half.put(Buffer::FtpCommand, verb);
        if !argument.is_empty() {
            half.put(Buffer::FtpCommandData, argument);
        }
        if let Some(port) = active.flatten() {
            port.publish(half);
        }
        if !line.ends_with(b"\n") {
            half.raise(Event::FtpCommandTooLong);
            half.reach(Limit::Header);
        }
        let crowding = is_crowded.then_some(Event::FtpTooManyTransactions);
        (fault.into_iter().chain(crowding)).for_each(|event| half.raise(event));
        match awaits_port {
            true => half.advance(Progress::Described),
            false => half.complete(),
        }
    }

    fn announce(&mut self, command: &'static str, name: &[u8], sink: &mut Sink<'_>) {
        let Some((port, control)) = self.data_port.take().zip(sink.tuple) else {
            return;
        };
        let target = match port {
            DataPort::Active(port) => (sink.tenant, control.dst, control.src, port),
            DataPort::Passive(port) => (sink.tenant, control.src, control.dst, port),
        };
        let transfer = Transfer {
            protocol: AppProto::FtpData,
            command,
            name: name[..name.len().min(MAX_FILE_NAME)].to_vec(),
        };
        sink.transfers.announce(target, transfer);
    }

    /// A line of a reply (RFC 959, section 4.2). A preliminary reply is followed by another.
    fn reply(&mut self, line: &[u8], passive: Option<DataPort>, sink: &mut Sink<'_>) {
        if self.reply_lines == 0 && self.continued.is_none() {
            self.answered = sink.unanswered();
        }
        let transaction = sink.transactions.get_or_begin(&mut self.answered, ToClient);
        let asked = transaction.half(ToServer).integer(Buffer::FtpDynamicPort);
        let has_command = transaction.carries(ToServer);
        if let Some(port) = passive.filter(|_| !transaction.half(ToServer).has_ended()) {
            port.publish(transaction.update(ToServer));
        }
        let half = transaction.update(ToClient);
        let (mut text, mut is_last) = (line.trim_ascii_end(), self.continued.is_none());
        if let Some((code, rest)) = text.split_first_chunk::<3>()
            && code.iter().all(u8::is_ascii_digit)
        {
            match rest {
                [b'-', ..] => (self.continued, is_last) = (self.continued.or(Some(*code)), false),
                [] | [b' ', ..] => {
                    half.put(Buffer::FtpCompletionCode, code);
                    self.continued.take_if(|first| first == code);
                    is_last = self.continued.is_none() && code[0] != b'1';
                    text = rest.get(1..).unwrap_or_default();
                }
                _ => {}
            }
        }
        if !text.is_empty() {
            half.put(Buffer::FtpReply, text);
        }
        if self.reply_lines == 0 {
            if has_command {
                half.put_integer(Buffer::FtpReplyReceived, 1);
            }
            half.advance(Progress::Opened);
        }
        if let Some(port) = passive.or(asked.map(|port| DataPort::Active(port as u16))) {
            port.publish(half);
        }
        if !line.ends_with(b"\n") {
            half.raise(Event::FtpReplyTooLong);
            half.reach(Limit::Header);
        }
        self.reply_lines += 1;
        if self.reply_lines == MAX_REPLY_LINES && !is_last && self.continued.is_none() {
            half.raise(Event::FtpTooManyPreliminaryReplies);
        }
        if is_last || self.reply_lines == MAX_REPLY_LINES {
            transaction.finish();
            self.reply_lines = 0;
        }
    }
}

/// The port in `h1,h2,h3,h4,p1,p2`.
fn listed_port(text: &[u8]) -> Option<u16> {
    let mut numbers = text.split(|&byte| byte == b',').skip(4);
    let mut byte = || u8::try_from(leading_number(numbers.next()?.trim_ascii(), 10)?).ok();
    Some(u16::from_be_bytes([byte()?, byte()?]))
}

/// The port in `|family|address|port|`.
fn extended_port(text: &[u8]) -> Option<u16> {
    leading_number(text.split(|&byte| byte == b'|').nth(3)?, 10)?
        .try_into()
        .ok()
}
