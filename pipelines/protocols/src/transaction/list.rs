//! A connection's transactions, oldest first.

use weir_stream::Direction;

use super::{Half, Transaction};
use crate::{AppProto, EveFormat, Event, FileSettings};

/// A transaction with this many newer ones after it is finished as it stands.
const MAX_OPEN: usize = 128;
const MAX_SPARE: usize = 256;

#[allow(
    clippy::vec_box,
    reason = "transactions are large, and move to and from the pool"
)]
pub(crate) type List = Vec<Box<Transaction>>;

/// Released transactions, whose allocations the next ones use.
#[derive(Debug, Default)]
pub(crate) struct Pool(List);

impl Pool {
    pub(crate) fn recycle(&mut self, mut transaction: Box<Transaction>) {
        if self.0.len() < MAX_SPARE {
            transaction.halves.iter_mut().for_each(Half::reset);
            self.0.push(transaction);
        }
    }
}

/// The list as a parser sees it. A parser remembers transactions by id, because they may be finished
/// and released behind its back.
#[derive(Debug)]
pub(crate) struct Transactions<'a> {
    pub(crate) list: &'a mut List,
    pub(crate) next_id: &'a mut u32,
    pub(crate) pool: &'a mut Pool,
    pub(crate) protocol: AppProto,
    pub(crate) format: EveFormat,
    pub(crate) files: &'a FileSettings,
}

impl Transactions<'_> {
    /// Begins a transaction that will have both directions.
    pub(crate) fn begin(&mut self) -> &mut Transaction {
        if let Some(index) = self.list.len().checked_sub(MAX_OPEN) {
            self.list[index].finish();
        }
        let (id, protocol, format) = (*self.next_id, self.protocol, self.format);
        *self.next_id = id.wrapping_add(1);
        let fresh = || {
            Box::new(Transaction {
                id,
                protocol,
                format,
                halves: Default::default(),
            })
        };
        let mut transaction = self.pool.0.pop().unwrap_or_else(fresh);
        (transaction.id, transaction.protocol, transaction.format) = (id, protocol, format);
        let [request, response] = &mut transaction.halves;
        [request.depth, response.depth] = self.files.depths(protocol);
        let index = self.list.len();
        self.list.push(transaction);
        &mut self.list[index]
    }

    /// Begins a transaction that has only `direction`.
    pub(crate) fn begin_one_way(&mut self, direction: Direction) -> &mut Transaction {
        let transaction = self.begin();
        transaction.end(direction.opposite());
        transaction
    }

    /// Makes the connection, and the transactions that it has, a special case of what they were.
    pub(crate) fn become_protocol(&mut self, protocol: AppProto) {
        let old = std::mem::replace(&mut self.protocol, protocol);
        if old != protocol {
            let own = self.list.iter_mut().filter(|it| it.protocol == old);
            own.for_each(|transaction| transaction.protocol = protocol);
        }
    }

    /// Whether the next transaction will cut an open one short.
    pub(crate) fn is_full(&self) -> bool {
        let oldest = self.list.len().checked_sub(MAX_OPEN);
        oldest.is_some_and(|index| !self.list[index].is_complete())
    }

    /// Makes a transaction of nothing but `event`.
    pub(crate) fn report(&mut self, direction: Direction, event: Event) {
        let half = self.begin_one_way(direction).update(direction);
        half.raise(event);
        half.complete();
    }

    /// The oldest transaction that is open in `direction`, and has `key` as its `detail` there.
    pub(crate) fn awaiting(&self, direction: Direction, key: u64) -> Option<TransactionId> {
        self.find(|it| !it.half(direction).has_ended() && it.half(direction).detail == key)
    }

    /// The index of the oldest transaction that may still be open.
    fn first_open(&self) -> usize {
        self.list.len().saturating_sub(MAX_OPEN)
    }

    /// The oldest open transaction that `test` accepts.
    pub(crate) fn find(&self, test: impl Fn(&Transaction) -> bool) -> Option<TransactionId> {
        let open = &self.list[self.first_open()..];
        open.iter()
            .find(|transaction| test(transaction))
            .map(|found| found.key())
    }

    fn position(&self, id: TransactionId, direction: Direction) -> Option<usize> {
        let first = self.first_open();
        let index = first
            + self.list[first..]
                .iter()
                .rposition(|t| Some(t.id) == id.0)?;
        (!self.list[index].half(direction).has_ended()).then_some(index)
    }

    /// A transaction, if it can still be added to in `direction`.
    pub(crate) fn get(
        &mut self,
        id: TransactionId,
        direction: Direction,
    ) -> Option<&mut Transaction> {
        let index = self.position(id, direction)?;
        Some(&mut self.list[index])
    }

    /// The same, or else a new one-way transaction in its place, so that no bytes go uninspected.
    pub(crate) fn get_or_begin(
        &mut self,
        id: &mut TransactionId,
        direction: Direction,
    ) -> &mut Transaction {
        let transaction = match self.position(*id, direction) {
            Some(index) => &mut self.list[index],
            None => self.begin_one_way(direction),
        };
        *id = transaction.key();
        transaction
    }

    /// Ends one direction of a transaction, and forgets it.
    pub(crate) fn end(&mut self, id: &mut TransactionId, direction: Direction) {
        if let Some(transaction) = self.get(std::mem::take(id), direction) {
            transaction.end(direction);
        }
    }
}

/// How a parser remembers a transaction. The default is none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct TransactionId(Option<u32>);

impl TransactionId {
    /// As [`Transaction::id`] gives it.
    pub(crate) fn number(self) -> Option<u64> {
        self.0.map(u64::from)
    }
}

impl Transaction {
    pub(crate) fn key(&self) -> TransactionId {
        TransactionId(Some(self.id))
    }
}
