//! What every version of SMB comes to: requests that wait for responses, connected shares and open files.

use weir_stream::Direction::{self, ToClient, ToServer};

use super::data::OpenFiles;
use super::header::{ExchangeId, FileId, Header, NEGOTIATION};
use super::record::{self, describe};
use super::status::Status;
use super::table::Table;
use super::{SmbType, security};
use crate::json::Value;
use crate::messages::{report, transact};
use crate::parser::Sink;
use crate::transaction::TransactionId;
use crate::{Buffer, EveFormat, Event, Log, Progress, Transaction};

/// What a response needs from its request.
#[derive(Debug)]
pub(super) enum Request {
    /// With the list of dialects, if it is SMB 1's.
    Negotiate(Vec<u8>),
    ConnectTree(Vec<u8>),
    Create(Vec<u8>),
    Read(FileId, u64),
    /// A write to a pipe whose response is a read from it.
    Transact(FileId),
    Close(FileId),
    Other,
}

#[derive(Debug)]
pub(super) struct Pending {
    pub(super) transaction: TransactionId,

    pub(super) request: Request,
}

#[derive(Debug)]
pub(super) struct Tree {
    pub(super) path: Vec<u8>,
    pub(super) is_pipe: bool,
}

#[derive(Debug, Default)]
pub(super) struct State {
    pub(super) dialect: Option<Value>,
    /// By direction: the most bytes of a file that the server allows in one message.
    pub(super) negotiated_sizes: [Option<u64>; 2],
    pub(super) pending: Table<ExchangeId, Pending>,
    pub(super) trees: Table<u32, Tree>,
    pub(super) names: Table<FileId, Vec<u8>>,
    pub(super) files: OpenFiles,
    /// The file of the latest response to a create.
    pub(super) last_opened: FileId,
    /// The latest tree connect, until rules are shown its path. Only the response tells a share from a pipe.
    untold_tree: Option<(TransactionId, Vec<u8>)>,
    has_overflowed: bool,
}

/// Whether every command is asked for, and not only those that have buffers of their own.
pub(super) fn wants_all(sink: &Sink<'_>) -> bool {
    sink.is_recorded(Log::Smb) || sink.wanted.contains(Buffer::SmbVersion) || sink.is_watched()
}

/// Notes that a message is part of a transaction, whose version is that of its first.
pub(super) fn join(transaction: &mut Transaction, header: &Header) {
    let other = transaction.half(header.direction.opposite());
    let version = other.integer(Buffer::SmbVersion);
    let half = transaction.update(header.direction);
    if half.get(Buffer::SmbVersion).is_none() {
        half.put_integer(Buffer::SmbVersion, version.unwrap_or(header.version as u64));
    }
}

/// Begins a transaction of both directions, and its record if that is asked for.
pub(super) fn begin<'s>(
    header: &Header,
    dialect: Option<&Value>,
    kind: SmbType,
    sink: &'s mut Sink<'_>,
) -> &'s mut Transaction {
    // A `fileinfo` record has the `smb` object too.
    let is_recorded = sink.is_recorded(Log::Smb)
        || kind == SmbType::File
            && sink.is_recorded(Log::Files)
            && sink.config.format == EveFormat::V8;
    let logged = sink.config.smb.logged.as_deref();
    let transaction = sink.transactions.begin();
    join(transaction, header);
    if is_recorded {
        record::begin(transaction, header, dialect, kind, logged);
    }
    transaction
}

impl State {
    pub(super) fn heap_bytes(&self) -> usize {
        self.pending.heap_bytes()
            + self.trees.heap_bytes()
            + self.names.heap_bytes()
            + self.files.heap_bytes()
            + self.untold_tree.as_ref().map_or(0, |it| it.1.capacity())
    }

    /// The name of an open file, for a record.
    pub(super) fn name(&self, file: FileId) -> &[u8] {
        (self.names.get(file)).map_or(record::UNKNOWN_NAME, Vec::as_slice)
    }

    /// Takes a request, and returns its transaction if one is asked for.
    pub(super) fn request(
        &mut self,
        header: &Header,
        kind: SmbType,
        request: Request,
        sink: &mut Sink<'_>,
    ) -> TransactionId {
        let mut id = TransactionId::default();
        if kind == SmbType::TreeConnect || wants_all(sink) {
            let transaction = begin(header, self.dialect.as_ref(), kind, sink);
            id = transaction.key();
            if let Request::ConnectTree(path) = &request {
                transaction.update(ToServer).advance(Progress::Described);
                describe(id, sink, |record| {
                    record.put("share", record::share(header.version, path))
                });
                self.assume_share(sink);
                self.untold_tree = Some((id, path.clone()));
            } else {
                transaction.end(ToServer);
            }
        }
        self.expect(header, id, request, sink);
        id
    }

    /// Takes a request that gets no response of its own.
    pub(super) fn notice(&self, header: &Header, sink: &mut Sink<'_>) {
        if wants_all(sink) {
            begin(header, self.dialect.as_ref(), SmbType::Generic, sink).finish();
        }
    }

    /// Takes a session setup, with its security blob.
    pub(super) fn log_on(
        &mut self,
        header: &Header,
        blob: &[u8],
        sink: &mut Sink<'_>,
    ) -> TransactionId {
        if !wants_all(sink) && !sink.wants_any(&[Buffer::SmbNtlmsspUser, Buffer::SmbNtlmsspDomain])
        {
            return TransactionId::default();
        }
        let transaction = begin(header, self.dialect.as_ref(), SmbType::SessionSetup, sink);
        security::read(blob, transaction.update(ToServer));
        transaction.end(ToServer);
        let id = transaction.key();
        self.expect(header, id, Request::Other, sink);
        id
    }

    /// Remembers a request until its response, if anything comes of that.
    pub(super) fn expect(
        &mut self,
        header: &Header,
        transaction: TransactionId,
        request: Request,
        sink: &mut Sink<'_>,
    ) {
        let heap_bytes = match &request {
            Request::Negotiate(text) | Request::ConnectTree(text) | Request::Create(text) => {
                text.capacity()
            }
            Request::Other if transaction == TransactionId::default() => return,
            _ => 0,
        };
        let (id, limit) = (header.exchange, sink.config.smb.max_requests);
        let is_repeated = self.pending.get(id).is_some();
        if is_repeated && id == NEGOTIATION {
            report(ToServer, Event::SmbDuplicateNegotiate, sink);
        }
        let pending = Pending {
            transaction,
            request,
        };
        if let Some(old) = self.pending.insert(id, pending, heap_bytes, limit) {
            self.give_up(old, sink);
        }
        // Where one direction is seen, the table stays full. That is told once.
        let is_full = self.pending.len() >= limit;
        if is_full && !std::mem::replace(&mut self.has_overflowed, true) {
            report(ToServer, Event::SmbTooManyTransactions, sink);
        }
    }

    /// Completes a transaction with the status of its response.
    pub(super) fn conclude(id: TransactionId, header: &Header, sink: &mut Sink<'_>) {
        if let Some(transaction) = sink.transactions.get(id, ToClient) {
            join(transaction, header);
            if let Some(record) = record::of(transaction) {
                header.status.describe(record);
            }
            transaction.finish();
        }
    }

    /// Takes a response that says that its request has failed.
    pub(super) fn fail(&mut self, pending: &Pending, header: &Header, sink: &mut Sink<'_>) {
        match pending.request {
            Request::Transact(file) => self.fail_call(file, header, sink),
            Request::Read(file, _) if header.status == Status::END_OF_FILE => {
                self.files.reach_end(file);
            }
            _ => self.wind_up(pending, sink),
        }
    }

    /// Does what is left to do for a request that is not known to have succeeded.
    fn wind_up(&mut self, pending: &Pending, sink: &mut Sink<'_>) {
        match &pending.request {
            Request::ConnectTree(_) if self.is_untold(pending.transaction) => {
                self.assume_share(sink)
            }
            &Request::Close(file) => self.close(file, ToClient, sink),
            _ => {}
        }
    }

    fn give_up(&mut self, pending: Pending, sink: &mut Sink<'_>) {
        self.wind_up(&pending, sink);
        if let Some(transaction) = sink.transactions.get(pending.transaction, ToClient) {
            transaction.finish();
        }
    }

    /// Takes note that no more responses will come.
    pub(super) fn give_up_all(&mut self, sink: &mut Sink<'_>) {
        while let Some(pending) = self.pending.pop() {
            self.give_up(pending, sink);
        }
    }

    fn is_untold(&self, id: TransactionId) -> bool {
        self.untold_tree.as_ref().is_some_and(|it| it.0 == id)
    }

    /// Takes the latest tree connect to be for a share, unless its response has said otherwise.
    pub(super) fn assume_share(&mut self, sink: &mut Sink<'_>) {
        if let Some((id, path)) = self.untold_tree.take() {
            tell_tree(id, &path, Buffer::SmbShare, sink);
        }
    }

    pub(super) fn connect_tree(
        &mut self,
        header: &Header,
        id: TransactionId,
        tree: Tree,
        sink: &mut Sink<'_>,
    ) {
        let is_untold = self.untold_tree.take_if(|it| it.0 == id).is_some();
        if tree.is_pipe {
            describe(id, sink, |record| record.rename("share", "named_pipe"));
            tell_tree(id, &tree.path, Buffer::SmbNamedPipe, sink);
        } else if is_untold {
            tell_tree(id, &tree.path, Buffer::SmbShare, sink);
        }
        let (heap_bytes, limit) = (tree.path.capacity(), sink.config.smb.max_trees);
        self.trees.insert(header.tree, tree, heap_bytes, limit);
    }

    /// Takes note that an id now stands for the file of this name.
    pub(super) fn open(&mut self, file: FileId, name: Vec<u8>, sink: &mut Sink<'_>) {
        for direction in Direction::BOTH {
            self.close(file, direction, sink);
        }
        let (heap_bytes, limit) = (name.capacity(), sink.config.smb.max_names);
        self.names.insert(file, name, heap_bytes, limit);
    }
}

/// Shows rules the path of a tree connect, in a new transaction if its own has been cut short.
fn tell_tree(id: TransactionId, path: &[u8], buffer: Buffer, sink: &mut Sink<'_>) {
    match sink.transactions.get(id, ToServer) {
        Some(transaction) => transaction.update(ToServer).put(buffer, path),
        None => transact(ToServer, sink, |half| half.put(buffer, path)),
    }
}
