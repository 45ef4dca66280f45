//! The control connection: its commands, and the data connections that they announce.

use weir_stream::Direction;

use crate::carry::Carry;
use crate::parser::{Parser, Sink, Stop};
use crate::text::{command, leading_number};
use crate::transfers::Transfer;
use crate::{AppProto, Buffer};

/// A longer line is read as several.
const MAX_LINE: usize = 4 << 10;
const MAX_FILE_NAME: usize = 1 << 10;

#[derive(Clone, Copy, Debug)]
enum DataPort {
    /// The client listens.
    Active(u16),
    /// The server listens.
    Passive(u16),
}

#[derive(Debug, Default)]
pub(super) struct Ftp {
    carries: [Carry; 2],
    data_port: Option<DataPort>,
    asked_for_tls: bool,
}

impl Parser for Ftp {
    fn read(
        &mut self,
        direction: Direction,
        mut input: &[u8],
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        while let Some(line) = self.carries[direction.index()].line(&mut input, MAX_LINE) {
            match (direction, command(&line)) {
                (Direction::ToServer, (verb, argument)) => self.command(verb, argument, sink),
                (_, (b"227", text)) => self.data_port = listed_port(text).map(DataPort::Passive),
                (_, (b"229", text)) => self.data_port = extended_port(text).map(DataPort::Passive),
                (_, (b"234", _)) if self.asked_for_tls => return Err(Stop::upgrade(input)),
                _ => {}
            }
        }
        Ok(())
    }

    fn gap(&mut self, direction: Direction, _: u64, _: &mut Sink<'_>) -> Result<(), Stop> {
        self.carries[direction.index()].clear();
        Ok(())
    }

    fn is_replaceable(&self) -> bool {
        self.data_port.is_none() && !self.asked_for_tls && self.heap_bytes() == 0
    }

    fn heap_bytes(&self) -> usize {
        self.carries.iter().map(Carry::heap_bytes).sum()
    }
}

impl Ftp {
    fn command(&mut self, verb: &[u8], argument: &[u8], sink: &mut Sink<'_>) {
        let is = |name: &[u8]| verb.eq_ignore_ascii_case(name);
        self.asked_for_tls = is(b"AUTH");
        if is(b"PORT") {
            self.data_port = listed_port(argument).map(DataPort::Active);
        } else if is(b"EPRT") {
            self.data_port = extended_port(argument).map(DataPort::Active);
        } else if (is(b"STOR") || is(b"RETR"))
            && let Some((port, control)) = self.data_port.take().zip(sink.tuple)
        {
            let target = match port {
                DataPort::Active(port) => (sink.tenant, control.dst, control.src, port),
                DataPort::Passive(port) => (sink.tenant, control.src, control.dst, port),
            };
            let name = argument[..argument.len().min(MAX_FILE_NAME)].to_vec();
            sink.transfers.announce(
                target,
                Transfer {
                    protocol: AppProto::FtpData,
                    upload: is(b"STOR"),
                    name,
                },
            );
        }
        let wanted = sink.wanted.contains(Buffer::FtpCommand)
            || sink.wanted.contains(Buffer::FtpCommandData);
        if wanted && !verb.is_empty() {
            let half = sink
                .transactions
                .begin_one_way(Direction::ToServer)
                .update(Direction::ToServer);
            half.put(Buffer::FtpCommand, verb);
            if !argument.is_empty() {
                half.put(Buffer::FtpCommandData, argument);
            }
            half.complete();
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
