//! What is read from one open file, or written to it, put in order without being held.
//!
//! Bytes that continue the file go straight to its transaction. Those that come early wait in a bounded
//! queue, if the whole file is wanted for its size, its hashes or the store. Any others are inspected
//! apart, as a file of their own that has no record, so that no order of writes hides bytes from rules.

use weir_stream::Direction::{self, ToClient, ToServer};

use super::header::{FileId, Header, Version};
use super::record;
use super::settings::limits;
use super::status::Status;
use crate::app_layer::file::Reorder;
use crate::messages::{report, transact};
use crate::parser::Sink;
use crate::transaction::{Files, Half, TransactionId};
use crate::{Buffer, BufferSet, Event, Limit, Progress};

/// Consecutive bytes of a file, in one transaction.
#[derive(Debug)]
struct Run {
    transaction: TransactionId,
    /// The offset that continues it.
    next: u64,
    /// No more of it is of use.
    is_full: bool,
}

impl Run {
    fn new(transaction: TransactionId, next: u64) -> Self {
        Self {
            transaction,
            next,
            is_full: false,
        }
    }

    /// Has `add` pass on `len` bytes. Returns false if the transaction has been cut short.
    fn extend(
        &mut self,
        direction: Direction,
        len: usize,
        sink: &mut Sink<'_>,
        add: impl FnOnce(&mut Half),
    ) -> bool {
        if !self.is_full {
            let Some(transaction) = sink.transactions.get(self.transaction, direction) else {
                return false;
            };
            // A record waits for the file to be closed. Rules need not.
            let is_recorded = record::of(transaction).is_some();
            let half = transaction.update(direction);
            add(half);
            self.is_full = !half.takes_more();
            if self.is_full && !is_recorded {
                half.complete();
            }
        }
        self.next = self.next.saturating_add(len as u64);
        true
    }
}

#[derive(Debug)]
pub(super) struct Transfer {
    pub(super) file: FileId,
    /// The status of the close, or of the read past the end, that says that no more will come.
    pub(super) ended_with: Option<Status>,
    version: Version,
    direction: Direction,
    name: Option<Vec<u8>>,
    /// The lowest offset that `in_order` has.
    start: u64,
    /// The offset after the furthest byte that was announced.
    end: u64,
    in_order: Run,
    apart: Option<Run>,
    /// None if early bytes do not wait.
    queue: Option<Reorder>,
    /// How many blocks have joined the queue since it was empty.
    queued_blocks: u64,
    /// The offset from which the arriving block goes to `in_order`, if any of it does.
    accepted_from: Option<u64>,
}

impl Transfer {
    /// Starts a file in `transaction`, whose first bytes will be those at `offset`.
    pub(super) fn new(
        file: FileId,
        header: &Header,
        name: Option<Vec<u8>>,
        transaction: TransactionId,
        offset: u64,
        sink: &mut Sink<'_>,
    ) -> Self {
        let queue = Files::are_followed(sink.wanted).then(|| Reorder::new(0));
        let start = queue.as_ref().map_or(offset, Reorder::next);
        let transfer = Self {
            file,
            ended_with: None,
            version: header.version,
            direction: header.direction,
            name,
            start,
            end: start,
            in_order: Run::new(transaction, start),
            apart: None,
            queue,
            queued_blocks: 0,
            accepted_from: None,
        };
        transfer.expect_file(transaction, sink.wanted, sink);
        transfer
    }

    fn expect_file(&self, id: TransactionId, wanted: BufferSet, sink: &mut Sink<'_>) {
        if let Some(transaction) = sink.transactions.get(id, self.direction) {
            let half = transaction.update(self.direction);
            half.depth = sink.config.smb.file_depth.unwrap_or(half.depth);
            half.expect_file(self.name.as_deref(), wanted);
            half.advance(Progress::Described);
        }
    }

    pub(super) fn queued(&self) -> usize {
        self.queue.as_ref().map_or(0, Reorder::held)
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.queued() + self.name.as_ref().map_or(0, Vec::capacity)
    }

    /// Decides where a block goes, given how many bytes all files of this direction have `queued`.
    /// Returns what is odd about it.
    pub(super) fn announce(
        &mut self,
        offset: u64,
        len: usize,
        queued: usize,
        sink: &Sink<'_>,
    ) -> Option<Event> {
        let (next, end) = (self.in_order.next, offset.saturating_add(len as u64));
        let from = offset.max(next);
        self.end = self.end.max(end);
        let refusal = self.refusal(from, end.saturating_sub(from) as usize, queued, sink);
        let is_accepted = refusal.is_none() && (from == next || self.queue.is_some());
        self.accepted_from = Some(from).filter(|_| is_accepted);
        if self.queued() == 0 {
            self.queued_blocks = 0;
        }
        self.queued_blocks += u64::from(is_accepted && from > next);
        let overlap = (offset < next && end > self.start).then_some(Event::SmbFileOverlap);
        overlap.or(refusal)
    }

    pub(super) fn raise(&self, event: Event, sink: &mut Sink<'_>) {
        match sink
            .transactions
            .get(self.in_order.transaction, self.direction)
        {
            Some(transaction) => transaction.update(self.direction).raise(event),
            None => report(self.direction, event, sink),
        }
    }

    /// Why the queue, if there is one, cannot take a block.
    fn refusal(&self, offset: u64, len: usize, queued: usize, sink: &Sink<'_>) -> Option<Event> {
        let (queue, limits) = (self.queue.as_ref()?, limits(sink.config, self.direction));
        let (too_large, too_many) = match self.direction {
            ToServer => (
                Event::SmbWriteQueueSizeExceeded,
                Event::SmbWriteQueueCountExceeded,
            ),
            ToClient => (
                Event::SmbReadQueueSizeExceeded,
                Event::SmbReadQueueCountExceeded,
            ),
        };
        let is_early = offset > queue.next();
        if is_early && (queued + len) as u64 > limits.queue_size {
            Some(too_large)
        } else if is_early && queue.held() > 0 && self.queued_blocks >= limits.queue_count {
            Some(too_many)
        } else {
            (!queue.accepts(offset, len)).then_some(Event::SmbFileOverlap)
        }
    }

    /// How many of the `len` bytes at `offset` do not go to `in_order`.
    fn misplaced(&self, offset: u64, len: usize) -> usize {
        let before = |from: u64| from.saturating_sub(offset).min(len as u64) as usize;
        self.accepted_from.map_or(len, before)
    }

    /// Takes the next bytes of that block, which are those at `offset`.
    pub(super) fn append(&mut self, offset: u64, bytes: &[u8], sink: &mut Sink<'_>) {
        let (misplaced, accepted) = bytes.split_at(self.misplaced(offset, bytes.len()));
        self.inspect_apart(offset, misplaced, sink);
        let offset = offset.saturating_add(misplaced.len() as u64);
        let is_taken = self.extend(accepted.len(), sink, |queue, half| match queue {
            Some(queue) => queue.add(offset, accepted, half),
            None => half.append(accepted),
        });
        if !is_taken {
            self.inspect_apart(offset, accepted, sink);
        }
    }

    /// Takes note that `len` bytes of it are missing.
    pub(super) fn skip(&mut self, offset: u64, len: usize, sink: &mut Sink<'_>) {
        let misplaced = self.misplaced(offset, len);
        let (offset, len) = (offset.saturating_add(misplaced as u64), len - misplaced);
        self.extend(len, sink, |queue, half| {
            if let Some(queue) = queue {
                queue.skip(offset, len as u64, half);
            }
        });
    }

    /// Has `add` pass `len` bytes to `in_order`. Returns false if its transaction has been cut short.
    fn extend(
        &mut self,
        len: usize,
        sink: &mut Sink<'_>,
        add: impl FnOnce(Option<&mut Reorder>, &mut Half),
    ) -> bool {
        let queue = self.queue.as_mut();
        if len > 0 && !(self.in_order).extend(self.direction, len, sink, |half| add(queue, half)) {
            self.give_up_queue(sink);
            return false;
        }
        self.in_order.next = self
            .queue
            .as_ref()
            .map_or(self.in_order.next, Reorder::next);
        true
    }

    fn give_up_queue(&mut self, sink: &mut Sink<'_>) {
        if self.queue.take().is_some_and(|queue| queue.held() > 0) {
            transact(self.direction, sink, |half| half.reach(Limit::Body));
        }
    }

    fn inspect_apart(&mut self, offset: u64, bytes: &[u8], sink: &mut Sink<'_>) {
        if bytes.is_empty() || !sink.wanted.contains(Buffer::FileData) {
            return;
        }
        let (direction, add) = (self.direction, |half: &mut Half| half.append(bytes));
        if let Some(run) = &mut self.apart {
            if run.next == offset && run.extend(direction, bytes.len(), sink, add) {
                return;
            }
            sink.transactions.end(&mut run.transaction, direction);
        }
        let id = sink.transactions.begin_one_way(direction).key();
        let inspected = BufferSet::from_iter([Buffer::FileName, Buffer::FileData]);
        self.expect_file(id, sink.wanted.intersection(inspected), sink);
        let run = self.apart.insert(Run::new(id, offset));
        run.extend(direction, bytes.len(), sink, add);
    }

    /// The file is whole only if its end was seen, and nothing that was announced is left out.
    pub(super) fn end(mut self, sink: &mut Sink<'_>) {
        if let Some(run) = &mut self.apart {
            sink.transactions.end(&mut run.transaction, self.direction);
        }
        let Some(transaction) = sink
            .transactions
            .get(self.in_order.transaction, self.direction)
        else {
            return self.give_up_queue(sink);
        };
        if let Some(queue) = &mut self.queue {
            queue.flush(transaction.update(self.direction));
        }
        if let (Version::Smb2, Some(status), Some(record)) =
            (self.version, self.ended_with, record::of(transaction))
        {
            status.describe(record);
        }
        match self.ended_with.is_some() && self.in_order.next >= self.end {
            true => transaction.end(self.direction),
            false => transaction.finish(),
        }
    }
}
