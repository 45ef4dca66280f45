//! SMB 1: its header, and the chain of commands that can follow it (MS-CIFS, section 2.2.3).

mod requests;
mod responses;

use weir_stream::Direction::{self, ToClient, ToServer};

use super::SmbType;
use super::data::Block;
use super::fields::{Fields, Message, name};
use super::header::{FileId, Header, NEGOTIATION, Version};
use super::state::{Request, State};
use super::status::Status;
use crate::json::Object;
use crate::parser::Sink;

pub(super) const HEADER_LEN: usize = 32;
const CLOSE: u16 = 0x04;
const RENAME: u16 = 0x07;
const WRITE: u16 = 0x0b;
const LOCKING_ANDX: u16 = 0x24;
const TRANSACTION: u16 = 0x25;
const TRANSACTION_SECONDARY: u16 = 0x26;
const WRITE_AND_CLOSE: u16 = 0x2c;
const OPEN_ANDX: u16 = 0x2d;
const READ_ANDX: u16 = 0x2e;
pub(super) const WRITE_ANDX: u16 = 0x2f;
const TRANSACTION2: u16 = 0x32;
const TRANSACTION2_SECONDARY: u16 = 0x33;
const NEGOTIATE: u16 = 0x72;
const SESSION_SETUP_ANDX: u16 = 0x73;
const LOGOFF_ANDX: u16 = 0x74;
const TREE_CONNECT_ANDX: u16 = 0x75;
const NT_TRANSACT_SECONDARY: u16 = 0xa1;
const NT_CREATE_ANDX: u16 = 0xa2;
const NT_CANCEL: u16 = 0xa4;
const END_OF_CHAIN: u8 = 0xff;

const IS_RESPONSE: u8 = 0x80;
const HAS_NT_STATUS: usize = 0x4000;
const IS_UNICODE: usize = 0x8000;
/// The most commands that are read from one chain.
const MAX_CHAIN: usize = 16;

/// Whether more of a message is read than its first command's words and data.
pub(super) fn has_variable_part(start: Fields<'_>) -> bool {
    let ends_chain = start.u8(HEADER_LEN + 1) == Some(END_OF_CHAIN);
    header(start).is_some_and(|header| match header.command {
        READ_ANDX | WRITE_ANDX => !ends_chain,
        TRANSACTION2 => header.direction == ToServer,
        _ => true,
    })
}

fn header(start: Fields<'_>) -> Option<Header> {
    let [_, _, _, _, command, class, _, _, _, flags] = start.array(0)?;
    let (process, multiplex) = (start.u16(26)?, start.u16(30)?);
    Some(Header {
        version: Version::Smb1,
        command: command.into(),
        direction: Direction::BOTH[usize::from(flags & IS_RESPONSE != 0)],
        status: match start.u16(10)? & HAS_NT_STATUS {
            0 => Status::Dos(class, start.u16(7)? as u16),
            _ => Status::Nt(start.u32(5)? as u32),
        },
        exchange: match command.into() {
            NEGOTIATE => NEGOTIATION,
            command => ((multiplex << 16 | process) as u64, command),
        },
        session: start.u16(28)? as u64,
        tree: start.u16(24)? as u32,
    })
}

/// One command of a chain.
struct Command<'m> {
    header: Header,
    message: Message<'m>,
    words: Fields<'m>,
    /// The offset of its byte block in the message.
    bytes_at: usize,
}

/// Gives `None` if the message is malformed.
pub(super) fn read(
    direction: Direction,
    message: Message<'_>,
    state: &mut State,
    sink: &mut Sink<'_>,
) -> Option<()> {
    let (mut header, mut at) = (header(message.start)?, HEADER_LEN);
    // A server tells of an oplock's end with a request.
    if header.command == LOCKING_ANDX && header.direction != direction
        || !header.travels(direction, sink)
    {
        return Some(());
    }
    for _ in 0..MAX_CHAIN {
        let len = 2 * usize::from(message.start.u8(at)?);
        let mut command = Command {
            header,
            message,
            words: Fields(message.start.bytes(at + 1, len)?),
            bytes_at: at + 1 + len + 2,
        };
        let next = command.next().filter(|&(_, next)| next > at);
        if direction == ToClient {
            // A failure ends the chain, so the status is that of the last command.
            if next.is_some() && !header.status.is_success() {
                command.header.status = Status::SUCCESS;
            }
            command.response(state, sink)?;
        } else if command.request(state, sink).is_none() {
            state.request(&header, SmbType::Generic, Request::Other, sink);
            return None;
        }
        let Some(next) = next else {
            return Some(());
        };
        (header.command, at) = next;
        header.exchange.1 = header.command;
    }
    None
}

impl<'m> Command<'m> {
    /// The command that follows it, and its offset.
    fn next(&self) -> Option<(u16, usize)> {
        let is_andx = matches!(
            self.header.command,
            LOCKING_ANDX
                | OPEN_ANDX
                | READ_ANDX
                | WRITE_ANDX
                | SESSION_SETUP_ANDX
                | LOGOFF_ANDX
                | TREE_CONNECT_ANDX
                | NT_CREATE_ANDX
        );
        let command = self
            .words
            .u8(0)
            .filter(|&it| is_andx && it != END_OF_CHAIN)?;
        Some((command.into(), self.words.u16(2)?))
    }

    fn file(&self, at: usize) -> Option<FileId> {
        Some(self.words.u16(at)? as FileId)
    }

    fn is_wide(&self) -> bool {
        (self.message.start.u16(10)).is_some_and(|flags| flags & IS_UNICODE != 0)
    }

    /// Its byte block.
    fn bytes(&self) -> Option<&'m [u8]> {
        let start = self.message.start;
        start.bytes(self.bytes_at, start.u16(self.bytes_at - 2)?)
    }

    /// The strings from `skip` bytes into the byte block.
    fn strings(&self, skip: usize) -> Strings<'m> {
        Strings {
            message: self.message.start.0,
            at: self.bytes_at + skip,
            is_wide: self.is_wide(),
        }
    }

    /// The data of a transaction on a pipe, whose length and offset are at `at`.
    fn pipe_block(&self, file: FileId, at: usize) -> Option<Block> {
        Some(Block {
            file,
            offset: None,
            at: self.words.u16(at + 2)?,
            len: self.words.u16(at)?,
        })
    }
}

/// Strings that follow each other, each up to a zero. A wide one starts at an even offset.
struct Strings<'m> {
    message: &'m [u8],
    at: usize,
    is_wide: bool,
}

impl Iterator for Strings<'_> {
    type Item = Vec<u8>;

    fn next(&mut self) -> Option<Vec<u8>> {
        let width = 1 + usize::from(self.is_wide);
        let start = self.at.next_multiple_of(width);
        let rest = self.message.get(start..)?;
        let units = rest
            .chunks(width)
            .take_while(|unit| unit.iter().any(|&byte| byte != 0));
        self.at = start + width * (units.count() + 1);
        Some(name(rest, self.is_wide))
    }
}

/// What either end of a session setup says that it runs.
fn describe_software(mut strings: impl Iterator<Item = Vec<u8>>) -> Object {
    let mut object = Object::with_capacity(2);
    for name in ["native_os", "native_lm"] {
        object.put(name, &strings.next().unwrap_or_default()[..]);
    }
    object
}

/// The names in a request to negotiate.
fn dialects(list: &[u8]) -> impl Iterator<Item = &[u8]> {
    let entries = list.split_inclusive(|&byte| byte == 0);
    entries.map_while(|entry| entry.strip_prefix(&[2])?.strip_suffix(&[0]))
}
