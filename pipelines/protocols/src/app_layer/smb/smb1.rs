//! The commands of SMB 1 that matter, by the offsets of MS-CIFS, section 2.2.4.

use weir_stream::Direction::{ToClient, ToServer};

use super::fields::{Fields, name};
use super::state::{FileId, Request, State};
use crate::parser::Sink;

const HEADER_LEN: usize = 32;
const CLOSE: u8 = 0x04;
const WRITE: u8 = 0x0b;
const TRANSACTION: u8 = 0x25;
const OPEN_ANDX: u8 = 0x2d;
const READ_ANDX: u8 = 0x2e;
const WRITE_ANDX: u8 = 0x2f;
const SESSION_SETUP_ANDX: u8 = 0x73;
const TREE_CONNECT_ANDX: u8 = 0x75;
const NT_CREATE_ANDX: u8 = 0xa2;
/// The subcommand of a transaction that writes to a pipe and reads its answer.
const TRANSACT_PIPE: usize = 0x26;
/// The most commands that are read from one chain.
const MAX_CHAIN: usize = 8;

/// One command of a message's chain.
struct Command<'m> {
    kind: u8,
    message: Fields<'m>,
    words: Fields<'m>,
    /// The offset of its byte block in the message.
    data: usize,
}

impl Command<'_> {
    fn file(&self, at: usize) -> Option<FileId> {
        Some(self.words.u16(at)? as FileId)
    }

    /// The 64-bit offset whose upper half, if the command is long enough to have one, is at `high`.
    fn offset(&self, low: usize, high: usize) -> Option<u64> {
        Some(self.words.u32(low)? as u64 | (self.words.u32(high).unwrap_or(0) as u64) << 32)
    }

    /// The name `skip` bytes into the byte block. A wide one is aligned first.
    fn name(&self, skip: usize) -> Option<Vec<u8>> {
        let wide = self.message.u16(10)? & 0x8000 != 0;
        let at = (self.data + skip).next_multiple_of(1 + usize::from(wide));
        Some(name(self.message.0.get(at..)?, wide))
    }
}

pub(super) fn read(message: Fields<'_>, state: &mut State, sink: &mut Sink<'_>) -> Option<()> {
    let [_, _, _, _, mut kind, _, _, _, _, flags] = message.array(0)?;
    let (failed, tree) = (message.u32(5)? != 0, message.u16(24)?);
    let id = (message.u16(26)? << 16 | message.u16(30)?) as u64;
    let mut at = HEADER_LEN;
    for _ in 0..MAX_CHAIN {
        let len = 2 * usize::from(*message.0.get(at)?);
        let words = Fields(message.bytes(at + 1, len)?);
        let command = Command {
            kind,
            message,
            words,
            data: at + 1 + len + 2,
        };
        let id = id << 8 | u64::from(kind);
        if flags & 0x80 == 0 {
            request(&command, id, tree, state, sink);
        } else if let Some(request) = state.answer(id, failed, sink) {
            reply(&command, request, tree, state, sink);
        }
        if !matches!(
            kind,
            OPEN_ANDX..=WRITE_ANDX | SESSION_SETUP_ANDX | TREE_CONNECT_ANDX | NT_CREATE_ANDX
        ) {
            break;
        }
        (kind, at) = (*words.0.first()?, words.u16(2).filter(|&next| next > at)?);
    }
    Some(())
}

fn request(
    command: &Command<'_>,
    id: u64,
    tree: usize,
    state: &mut State,
    sink: &mut Sink<'_>,
) -> Option<()> {
    let Command { message, words, .. } = *command;
    match command.kind {
        TREE_CONNECT_ANDX => state.ask(id, Request::ConnectTree(command.name(words.u16(6)?)?)),
        OPEN_ANDX | NT_CREATE_ANDX => state.ask(id, Request::Create(command.name(0)?)),
        READ_ANDX => state.ask(id, Request::Read(command.file(4)?, command.offset(6, 20)?)),
        WRITE_ANDX => {
            let bytes = message.bytes(words.u16(22)?, words.u16(18)? << 16 | words.u16(20)?)?;
            state.transfer(
                tree,
                (command.file(4)?, command.offset(6, 24)?),
                ToServer,
                bytes,
                sink,
            );
        }
        WRITE => {
            let bytes = message.bytes(command.data + 3, words.u16(2)?)?;
            state.transfer(
                tree,
                (command.file(0)?, words.u32(4)? as u64),
                ToServer,
                bytes,
                sink,
            );
        }
        TRANSACTION if words.u16(28)? == TRANSACT_PIPE => {
            let (pipe, bytes) = (
                command.file(30)?,
                message.bytes(words.u16(24)?, words.u16(22)?)?,
            );
            state.transfer(tree, (pipe, 0), ToServer, bytes, sink);
            state.ask(id, Request::Read(pipe, 0));
        }
        CLOSE => state.close(command.file(0)?, sink),
        _ => {}
    }
    Some(())
}

fn reply(
    command: &Command<'_>,
    request: Request,
    tree: usize,
    state: &mut State,
    sink: &mut Sink<'_>,
) -> Option<()> {
    let Command { message, words, .. } = *command;
    match request {
        Request::ConnectTree(path) => {
            state.connect_tree(tree, &path, message.bytes(command.data, 3)? == b"IPC", sink)
        }
        Request::Create(name) => {
            let file = command.file(if command.kind == OPEN_ANDX { 4 } else { 5 })?;
            state.open(file, Some(name), sink);
        }
        Request::Read(file, offset) => {
            let bytes = match command.kind {
                TRANSACTION => message.bytes(words.u16(14)?, words.u16(12)?)?,
                _ => message.bytes(words.u16(12)?, words.u16(14)? << 16 | words.u16(10)?)?,
            };
            state.transfer(tree, (file, offset), ToClient, bytes, sink);
        }
    }
    Some(())
}
