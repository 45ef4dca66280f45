//! The commands of SMB 2 and 3, by the offsets of MS-SMB2, section 2.2.

use weir_stream::Direction::{self, ToClient, ToServer};

use super::SmbType;
use super::data::Block;
use super::fields::{Fields, Message, name};
use super::header::{FileId, Header, NEGOTIATION, Version};
use super::names::{DIALECTS, FUNCTIONS, SHARE_TYPES};
use super::record::{self, MAX_DIALECTS, describe, fuid, guid};
use super::settings::limits;
use super::state::{Pending, Request, State, Tree};
use super::status::Status;
use crate::Event;
use crate::json::Object;
use crate::messages::report;
use crate::names::{name_of, name_or_number};
use crate::parser::Sink;
use crate::transaction::TransactionId;

pub(super) const HEADER_LEN: usize = 64;
const NEGOTIATE: u16 = 0;
const SESSION_SETUP: u16 = 1;
const TREE_CONNECT: u16 = 3;
const CREATE: u16 = 5;
const CLOSE: u16 = 6;
const READ: u16 = 8;
const WRITE: u16 = 9;
const IOCTL: u16 = 11;
const CANCEL: u16 = 12;
const QUERY_INFO: u16 = 16;
const SET_INFO: u16 = 17;

const IS_RESPONSE: u8 = 0x01;
const IS_ASYNC: u8 = 0x02;
const PIPE_SHARE: u8 = 2;
const PIPE_TRANSCEIVE: usize = 0x0011_c017;
const FILE_INFO: u8 = 1;
const RENAME_INFO: u8 = 10;
const DISPOSITION_INFO: u8 = 13;
/// In a compound, the file that an earlier command opens.
const RELATED_FILE: FileId = FileId::MAX;

/// The length of the command that starts the last `left` bytes of a compound.
pub(super) fn len(header: Fields<'_>, left: usize) -> usize {
    let next = header
        .u32(20)
        .filter(|next| (HEADER_LEN..left).contains(next));
    next.unwrap_or(left)
}

/// Whether more of a command is read than its fixed fields and its data.
pub(super) fn has_variable_part(start: Fields<'_>) -> bool {
    header(start).is_some_and(|header| {
        let commands = [NEGOTIATE, SESSION_SETUP, TREE_CONNECT, CREATE, SET_INFO];
        header.direction == ToServer && commands.contains(&header.command)
    })
}

fn header(start: Fields<'_>) -> Option<Header> {
    let (command, flags) = (start.u16(12)? as u16, start.u8(16)?);
    Some(Header {
        version: Version::Smb2,
        command,
        direction: Direction::BOTH[usize::from(flags & IS_RESPONSE != 0)],
        status: Status::Nt(start.u32(8)? as u32),
        exchange: match command {
            NEGOTIATE => NEGOTIATION,
            _ => (start.u64(24)?, command),
        },
        session: start.u64(40)?,
        tree: match flags & IS_ASYNC {
            0 => start.u32(36)? as u32,
            _ => 0,
        },
    })
}

struct Command<'m> {
    header: Header,
    message: Message<'m>,
    body: Fields<'m>,
}

/// Gives `None` if the command is malformed.
pub(super) fn read(
    direction: Direction,
    message: Message<'_>,
    state: &mut State,
    sink: &mut Sink<'_>,
) -> Option<()> {
    let (header, body) = (
        header(message.start)?,
        Fields(message.start.0.get(HEADER_LEN..)?),
    );
    if !header.travels(direction, sink) {
        return Some(());
    }
    let command = Command {
        header,
        message,
        body,
    };
    if direction == ToClient {
        return command.response(state, sink);
    }
    let result = command.request(state, sink);
    if result.is_none() && !matches!(header.command, READ | WRITE | SET_INFO) {
        state.request(&header, SmbType::Generic, Request::Other, sink);
    }
    result
}

impl<'m> Command<'m> {
    fn file(&self, at: usize) -> Option<FileId> {
        self.body.array(at).map(FileId::from_le_bytes)
    }

    /// The bytes whose offset and length, of 16 bits each, are at `at`.
    fn buffer(&self, at: usize) -> Option<&'m [u8]> {
        match self.body.u16(at + 2)? {
            0 => Some(&[]),
            len => self.message.start.bytes(self.body.u16(at)?, len),
        }
    }

    fn request(&self, state: &mut State, sink: &mut Sink<'_>) -> Option<()> {
        let Self { header, body, .. } = self;
        match header.command {
            NEGOTIATE => self.negotiate(state, sink)?,
            SESSION_SETUP => _ = state.log_on(header, self.buffer(12)?, sink),
            TREE_CONNECT => {
                let request = Request::ConnectTree(name(self.buffer(4)?, true));
                let id = state.request(header, SmbType::TreeConnect, request, sink);
                describe(id, sink, |record| record.put("share_type", "UNKNOWN"));
            }
            CREATE => {
                let (disposition, options) = (body.u32(36)?, body.u32(40)?);
                let name = name(self.buffer(44)?, true);
                let id =
                    state.request(header, SmbType::Create, Request::Create(name.clone()), sink);
                describe(id, sink, |record| {
                    record::create(record, &name, disposition, options)
                });
                let starts_compound = self.message.start.u32(20) != Some(0);
                if starts_compound {
                    state.open(RELATED_FILE, name, sink);
                }
            }
            CLOSE => {
                let file = self.file(8)?;
                state.close(file, ToServer, sink);
                state.request(header, SmbType::Generic, Request::Close(file), sink);
            }
            READ => {
                if state.is_too_large(ToClient, body.u32(4)?, sink) {
                    report(ToServer, Event::SmbReadRequestTooLarge, sink);
                }
                let request = Request::Read(self.file(16)?, body.u64(8)?);
                state.expect(header, TransactionId::default(), request, sink);
            }
            WRITE => {
                let block = Block {
                    file: self.file(16)?,
                    offset: Some(body.u64(8)?),
                    at: body.u16(2)?,
                    len: body.u32(4)?,
                };
                state.data(header, self.message, block, sink);
            }
            IOCTL => self.ioctl(state, sink)?,
            SET_INFO => self.set_info(state, sink)?,
            CANCEL => state.notice(header, sink),
            QUERY_INFO => {}
            _ => _ = state.request(header, SmbType::Generic, Request::Other, sink),
        }
        Some(())
    }

    fn negotiate(&self, state: &mut State, sink: &mut Sink<'_>) -> Option<()> {
        let (client, count) = (self.body.array(12)?, self.body.u16(2)?);
        let request = Request::Negotiate(Vec::new());
        let id = state.request(&self.header, SmbType::Negotiate, request, sink);
        describe(id, sink, |record| {
            let dialects =
                (0..count.min(MAX_DIALECTS)).map_while(|nth| self.body.u16(36 + 2 * nth));
            let names = dialects.map(|dialect| name_or_number(DIALECTS, dialect as u64));
            record.put("client_dialects", Vec::from_iter(names));
            record.put("client_guid", guid(client));
            record.put("server_guid", "");
        });
        Some(())
    }

    /// The input or the output of an ioctl, whose offset and length are at `at`.
    fn pipe_block(&self, file: FileId, at: usize) -> Option<Block> {
        Some(Block {
            file,
            offset: None,
            at: self.body.u32(at)?,
            len: self.body.u32(at + 4)?,
        })
    }

    fn ioctl(&self, state: &mut State, sink: &mut Sink<'_>) -> Option<()> {
        let (function, input) = (self.body.u32(4)?, self.pipe_block(self.file(8)?, 24)?);
        let start = self
            .message
            .start
            .bytes(input.at, input.len)
            .unwrap_or_default();
        if function == PIPE_TRANSCEIVE && state.files.is_call(input.file, ToServer, start) {
            let request = Request::Transact(input.file);
            state.expect(&self.header, TransactionId::default(), request, sink);
        } else {
            let id = state.request(&self.header, SmbType::Ioctl, Request::Other, sink);
            describe(id, sink, |record| {
                record.put("function", name_or_number(FUNCTIONS, function as u64))
            });
        }
        if function == PIPE_TRANSCEIVE {
            state.data(&self.header, self.message, input, sink);
        }
        Some(())
    }

    fn set_info(&self, state: &mut State, sink: &mut Sink<'_>) -> Option<()> {
        let Self { header, body, .. } = self;
        let (file, info) = (
            self.file(16)?,
            Fields(self.message.start.bytes(body.u16(8)?, body.u32(4)?)?),
        );
        let fuid = || fuid(Version::Smb2, Some(file));
        match body.array(2)? {
            [FILE_INFO, RENAME_INFO] => {
                let to = info.bytes(20, info.u32(16)?)?;
                let id = state.request(header, SmbType::Rename, Request::Other, sink);
                describe(id, sink, |record| {
                    let set_info = Object::with_capacity(2).with("class", "FILE_INFO");
                    record.put(
                        "set_info",
                        set_info.with("info_level", "SMB2_FILE_RENAME_INFO"),
                    );
                    record::rename(record, state.name(file), &name(to, true), fuid());
                });
            }
            [FILE_INFO, DISPOSITION_INFO] => {
                let deletes = info.u8(0)? != 0;
                let id = state.request(header, SmbType::SetFilePathInfo, Request::Other, sink);
                describe(id, sink, |record| {
                    record::dispose(record, state.name(file), deletes, fuid())
                });
            }
            _ => {}
        }
        Some(())
    }

    fn response(&self, state: &mut State, sink: &mut Sink<'_>) -> Option<()> {
        let Header {
            exchange,
            status,
            command,
            ..
        } = self.header;
        if status == Status::PENDING {
            if let Some(pending) = state.pending.get(exchange) {
                describe(pending.transaction, sink, |record| status.describe(record));
            }
            return Some(());
        }
        let pending = state.pending.remove(exchange).unwrap_or(Pending {
            transaction: TransactionId::default(),
            request: Request::Other,
        });
        let id = pending.transaction;

        match command {
            SESSION_SETUP => describe(id, sink, |record| {
                record.set("session_id", self.header.session)
            }),
            TREE_CONNECT => describe(id, sink, |record| record.set("tree_id", self.header.tree)),
            _ => {}
        }
        let mut result = Some(());
        if status.is_success() {
            result = self.success(pending, state, sink);
        } else {
            state.fail(&pending, &self.header, sink);
        }
        State::conclude(id, &self.header, sink);
        result
    }

    fn success(&self, pending: Pending, state: &mut State, sink: &mut Sink<'_>) -> Option<()> {
        let Self { header, body, .. } = self;
        let id = pending.transaction;
        let resolve = |state: &State, file| match file {
            RELATED_FILE => state.last_opened,
            _ => file,
        };
        match pending.request {
            _ if header.command == NEGOTIATE => self.negotiated(id, state, sink)?,
            _ if header.command == IOCTL && body.u32(4)? == PIPE_TRANSCEIVE => {
                let output = self.pipe_block(resolve(state, self.file(8)?), 32)?;
                state.data(header, self.message, output, sink);
            }
            Request::ConnectTree(path) => {
                let share_type = body.u8(2);
                describe(id, sink, |record| {
                    let name = share_type.and_then(|it| name_of(SHARE_TYPES, it));
                    record.set("share_type", name.unwrap_or("UNKNOWN"));
                });
                let is_pipe = share_type == Some(PIPE_SHARE);
                state.connect_tree(header, id, Tree { path, is_pipe }, sink);
            }
            Request::Create(name) => {
                let file = self.file(64)?;
                describe(id, sink, |record| {
                    record::created(record, *body, 8, 48);
                    record.set("fuid", fuid(Version::Smb2, Some(file)));
                });
                let is_related = state.names.get(RELATED_FILE) == Some(&name);
                state.open(file, name, sink);
                if is_related {
                    state.files.renumber(RELATED_FILE, file);
                }
                state.last_opened = file;
            }
            Request::Read(file, offset) => {
                let block = Block {
                    file: resolve(state, file),
                    offset: Some(offset),
                    at: body.u8(2)?.into(),
                    len: body.u32(4)?,
                };
                state.data(header, self.message, block, sink);
            }
            Request::Close(file) => state.close(resolve(state, file), ToClient, sink),
            _ => {}
        }
        Some(())
    }

    fn negotiated(&self, id: TransactionId, state: &mut State, sink: &mut Sink<'_>) -> Option<()> {
        let body = self.body;
        let (dialect, server) = (
            name_or_number(DIALECTS, body.u16(4)? as u64),
            body.array(8)?,
        );
        let (read_size, write_size) = (body.u32(32)? as u64, body.u32(36)? as u64);
        describe(id, sink, |record| {
            record.set("dialect", dialect.clone());
            record.set("server_guid", guid(server));
            record.put("max_read_size", read_size);
            record.put("max_write_size", write_size);
        });
        state.dialect = Some(dialect);
        for (direction, size, event) in [
            (ToClient, read_size, Event::SmbMaxReadSizeTooLarge),
            (ToServer, write_size, Event::SmbMaxWriteSizeTooLarge),
        ] {
            state.negotiated_sizes[direction.index()] = Some(size).filter(|&size| size > 0);
            if size > limits(sink.config, direction).size {
                report(direction, event, sink);
            }
        }
        Some(())
    }
}
