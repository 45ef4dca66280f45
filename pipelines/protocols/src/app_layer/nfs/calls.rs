//! Makes transactions of calls and their replies, in any version.
//!
//! A transaction is complete when the last of its calls has been answered, so that its record and its
//! file's have the server's status.

use std::collections::VecDeque;

use weir_stream::Direction::{self, ToClient, ToServer};

use super::arguments::{Action, Arguments, Results, Target};
use super::file_names::FileNames;
use super::record;
use super::rpc::{CallHeader, Outcome};
use super::transfers::{Chunk, Transfer, Transfers};
use crate::parser::Sink;
use crate::recent::remember;
use crate::transaction::TransactionId;
use crate::{Buffer, Event, Progress};

/// The most calls that wait for a reply. The oldest makes way.
const MAX_CALLS: usize = 256;
/// Clients write whole pages, except at the end of a file.
const PAGE: usize = 4096;

/// A call that waits for its reply. In version 4, each operation that is followed is one.
#[derive(Debug)]
pub(super) struct Call {
    pub(super) header: CallHeader,
    pub(super) action: Action,
    target: Target,
    /// None for a read, whose transfer is not known until its data come.
    transaction: TransactionId,
    /// Its reply completes that transaction.
    is_last: bool,
}

#[derive(Debug, Default)]
pub(super) struct Calls {
    waiting: VecDeque<Call>,
    /// By the direction of their data.
    transfers: [Transfers; 2],
    names: FileNames,
}

/// Whether anybody reads the names of handles.
pub(super) fn are_names_wanted(sink: &Sink<'_>) -> bool {
    record::is_recorded(sink) || sink.wanted.contains(Buffer::FileName)
}

fn complete(id: TransactionId, sink: &mut Sink<'_>) {
    if let Some(transaction) = sink.transactions.get(id, ToClient) {
        Direction::BOTH
            .into_iter()
            .for_each(|direction| transaction.end(direction));
    }
}

impl Calls {
    pub(super) fn heap_bytes(&self) -> usize {
        let of = |call: &Call| {
            let user = call.header.user.as_ref();
            call.target.heap_bytes() + user.map_or(0, |user| user.machine_name.capacity())
        };
        self.waiting.iter().map(of).sum::<usize>()
            + self.waiting.capacity() * size_of::<Call>()
            + self
                .transfers
                .iter()
                .map(Transfers::heap_bytes)
                .sum::<usize>()
            + self.names.heap_bytes()
    }

    /// The first call that waits for the reply with this `xid`.
    pub(super) fn awaiting(&self, xid: u32) -> Option<&Call> {
        self.waiting.iter().find(|call| call.header.xid == xid)
    }

    pub(super) fn name(&mut self, file: Target) {
        self.names.insert(file);
    }

    pub(super) fn call(
        &mut self,
        header: CallHeader,
        arguments: Arguments<'_>,
        sink: &mut Sink<'_>,
    ) {
        let (target, none) = (&arguments.target, TransactionId::default());
        let (transaction, is_last) = match arguments.action {
            Action::GetHandle => (none, false),
            Action::Read { offset } => {
                if self.transfers[ToClient.index()].get(target).is_none() {
                    self.open(ToClient, offset, &header, &arguments, sink);
                }
                (none, false)
            }
            Action::Write {
                offset,
                len,
                is_stable,
            } => {
                let chunk = Chunk {
                    offset,
                    len,
                    is_last: is_stable && len % PAGE != 0,
                };
                (
                    self.begin_chunk(ToServer, chunk, &header, &arguments, sink),
                    false,
                )
            }
            Action::Commit | Action::Close => {
                if arguments.action == Action::Close {
                    self.close_idle(ToClient, target, sink);
                }
                let Some(transaction) = self.commit(&header, target, sink) else {
                    return;
                };
                (transaction, true)
            }
            _ => (self.begin(&header, &arguments, sink), true),
        };
        let Arguments { target, action, .. } = arguments;
        let call = Call {
            header,
            action,
            target,
            transaction,
            is_last,
        };
        if let Some(oldest) = remember(&mut self.waiting, call, MAX_CALLS).filter(|it| it.is_last) {
            complete(oldest.transaction, sink);
        }
    }

    fn begin(
        &self,
        header: &CallHeader,
        arguments: &Arguments<'_>,
        sink: &mut Sink<'_>,
    ) -> TransactionId {
        let (is_full, is_recorded) = (sink.transactions.is_full(), record::is_recorded(sink));
        let transaction = sink.transactions.begin();
        if is_recorded {
            record::describe_call(
                transaction,
                header,
                arguments,
                self.names.of(&arguments.target),
            );
        }
        let half = transaction.update(ToServer);
        half.raise_each([(is_full, Event::NfsTooManyTransactions)]);
        half.put_number(Buffer::NfsVersion, header.version);
        half.put_number(Buffer::NfsProcedure, header.procedure);
        match arguments.action {
            Action::Write { .. } => half.advance(Progress::Opened),
            _ => half.complete(),
        }
        transaction.key()
    }

    /// Ends the writing of `target`, if that is under way.
    fn commit(
        &mut self,
        header: &CallHeader,
        target: &Target,
        sink: &mut Sink<'_>,
    ) -> Option<TransactionId> {
        let mut transfer = self.transfers[ToServer.index()].remove_idle(target)?;
        let id = transfer.transaction;
        let half = sink.transactions.get(id, ToServer)?.update(ToServer);
        half.put_number(Buffer::NfsProcedure, header.procedure);
        transfer.last_xid = header.xid;
        transfer.close(false, sink);
        Some(id)
    }

    /// Answers the first call that waits for the reply with this `xid`.
    pub(super) fn answer(
        &mut self,
        xid: u32,
        outcome: Outcome,
        results: Results<'_>,
        sink: &mut Sink<'_>,
    ) {
        let index = self.waiting.iter().position(|call| call.header.xid == xid);
        let Some(mut call) = index.and_then(|index| self.waiting.remove(index)) else {
            return;
        };
        if let Action::Read { offset } = call.action {
            let arguments = Arguments::new(call.target, call.action);
            return self.answer_read(offset, &call.header, &arguments, (outcome, results), sink);
        }
        if let Some(transaction) = sink.transactions.get(call.transaction, ToClient) {
            record::describe_reply(transaction, outcome);
            if let (Action::Lookup, Results::Handle(handle)) = (call.action, results) {
                record::describe_handle(transaction, handle);
            }
        }
        if call.is_last {
            complete(call.transaction, sink);
        }
        if let (Results::Handle(handle), true) = (results, are_names_wanted(sink)) {
            call.target.handle = Target::new(handle, &[]).handle;
            self.names.insert(call.target);
        }
    }

    fn answer_read(
        &mut self,
        offset: u64,
        header: &CallHeader,
        arguments: &Arguments<'_>,
        (outcome, results): (Outcome, Results<'_>),
        sink: &mut Sink<'_>,
    ) {
        let transfer = self.transfers[ToClient.index()].get(&arguments.target);
        let id = match (results, transfer) {
            // A client that reads ahead asks for bytes beyond the end.
            (Results::Data { len: 0, .. }, Some(transfer)) if transfer.next() != offset => return,
            (Results::Data { len: 0, .. }, None) => return,
            (Results::Data { len, is_last }, _) => self.begin_chunk(
                ToClient,
                Chunk {
                    offset,
                    len,
                    is_last,
                },
                header,
                arguments,
                sink,
            ),
            (_, Some(transfer)) => {
                transfer.last_xid = header.xid;
                transfer.transaction
            }
            (_, None) => return,
        };
        if let Some(transaction) = sink.transactions.get(id, ToClient) {
            record::describe_reply(transaction, outcome);
        }
        self.close_idle(ToClient, &arguments.target, sink);
    }

    /// Opens a transfer in place of any that the file has.
    fn open(
        &mut self,
        direction: Direction,
        start: u64,
        header: &CallHeader,
        arguments: &Arguments<'_>,
        sink: &mut Sink<'_>,
    ) {
        self.close_idle(direction, &arguments.target, sink);
        let transaction = self.begin(header, arguments, sink);
        let mut transfer = Transfer::new(arguments.target.clone(), direction, transaction, start);
        transfer.last_xid = header.xid;
        if let Some(oldest) = self.transfers[direction.index()].insert(transfer) {
            self.close(oldest, false, sink);
        }
    }

    /// Finds the transfer that `chunk` continues, or opens one that starts with it.
    fn begin_chunk(
        &mut self,
        direction: Direction,
        chunk: Chunk,
        header: &CallHeader,
        arguments: &Arguments<'_>,
        sink: &mut Sink<'_>,
    ) -> TransactionId {
        let (target, transfers) = (&arguments.target, &mut self.transfers[direction.index()]);
        let are_expected = |offset| match arguments.action {
            Action::Write { is_stable, .. } => !is_stable,
            _ => (self.waiting.iter())
                .any(|it| it.action == Action::Read { offset } && it.target == *target),
        };
        let id = transfers.get(target).map(|transfer| transfer.transaction);
        let is_open = sink
            .transactions
            .get(id.unwrap_or_default(), direction)
            .is_some();
        if !is_open || !transfers.is_continued(target, chunk, are_expected) {
            self.open(direction, chunk.offset, header, arguments, sink);
        }
        let transfer = self.transfers[direction.index()].get(target);
        transfer.map_or_else(TransactionId::default, |transfer| {
            transfer.begin_chunk(chunk, header.xid, self.names.of(target), sink);
            transfer.transaction
        })
    }

    /// The transfer whose chunk is under way.
    pub(super) fn current(&mut self, direction: Direction) -> Option<&mut Transfer> {
        self.transfers[direction.index()].current()
    }

    /// Ends that chunk, and its transfer if the chunk was the last or `is_cut`.
    pub(super) fn end_chunk(&mut self, direction: Direction, is_cut: bool, sink: &mut Sink<'_>) {
        let transfers = &mut self.transfers[direction.index()];
        let Some(transfer) = transfers.current() else {
            return;
        };
        let (id, has_ended) = (transfer.transaction, transfer.end_chunk() || is_cut);
        if let Some(transfer) = transfers.remove(|it| has_ended && it.transaction == id) {
            self.close(transfer, is_cut, sink);
        }
    }

    /// Closes every transfer in `direction`.
    pub(super) fn close_all(&mut self, direction: Direction, are_cut: bool, sink: &mut Sink<'_>) {
        while let Some(transfer) = self.transfers[direction.index()].remove(|_| true) {
            self.close(transfer, are_cut, sink);
        }
    }

    fn close_idle(&mut self, direction: Direction, target: &Target, sink: &mut Sink<'_>) {
        if let Some(transfer) = self.transfers[direction.index()].remove_idle(target) {
            self.close(transfer, false, sink);
        }
    }

    fn close(&mut self, transfer: Transfer, is_cut: bool, sink: &mut Sink<'_>) {
        let id = transfer.transaction;
        transfer.close(is_cut, sink);
        match self.waiting.iter_mut().rfind(|call| call.transaction == id) {
            Some(call) => call.is_last = true,
            None => complete(id, sink),
        }
    }
}
