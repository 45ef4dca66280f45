//! What every parser does, and what it is given to do it with.

use std::fmt::Debug;

use weir_measure::Timestamp;
use weir_packet::Tenant;
use weir_stream::{Direction, Tuple};

use crate::frames::Frames;
use crate::scratch::Scratch;
use crate::transaction::{RangeFiles, TransactionId, Transactions};
use crate::transfers::Transfers;
use crate::{
    AppProto, Buffer, BufferSet, Config, EventSet, FrameSet, Log, LogSet, ProtocolSet, Transaction,
};

/// Why a parser reads no further.
#[derive(Debug)]
pub(crate) enum Stop {
    /// It has lost its place for good.
    Lost,
    /// The rest is encrypted.
    Encrypted,
    /// The rest is in a protocol that weir does not parse.
    Opaque,
    /// The rest is in another protocol, whose stream starts with these bytes in each direction.
    Switch { to: Successor, unread: [Vec<u8>; 2] },
}

/// The protocol that follows a switch.
#[derive(Debug)]
pub(crate) enum Successor {
    Known(AppProto, Box<dyn Parser>),
    /// It should be TLS, and has to be recognised all the same.
    Tls,
    /// It has to be recognised.
    Any,
}

impl Stop {
    /// A switch to TLS, after which `unread` came from the server.
    pub(crate) fn upgrade(unread: &[u8]) -> Self {
        Self::Switch {
            to: Successor::Tls,
            unread: [Vec::new(), unread.to_vec()],
        }
    }
}

/// Where a parser puts its results, and the worker's things that it may borrow.
#[derive(Debug)]
pub(crate) struct Sink<'a> {
    pub(crate) transactions: Transactions<'a>,
    pub(crate) frames: Frames<'a>,
    pub(crate) wanted: BufferSet,
    pub(crate) wanted_frames: &'a FrameSet,
    pub(crate) recorded: LogSet,
    /// The protocols whose events rules ask about.
    pub(crate) watched: ProtocolSet,
    pub(crate) watched_events: &'a EventSet,
    pub(crate) config: &'a Config,
    pub(crate) scratch: &'a mut Scratch,
    pub(crate) transfers: &'a mut Transfers,
    pub(crate) ranges: &'a mut RangeFiles,
    /// The connection, from the client's point of view, unless it has ended.
    pub(crate) tuple: Option<Tuple>,
    /// The network of that tuple, for a parser that reads a stream.
    pub(crate) tenant: Tenant,
    /// The time of the latest packet, for a parser that reads a stream.
    pub(crate) now: Timestamp,
    /// The protocol that led to this one, if this one had to be recognised after it.
    pub(crate) original: Option<AppProto>,
}

impl Sink<'_> {
    /// Whether this record is logged, or could be part of an alert.
    pub(crate) fn is_recorded(&self, log: Log) -> bool {
        self.recorded.contains(log)
    }

    /// Whether a rule or the log asks for this protocol's events.
    pub(crate) fn is_watched(&self) -> bool {
        self.watched.contains(self.transactions.protocol) || self.is_recorded(Log::Anomaly)
    }

    /// The same for some events, which cost something to look for.
    pub(crate) fn watches_any(&self, events: EventSet) -> bool {
        self.watched_events.intersects(events) || self.is_recorded(Log::Anomaly)
    }

    pub(crate) fn wants_any(&self, buffers: &[Buffer]) -> bool {
        buffers.iter().any(|&buffer| self.wanted.contains(buffer))
    }

    /// The oldest request whose response has not begun.
    pub(crate) fn unanswered(&self) -> TransactionId {
        let waits = |request: &Transaction| {
            !request.carries(Direction::ToClient) && !request.half(Direction::ToClient).has_ended()
        };
        self.transactions.find(waits).unwrap_or_default()
    }
}

/// Reads both directions of one connection, and keeps what it needs from one call to the next.
pub(crate) trait Parser: Debug + Send {
    /// Reads the next bytes of a stream, however they are cut, or one whole datagram.
    fn read(&mut self, direction: Direction, input: &[u8], sink: &mut Sink<'_>)
    -> Result<(), Stop>;

    /// Takes note that `len` bytes of a stream are missing.
    fn gap(&mut self, _direction: Direction, _len: u64, _sink: &mut Sink<'_>) -> Result<(), Stop> {
        Err(Stop::Lost)
    }

    /// Makes what it can of an unfinished message, since no more will come.
    fn close(&mut self, _direction: Direction, _sink: &mut Sink<'_>) {}

    /// Whether a new parser would do just as well from here on. If so, it is dropped after a datagram,
    /// or when its stream falls quiet.
    fn is_replaceable(&self) -> bool {
        false
    }

    /// The memory that it holds outside itself.
    fn heap_bytes(&self) -> usize;
}
