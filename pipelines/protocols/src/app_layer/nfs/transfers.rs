//! The files that are being read or written. A transfer is one stretch of a file, and one transaction.

use std::collections::VecDeque;

use weir_stream::Direction::{self, ToClient, ToServer};

use super::arguments::Target;
use super::record;
use crate::Progress;
use crate::app_layer::file::Reorder;
use crate::json::Object;
use crate::parser::Sink;
use crate::transaction::{Half, TransactionId};

/// The most transfers in one direction.
const MAX_TRANSFERS: usize = 32;
/// How many early bytes they may hold together, and how early those may be.
const MAX_HELD: usize = 4 << 20;

/// The data of one call or reply.
#[derive(Clone, Copy, Debug)]
pub(super) struct Chunk {
    pub(super) offset: u64,
    pub(super) len: usize,
    /// The transfer ends with it.
    pub(super) is_last: bool,
}

#[derive(Debug)]
pub(super) struct Transfer {
    target: Target,
    direction: Direction,
    pub(super) transaction: TransactionId,
    start: u64,
    /// Once its last chunk is known.
    end: Option<u64>,
    reorder: Reorder,
    /// While a chunk is under way, the offset of its next byte.
    position: Option<u64>,
    chunks: u64,
    pub(super) last_xid: u32,
}

impl Transfer {
    pub(super) fn new(
        target: Target,
        direction: Direction,
        transaction: TransactionId,
        start: u64,
    ) -> Self {
        Self {
            target,
            direction,
            transaction,
            start,
            end: None,
            reorder: Reorder::new(start),
            position: None,
            chunks: 0,
            last_xid: 0,
        }
    }

    /// The offset of the first byte that it lacks.
    pub(super) fn next(&self) -> u64 {
        self.reorder.next()
    }

    fn half<'s>(&self, sink: &'s mut Sink<'_>) -> Option<&'s mut Half> {
        let transaction = sink.transactions.get(self.transaction, self.direction)?;
        Some(transaction.update(self.direction))
    }

    pub(super) fn begin_chunk(&mut self, chunk: Chunk, xid: u32, name: &[u8], sink: &mut Sink<'_>) {
        let wanted = sink.wanted;
        if let Some(half) = self.half(sink).filter(|_| self.chunks == 0) {
            half.expect_file(Some(name).filter(|name| !name.is_empty()), wanted);
            half.advance(Progress::Described);
        }
        if chunk.is_last {
            self.end = Some(chunk.offset.saturating_add(chunk.len as u64));
        }
        (self.position, self.last_xid) = (Some(chunk.offset), xid);
        self.chunks += 1;
    }

    pub(super) fn add(&mut self, bytes: &[u8], sink: &mut Sink<'_>) {
        if let (Some(offset), Some(half)) = (self.position, self.half(sink)) {
            self.reorder.add(offset, bytes, half);
            self.position = Some(offset.saturating_add(bytes.len() as u64));
        }
    }

    pub(super) fn skip(&mut self, len: u64, sink: &mut Sink<'_>) {
        if let (Some(offset), Some(half)) = (self.position, self.half(sink)) {
            self.reorder.skip(offset, len, half);
            self.position = Some(offset.saturating_add(len));
        }
    }

    /// Ends the chunk, and says whether the transfer has reached its end.
    pub(super) fn end_chunk(&mut self) -> bool {
        self.position = None;
        self.has_reached_end()
    }

    fn has_reached_end(&self) -> bool {
        self.end.is_some_and(|end| self.next() >= end)
    }

    /// Ends its file. What is written is whole wherever the writer stops, unless it `is_cut`.
    pub(super) fn close(mut self, is_cut: bool, sink: &mut Sink<'_>) {
        let Some(transaction) = sink.transactions.get(self.transaction, self.direction) else {
            return;
        };
        let is_at_end = self.direction == ToServer || self.has_reached_end();
        let is_whole = is_at_end && !is_cut && self.position.is_none();
        if self.chunks > 0 {
            let half = transaction.update(self.direction);
            self.reorder.flush(half);
            if let Some(file) = half.files.as_mut().and_then(|files| files.current()) {
                file.range = (self.start > 0).then(|| (self.start, self.next() - 1));
            }
            if !is_whole {
                half.truncate_file();
            }
            half.close_body();
        }
        let name = if self.direction == ToClient {
            "read"
        } else {
            "write"
        };
        record::describe_transfer(transaction, name, || {
            let ends = Object::with_capacity(4)
                .with("first", self.start == 0)
                .with("last", is_whole);
            ends.with("last_xid", self.last_xid)
                .with("chunks", self.chunks)
        });
    }
}

/// Those of one direction, oldest first. A file has at most one.
#[derive(Debug, Default)]
pub(super) struct Transfers(VecDeque<Transfer>);

impl Transfers {
    pub(super) fn get(&mut self, target: &Target) -> Option<&mut Transfer> {
        self.0.iter_mut().find(|it| it.target == *target)
    }

    /// The one whose chunk is under way.
    pub(super) fn current(&mut self) -> Option<&mut Transfer> {
        self.0.iter_mut().find(|it| it.position.is_some())
    }

    /// Whether `chunk` belongs to the transfer of `target`. An early one does if the bytes from that
    /// transfer's next offset `are_expected`.
    pub(super) fn is_continued(
        &self,
        target: &Target,
        chunk: Chunk,
        are_expected: impl FnOnce(u64) -> bool,
    ) -> bool {
        let Some(transfer) = self.0.iter().find(|it| it.target == *target) else {
            return false;
        };
        let can_wait = || {
            let held: usize = self.0.iter().map(|it| it.reorder.held()).sum();
            held + chunk.len <= MAX_HELD && chunk.offset - transfer.next() <= MAX_HELD as u64
        };
        transfer.reorder.accepts(chunk.offset, chunk.len)
            && (chunk.offset == transfer.next() || can_wait() && are_expected(transfer.next()))
    }

    /// Adds one, and returns the oldest if that has to make way.
    pub(super) fn insert(&mut self, transfer: Transfer) -> Option<Transfer> {
        let is_full = self.0.len() >= MAX_TRANSFERS;
        let oldest = self.remove(|it| is_full && it.position.is_none());
        self.0.push_back(transfer);
        oldest
    }

    /// Removes the transfer of `target`, unless it is in the middle of a chunk.
    pub(super) fn remove_idle(&mut self, target: &Target) -> Option<Transfer> {
        self.remove(|it| it.target == *target && it.position.is_none())
    }

    pub(super) fn remove(&mut self, test: impl Fn(&Transfer) -> bool) -> Option<Transfer> {
        self.0.remove(self.0.iter().position(test)?)
    }

    pub(super) fn heap_bytes(&self) -> usize {
        let held = self
            .0
            .iter()
            .map(|it| it.target.heap_bytes() + it.reorder.held());
        held.sum::<usize>() + self.0.capacity() * size_of::<Transfer>()
    }
}
