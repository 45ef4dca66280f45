//! The responses of SMB 1, by the offsets of MS-CIFS, section 2.2.4.

use weir_stream::Direction::{ToClient, ToServer};

use super::{
    Command, OPEN_ANDX, SESSION_SETUP_ANDX, TREE_CONNECT_ANDX, describe_software, dialects,
};
use crate::Event;
use crate::app_layer::smb::data::Block;
use crate::app_layer::smb::fields::name;
use crate::app_layer::smb::header::Version;
use crate::app_layer::smb::record::{self, describe, fuid, guid};
use crate::app_layer::smb::state::{Pending, Request, State, Tree};
use crate::json::Value;
use crate::messages::report;
use crate::parser::Sink;
use crate::transaction::TransactionId;

/// The dialect of nearly every connection, whose name then costs no copy.
const USUAL_DIALECT: &str = "NT LM 0.12";
/// The longest name of a dialect that each record repeats.
const MAX_DIALECT: usize = 64;

impl Command<'_> {
    pub(super) fn response(&self, state: &mut State, sink: &mut Sink<'_>) -> Option<()> {
        let header = &self.header;
        let Some(pending) = state.pending.remove(header.exchange) else {
            return Some(());
        };
        let id = pending.transaction;
        match header.command {
            SESSION_SETUP_ANDX => describe(id, sink, |record| {
                record.set("session_id", header.session);
                if !self.words.0.is_empty() {
                    let blob_len = self.words.u16(6).unwrap_or(0);
                    record.put("response", describe_software(self.strings(blob_len)));
                }
            }),
            TREE_CONNECT_ANDX => describe(id, sink, |record| record.set("tree_id", header.tree)),
            _ => {}
        }
        let mut result = Some(());
        if header.status.is_success() {
            result = self.success(pending, state, sink);
        } else {
            state.fail(&pending, header, sink);
        }
        State::conclude(id, header, sink);
        result
    }

    fn success(&self, pending: Pending, state: &mut State, sink: &mut Sink<'_>) -> Option<()> {
        let Self { header, words, .. } = self;
        let id = pending.transaction;
        match pending.request {
            Request::Negotiate(list) => self.negotiated(id, &list, state, sink)?,
            Request::ConnectTree(path) => {
                let service = name(
                    self.message
                        .start
                        .0
                        .get(self.bytes_at..)
                        .unwrap_or_default(),
                    false,
                );
                describe(id, sink, |record| {
                    if let Some(services) = record.inner("service") {
                        services.put("response", &service[..]);
                    }
                });
                let is_pipe = service == b"IPC";
                state.connect_tree(header, id, Tree { path, is_pipe }, sink);
            }
            Request::Create(name) if header.command == OPEN_ANDX => {
                state.open(self.file(4)?, name, sink)
            }
            Request::Create(name) => {
                let file = self.file(5)?;
                describe(id, sink, |record| {
                    record::created(record, *words, 11, 47);
                    record.set("fuid", fuid(Version::Smb1, Some(file)));
                });
                state.open(file, name, sink);
            }
            Request::Read(file, offset) => {
                let block = Block {
                    file,
                    offset: Some(offset),
                    at: words.u16(12)?,
                    len: words.u16(14)? << 16 | words.u16(10)?,
                };
                state.data(header, self.message, block, sink);
            }
            Request::Transact(file) => {
                // One without words asks for the rest of the request.
                let mut is_last = false;
                if !words.0.is_empty() {
                    let (block, total, before) =
                        (self.pipe_block(file, 12)?, words.u16(2)?, words.u16(16)?);
                    state.data(header, self.message, block, sink);
                    is_last = before + block.len >= total;
                }
                if !is_last {
                    state.expect(header, id, Request::Transact(file), sink);
                }
            }
            Request::Close(file) => state.close(file, ToClient, sink),
            Request::Other => {}
        }
        Some(())
    }

    fn negotiated(
        &self,
        id: TransactionId,
        list: &[u8],
        state: &mut State,
        sink: &mut Sink<'_>,
    ) -> Option<()> {
        state.dialect = dialects(list).nth(self.words.u16(0)?).map(|chosen| {
            match chosen == USUAL_DIALECT.as_bytes() {
                true => Value::from(USUAL_DIALECT),
                false => Value::from(&chosen[..chosen.len().min(MAX_DIALECT)]),
            }
        });
        describe(id, sink, |record| {
            if let Some(dialect) = &state.dialect {
                record.set("dialect", dialect.clone());
            }
            if let Some(server) = self.message.start.array(self.bytes_at) {
                record.set("server_guid", guid(server));
            }
        });
        if state.dialect.is_none() {
            report(ToServer, Event::SmbMalformedDialects, sink);
        }
        Some(())
    }
}
