//! What every version of SMB comes to: requests that await replies, and open files.

use std::collections::VecDeque;

use weir_stream::Direction::{self, ToServer};

use crate::app_layer::dcerpc::{Dcerpc, starts_pdu};
use crate::parser::{Parser, Sink};
use crate::recent::remember;
use crate::transaction::TransactionId;
use crate::{Buffer, Progress};

/// The most requests, files and pipe trees that are remembered, of each. The oldest make way.
const MAX_REMEMBERED: usize = 64;

pub(super) type FileId = u128;

/// What a reply needs from its request.
#[derive(Debug)]
pub(super) enum Request {
    ConnectTree(Vec<u8>),
    Create(Vec<u8>),
    Read(FileId, u64),
}

#[derive(Debug, Default)]
struct File {
    id: FileId,
    name: Option<Vec<u8>>,
    /// It is a pipe that carries remote procedure calls.
    rpc: Option<Box<Dcerpc>>,
    /// By direction: the transaction that holds its bytes, and the offset that continues them.
    transfers: [Option<(TransactionId, u64)>; 2],
}

#[derive(Debug, Default)]
pub(super) struct State {
    requests: VecDeque<(u64, Request)>,
    files: VecDeque<File>,
    pipe_trees: VecDeque<usize>,
}

impl File {
    fn close(self, sink: &mut Sink<'_>) {
        for (direction, transfer) in Direction::BOTH.into_iter().zip(self.transfers) {
            sink.transactions
                .end(&mut transfer.unwrap_or_default().0, direction);
        }
    }
}

impl State {
    pub(super) fn heap_bytes(&self) -> usize {
        let requests = self.requests.iter().map(|(_, request)| match request {
            Request::ConnectTree(name) | Request::Create(name) => name.capacity(),
            Request::Read(..) => 0,
        });
        let files = self.files.iter().map(|file| {
            let rpc = file
                .rpc
                .as_ref()
                .map_or(0, |rpc| size_of::<Dcerpc>() + rpc.heap_bytes());
            rpc + file.name.as_ref().map_or(0, Vec::capacity)
        });
        requests.chain(files).sum::<usize>()
            + self.requests.capacity() * size_of::<(u64, Request)>()
            + self.files.capacity() * size_of::<File>()
    }

    pub(super) fn ask(&mut self, message_id: u64, request: Request) {
        remember(&mut self.requests, (message_id, request), MAX_REMEMBERED);
    }

    /// The request that a reply answers, unless it failed. Even a refused attempt on a share is told.
    pub(super) fn answer(
        &mut self,
        message_id: u64,
        failed: bool,
        sink: &mut Sink<'_>,
    ) -> Option<Request> {
        let index = self.requests.iter().position(|(id, _)| *id == message_id)?;
        match self.requests.remove(index)?.1 {
            request if !failed => return Some(request),
            Request::ConnectTree(path) => self.connect_tree(0, &path, false, sink),
            _ => {}
        }
        None
    }

    pub(super) fn connect_tree(
        &mut self,
        tree: usize,
        path: &[u8],
        is_pipe: bool,
        sink: &mut Sink<'_>,
    ) {
        if is_pipe {
            remember(&mut self.pipe_trees, tree, MAX_REMEMBERED);
        }
        let half = sink.transactions.begin_one_way(ToServer).update(ToServer);
        half.put(
            if is_pipe {
                Buffer::SmbNamedPipe
            } else {
                Buffer::SmbShare
            },
            path,
        );
        half.complete();
    }

    pub(super) fn open(&mut self, id: FileId, name: Option<Vec<u8>>, sink: &mut Sink<'_>) {
        self.close(id, sink);
        if let Some(oldest) = remember(
            &mut self.files,
            File {
                id,
                name,
                ..File::default()
            },
            MAX_REMEMBERED,
        ) {
            oldest.close(sink);
        }
    }

    pub(super) fn close(&mut self, id: FileId, sink: &mut Sink<'_>) {
        let index = self.files.iter().position(|file| file.id == id);
        if let Some(file) = index.and_then(|index| self.files.remove(index)) {
            file.close(sink);
        }
    }

    /// Bytes that were written to a file or read from it. Those that do not follow the last are
    /// inspected as a file of their own.
    pub(super) fn transfer(
        &mut self,
        tree: usize,
        (id, offset): (FileId, u64),
        direction: Direction,
        bytes: &[u8],
        sink: &mut Sink<'_>,
    ) {
        if bytes.is_empty() {
            return;
        }
        if !self.files.iter().any(|file| file.id == id) {
            self.open(id, None, sink);
        }
        let Some(file) = self.files.iter_mut().find(|file| file.id == id) else {
            return;
        };
        let is_pipe = self.pipe_trees.contains(&tree);
        let wanted = [Buffer::DceInterface, Buffer::DceOpnum, Buffer::DceStubData]
            .into_iter()
            .any(|buffer| sink.wanted.contains(buffer));
        if wanted && file.rpc.is_none() && (is_pipe || starts_pdu(bytes)) {
            file.rpc = Some(Box::default());
        }
        if let Some(rpc) = &mut file.rpc {
            // It waits out whatever it cannot read, and never stops.
            let _ = rpc.read(direction, bytes, sink);
        }
        if is_pipe {
            return;
        }
        let transfer = &mut file.transfers[direction.index()];
        let transaction = match *transfer {
            Some((transaction, next)) if next == offset => transaction,
            _ => {
                sink.transactions
                    .end(&mut transfer.unwrap_or_default().0, direction);
                let transaction = sink.transactions.begin_one_way(direction);
                let half = transaction.update(direction);
                half.expect_file(file.name.as_deref(), sink.wanted);
                half.advance(Progress::Described);
                transaction.key()
            }
        };
        *transfer = Some((transaction, offset.wrapping_add(bytes.len() as u64)));
        if let Some(transaction) = sink.transactions.get(transaction, direction) {
            let half = transaction.update(direction);
            half.append(bytes);
            if !half.takes_more() {
                half.complete();
            }
        }
    }
}
