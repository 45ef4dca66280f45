//! The application layer of one connection.

mod detection;
mod dispatcher;
mod handover;
mod origin;
mod status;
mod unread;

use safe_arch::prefetch_t0;
use weir_measure::Cycles;
use weir_stream::{Chunk, Direction, Side};

pub use self::detection::{Detection, DetectionEvent, ProtocolChange, RECOGNITION_PATIENCE};
use self::dispatcher::Dispatcher;
pub use self::handover::Position;
pub use self::origin::Origin;
use self::status::{ParsingState, Status};
use crate::frames::FrameList;
use crate::transaction::Half;
use crate::{AppFrame, Parsers, Recognition, Transaction};

/// Rough costs of a chunk, of looking over an open transaction, of a byte, and of a short line.
const CHUNK_COST: u64 = 200;
const OPEN_TRANSACTION_COST: u64 = 40;
const BYTE_COST: u64 = 2;
const LINE_COST: u64 = 600;
/// Lines of this length are paid for by their bytes. Shorter ones may each be a message.
const ORDINARY_LINE: usize = 32;

#[derive(Debug, Default)]
struct Live<S> {
    dispatcher: Dispatcher,
    /// One for each transaction, in the same order.
    slots: Vec<S>,
}

/// A connection's protocol, parser and transactions, with the caller's state `S` beside each.
#[derive(Debug, Default)]
pub struct Session<S> {
    status: Status,
    live: Option<Box<Live<S>>>,
}

impl<S: Default> Session<S> {
    /// Reads the next bytes of a TCP connection.
    #[inline]
    pub fn stream(&mut self, parsers: &mut Parsers, mut origin: Origin<'_>, chunk: &Chunk<'_>) {
        if self.is_parsing() && (self.live.is_some() || !chunk.fin) {
            self.with_dispatcher(|dispatcher, status| {
                dispatcher.stream(status, parsers, &mut origin, chunk)
            });
        }
    }

    /// What recognition has found since this was last asked. Ask before [`Session::release`].
    #[inline]
    pub fn take_detection(&mut self) -> Detection {
        let live = self.live.as_deref_mut();
        live.map(|it| std::mem::take(&mut it.dispatcher.detector.found))
            .unwrap_or_default()
    }

    /// Reads the payload of a UDP datagram.
    #[inline]
    pub fn datagram(&mut self, parsers: &mut Parsers, mut origin: Origin<'_>, payload: &[u8]) {
        if self.is_parsing() && self.status.admits_datagram(parsers, &mut origin, payload) {
            let direction = origin.flow.direction(origin.side);
            self.with_dispatcher(|dispatcher, status| {
                dispatcher.datagram(status, parsers, origin.client_tuple(), direction, payload)
            });
        }
    }

    /// Completes every transaction as it stands, because the connection seems to have ended.
    ///
    /// A reset can be forged, so any bytes that do follow are parsed afresh.
    pub fn finish(&mut self, parsers: &mut Parsers) {
        if self.live.is_some() {
            self.with_dispatcher(|dispatcher, status| dispatcher.finish(status, parsers));
            while self.backlog() > Cycles::ZERO {
                self.catch_up();
            }
        }
    }

    fn with_dispatcher(&mut self, read: impl FnOnce(&mut Dispatcher, &mut Status)) {
        let live = self.live.get_or_insert_default();
        read(&mut live.dispatcher, &mut self.status);
        live.slots
            .resize_with(live.dispatcher.transactions.len(), S::default);
    }

    /// The connection's protocol.
    pub fn protocol(&self) -> Recognition {
        self.status.protocol
    }

    /// What `side`'s own first bytes say, if [that is asked](Parsers::compare_directions) and its
    /// protocol has a signature there. Otherwise it is the connection's protocol, once that is known.
    pub fn protocol_of(&self, side: Side) -> Recognition {
        self.status.senders[side.index()]
    }

    /// Whether a handshake has ended, and what follows is encrypted.
    pub fn is_encrypted(&self) -> bool {
        matches!(
            self.status.parsing,
            ParsingState::Encrypted | ParsingState::Framing
        )
    }

    /// Whether more bytes are of any use to it.
    pub fn is_parsing(&self) -> bool {
        self.status.is_parsing()
    }

    /// True once, after its parser has lost its place for good.
    #[inline]
    pub fn take_failure(&mut self) -> bool {
        let has_failed = self.status.parsing == ParsingState::Failed;
        if has_failed {
            self.status.parsing = ParsingState::Stopped;
        }
        has_failed
    }

    /// The transactions that have not been released, oldest first.
    #[inline]
    pub fn transactions(&self) -> impl DoubleEndedIterator<Item = &Transaction> {
        let list = self
            .live
            .as_deref()
            .map_or(&[][..], |live| &live.dispatcher.transactions);
        list.iter().map(|transaction| &**transaction)
    }

    /// The same, each with the caller's state.
    #[inline]
    pub fn transactions_mut(&mut self) -> impl Iterator<Item = (&Transaction, &mut S)> {
        let (list, slots) = match self.live.as_deref_mut() {
            Some(live) => (&live.dispatcher.transactions[..], &mut live.slots[..]),
            None => Default::default(),
        };
        list.iter().map(|transaction| &**transaction).zip(slots)
    }

    /// The frames that have not been released. Their order holds until more bytes are read.
    #[inline]
    pub fn frames(&self) -> impl Iterator<Item = &AppFrame> {
        self.frame_list().into_iter().flat_map(FrameList::iter)
    }

    /// Whether it has a list of frames, as it does only while some of its protocol's are wanted.
    #[inline]
    pub fn marks_frames(&self) -> bool {
        self.frame_list().is_some()
    }

    /// A direction in which frames were too many to keep, since the last release.
    #[inline]
    pub fn frames_overflowed(&self) -> Option<Direction> {
        self.frame_list()?.overflowed
    }

    #[inline]
    fn frame_list(&self) -> Option<&FrameList> {
        self.live.as_ref()?.dispatcher.frames.as_deref()
    }

    /// Has the files stored that the transaction at `place` has in `direction`, with those yet to come.
    pub fn store_files(&mut self, place: usize, direction: Direction) {
        let live = self.live.as_deref_mut();
        if let Some(transaction) = live.and_then(|it| it.dispatcher.transactions.get_mut(place)) {
            let half = &mut transaction.halves_mut()[direction.index()];
            half.files.get_or_insert_default().are_stored = true;
        }
    }

    /// Hands the store what has come of those files, and of all files in the directions that are `forced`.
    pub fn flush_files(&mut self, parsers: &Parsers, forced: [bool; 2]) {
        let settings = &parsers.config.files;
        let (Some(store), Some(live)) = (&settings.store, self.live.as_deref_mut()) else {
            return;
        };
        for transaction in &mut live.dispatcher.transactions {
            for (half, is_forced) in transaction.halves_mut().iter_mut().zip(forced) {
                if let Some(files) = &mut half.files
                    && (files.are_stored || is_forced || settings.stores_all)
                {
                    files.flush(store);
                }
            }
        }
    }

    /// Says that everything so far has been inspected. Complete transactions are freed.
    #[inline]
    pub fn release(&mut self, parsers: &mut Parsers) {
        let Some(live) = self.live.as_deref_mut() else {
            return;
        };
        let list = &mut live.dispatcher.transactions;
        let mut stays = list.iter().map(|transaction| !transaction.is_complete());
        live.slots.retain(|_| stays.next() == Some(true));
        for transaction in list.extract_if(.., |transaction| transaction.is_complete()) {
            parsers.counts[transaction.protocol() as usize].transactions += 1;
            parsers.pool.recycle(transaction);
        }
        for half in list
            .iter_mut()
            .flat_map(|transaction| transaction.halves_mut())
        {
            half.release();
        }
        live.dispatcher.release_frames();
        if live.dispatcher.is_empty() {
            self.live = None;
        }
    }

    /// The cost of [`Session::catch_up`] and of inspecting what it yields.
    ///
    /// A body is inflated only so far as it is read. The rest waits, so that the caller can serve
    /// others between one stride of it and the next.
    pub fn backlog(&self) -> Cycles {
        let halves = self.transactions().flat_map(Transaction::halves);
        halves.map(Half::backlog).sum()
    }

    /// Inflates what [`Session::backlog`] stands for.
    pub fn catch_up(&mut self) {
        let list = self
            .live
            .iter_mut()
            .flat_map(|live| &mut live.dispatcher.transactions);
        list.flat_map(|transaction| transaction.halves_mut())
            .for_each(Half::catch_up);
    }

    /// Whether `side`'s next bytes may yet decide the protocol, and so set up a parser.
    pub fn is_undecided(&self, side: Side) -> bool {
        self.status.protocol == Recognition::Pending && !self.status.is_unrecognised(side)
    }

    /// The cycles that parsing `bytes` will take, judged by them and this connection alone.
    pub fn estimate(&self, bytes: &[u8]) -> Cycles {
        if bytes.is_empty() || !self.is_parsing() {
            return Cycles::ZERO;
        }
        let halves = self.transactions().flat_map(Transaction::halves);
        let inflating = halves.map(|half| half.forecast(bytes.len())).max();
        let open = OPEN_TRANSACTION_COST * self.transactions().count() as u64;
        let line_based = match self.status.protocol {
            Recognition::Known(protocol) => protocol.descriptor().line_based,
            recognition => recognition == Recognition::Pending,
        };
        let lines = match line_based {
            true => memchr::memchr_iter(b'\n', bytes).count(),
            false => 0,
        };
        let short_lines = lines.saturating_sub(1 + bytes.len() / ORDINARY_LINE) as u64;
        let parsing = CHUNK_COST + BYTE_COST * bytes.len() as u64 + LINE_COST * short_lines;
        let surcharge = match self.status.protocol {
            Recognition::Known(protocol) => protocol.descriptor().surcharge,
            _ => None,
        };
        let parsing = parsing + surcharge.map_or(0, |cost| cost(bytes));
        Cycles(parsing + open) + inflating.unwrap_or_default()
    }

    /// Starts loading its state, ahead of a packet.
    #[inline]
    pub fn prefetch(&self) {
        if let Some(live) = self.live.as_deref() {
            prefetch_t0(live);
            prefetch_t0(&live.slots);
            prefetch_t0(&live.dispatcher.transactions);
        }
    }

    /// Frees all its memory, if it is between messages.
    pub fn rest(&mut self) {
        if !self.marks_frames() {
            self.live
                .take_if(|live| live.dispatcher.is_between_messages());
        }
    }

    /// Drops its parser and its transactions. Whatever follows is parsed afresh, as the same protocol.
    pub fn clear(&mut self) {
        self.status.stop_framing();
        self.live = None;
    }

    /// The memory that it holds, apart from what each `S` does.
    pub fn heap_bytes(&self) -> usize {
        self.live.as_deref().map_or(0, |live| {
            size_of::<Live<S>>()
                + live.slots.capacity() * size_of::<S>()
                + live.dispatcher.heap_bytes()
        })
    }
}
