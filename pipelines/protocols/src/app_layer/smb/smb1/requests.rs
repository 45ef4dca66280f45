//! The requests of SMB 1, by the offsets of MS-CIFS, section 2.2.4.

use weir_stream::Direction::{ToClient, ToServer};

use super::{
    CLOSE, Command, NEGOTIATE, NT_CANCEL, NT_CREATE_ANDX, NT_TRANSACT_SECONDARY, OPEN_ANDX,
    READ_ANDX, RENAME, SESSION_SETUP_ANDX, TRANSACTION, TRANSACTION_SECONDARY, TRANSACTION2,
    TRANSACTION2_SECONDARY, TREE_CONNECT_ANDX, WRITE, WRITE_AND_CLOSE, WRITE_ANDX,
    describe_software, dialects,
};
use crate::Event;
use crate::app_layer::smb::SmbType;
use crate::app_layer::smb::data::Block;
use crate::app_layer::smb::fields::{Fields, name};
use crate::app_layer::smb::header::{FileId, Version};
use crate::app_layer::smb::record::{self, MAX_DIALECTS, describe, fuid};
use crate::app_layer::smb::state::{Request, State};
use crate::json::Object;
use crate::messages::report;
use crate::parser::Sink;
use crate::transaction::TransactionId;

/// The subcommand of a transaction that writes to a pipe and reads its answer.
const TRANSACT_PIPE: usize = 0x26;
/// The write modes that together put a message's length before it.
const RAW_START_OF_MESSAGE: usize = 0x0c;
const SET_PATH_INFO: usize = 6;
const SET_FILE_INFO: usize = 8;
const RENAME_INFO: usize = 1010;
const DISPOSITION_INFO: usize = 1013;

impl Command<'_> {
    pub(super) fn request(&self, state: &mut State, sink: &mut Sink<'_>) -> Option<()> {
        let Self { header, words, .. } = self;
        match header.command {
            NEGOTIATE => self.negotiate(state, sink)?,
            SESSION_SETUP_ANDX => self.session_setup(state, sink)?,
            TREE_CONNECT_ANDX => {
                let mut strings = self.strings(words.u16(6)?);
                let request = Request::ConnectTree(strings.next()?);
                let id = state.request(header, SmbType::TreeConnect, request, sink);
                describe(id, sink, |record| {
                    strings.is_wide = false;
                    let service = strings.next().unwrap_or_default();
                    record.put(
                        "service",
                        Object::with_capacity(2).with("request", &service[..]),
                    );
                });
            }
            NT_CREATE_ANDX => {
                let (disposition, options) = (words.u32(35)?, words.u32(39)?);
                let name = self.strings(0).next()?;
                let id =
                    state.request(header, SmbType::Create, Request::Create(name.clone()), sink);
                describe(id, sink, |record| {
                    record::create(record, &name, disposition, options)
                });
            }
            OPEN_ANDX => {
                let request = Request::Create(self.strings(0).next()?);
                state.request(header, SmbType::Generic, request, sink);
            }
            READ_ANDX => {
                if state.is_too_large(ToClient, words.u16(10)?, sink) {
                    report(ToServer, Event::SmbReadRequestTooLarge, sink);
                }
                let request = Request::Read(self.file(4)?, self.offset(6, 20)?);
                state.expect(header, TransactionId::default(), request, sink);
            }
            WRITE_ANDX => self.write_andx(state, sink)?,
            WRITE | WRITE_AND_CLOSE => self.write(state, sink)?,
            CLOSE => self.close(self.file(0)?, state, sink),
            RENAME => {
                // A byte that gives the format stands before each name.
                let mut strings = self.strings(1);
                let from = strings.next()?;
                strings.at += 1;
                let to = strings.next()?;
                let id = state.request(header, SmbType::Rename, Request::Other, sink);
                describe(id, sink, |record| {
                    record::rename(record, &from, &to, "".into())
                });
            }
            TRANSACTION if words.u16(28) == Some(TRANSACT_PIPE) => {
                let block = self.pipe_block(self.file(30)?, 22)?;
                let request = Request::Transact(block.file);
                state.expect(header, TransactionId::default(), request, sink);
                state.data(header, self.message, block, sink);
            }
            TRANSACTION_SECONDARY => {
                let primary = state.pending.get((header.exchange.0, TRANSACTION));
                match primary.map(|pending| &pending.request) {
                    Some(&Request::Transact(file)) => {
                        state.data(header, self.message, self.pipe_block(file, 10)?, sink)
                    }
                    _ => state.notice(header, sink),
                }
            }
            TRANSACTION => {}
            // Its parameters may be left to a secondary request, so it is never taken for malformed.
            TRANSACTION2 => _ = self.set_info(state, sink),
            TRANSACTION2_SECONDARY | NT_TRANSACT_SECONDARY | NT_CANCEL => {
                state.notice(header, sink)
            }
            _ => _ = state.request(header, SmbType::Generic, Request::Other, sink),
        }
        Some(())
    }

    /// The 64-bit offset whose upper half, if the command is long enough to have one, is at `high`.
    fn offset(&self, low: usize, high: usize) -> Option<u64> {
        Some(self.words.u32(low)? as u64 | (self.words.u32(high).unwrap_or(0) as u64) << 32)
    }

    fn negotiate(&self, state: &mut State, sink: &mut Sink<'_>) -> Option<()> {
        let list = self.bytes()?;
        let request = Request::Negotiate(list.to_vec());
        let id = state.request(&self.header, SmbType::Negotiate, request, sink);
        describe(id, sink, |record| {
            record.put(
                "client_dialects",
                Vec::from_iter(dialects(list).take(MAX_DIALECTS)),
            );
            record.put("server_guid", "");
        });
        if dialects(list).next().is_none() || dialects(list).any(<[u8]>::is_empty) {
            report(ToServer, Event::SmbMalformedDialects, sink);
        }
        Some(())
    }

    /// The number of words tells the three forms apart. The older two send passwords, an account and a domain.
    fn session_setup(&self, state: &mut State, sink: &mut Sink<'_>) -> Option<()> {
        let first_len = self.words.u16(14)?;
        let (blob_len, strings_at, skipped) = match self.words.0.len() / 2 {
            12 => (first_len, first_len, 0),
            13 => (0, first_len + self.words.u16(16)?, 2),
            _ => (0, first_len, 2),
        };
        let id = state.log_on(
            &self.header,
            self.message.start.bytes(self.bytes_at, blob_len)?,
            sink,
        );
        let strings = self.strings(strings_at).skip(skipped);
        describe(id, sink, |record| {
            record.put("request", describe_software(strings))
        });
        Some(())
    }

    fn write_andx(&self, state: &mut State, sink: &mut Sink<'_>) -> Option<()> {
        let Self { header, words, .. } = self;
        let mut block = Block {
            file: self.file(4)?,
            offset: Some(self.offset(6, 24)?),
            at: words.u16(22)?,
            len: words.u16(18)? << 16 | words.u16(20)?,
        };
        let is_pipe = state
            .trees
            .get(header.tree)
            .is_some_and(|tree| tree.is_pipe);
        if is_pipe && words.u16(14)? & RAW_START_OF_MESSAGE == RAW_START_OF_MESSAGE {
            (block.at, block.len) = (block.at + 2, block.len.saturating_sub(2));
        }
        state.data(header, self.message, block, sink);
        Some(())
    }

    fn write(&self, state: &mut State, sink: &mut Sink<'_>) -> Option<()> {
        let closes = self.header.command == WRITE_AND_CLOSE;
        let block = Block {
            file: self.file(0)?,
            offset: Some(self.words.u32(4)? as u64),
            // The data follows a byte of padding, or else its format and its length.
            at: self.bytes_at + if closes { 1 } else { 3 },
            len: self.words.u16(2)?,
        };
        state.data(&self.header, self.message, block, sink);
        match closes {
            true => self.close(block.file, state, sink),
            false => _ = state.request(&self.header, SmbType::Generic, Request::Other, sink),
        }
        Some(())
    }

    fn close(&self, file: FileId, state: &mut State, sink: &mut Sink<'_>) {
        state.close(file, ToServer, sink);
        state.request(&self.header, SmbType::Generic, Request::Close(file), sink);
    }

    /// Reads a transaction that renames a file or has it deleted.
    fn set_info(&self, state: &mut State, sink: &mut Sink<'_>) -> Option<()> {
        let Self { header, words, .. } = self;
        let part = |at| {
            Some(Fields(
                self.message
                    .start
                    .bytes(words.u16(at + 2)?, words.u16(at)?)?,
            ))
        };
        let (parameters, info) = (part(18)?, part(22)?);
        let (subcommand, level, file, from) = match words.u16(28)? {
            SET_FILE_INFO => {
                let file = parameters.u16(0)? as FileId;
                (
                    "SET_FILE_INFO",
                    parameters.u16(2)?,
                    Some(file),
                    state.name(file).to_vec(),
                )
            }
            SET_PATH_INFO => {
                let path = name(parameters.0.get(6..)?, self.is_wide());
                ("SET_PATH_INFO", parameters.u16(0)?, None, path)
            }
            _ => return None,
        };
        let fuid = || fuid(Version::Smb1, file);
        match level {
            RENAME_INFO => {
                let to = name(info.bytes(12, info.u32(8)?)?, self.is_wide());
                let id = state.request(header, SmbType::Rename, Request::Other, sink);
                describe(id, sink, |record| {
                    record::rename(record, &from, &to, fuid())
                });
            }
            DISPOSITION_INFO => {
                let deletes = info.u8(0)? != 0;
                let id = state.request(header, SmbType::SetFilePathInfo, Request::Other, sink);
                describe(id, sink, |record| {
                    record::dispose(record, &from, deletes, fuid());
                    record.put("subcmd", subcommand);
                    record.put("level_of_interest", "Set Disposition Information");
                });
            }
            _ => {}
        }
        Some(())
    }
}
