//! What the sessions of one worker share.

use weir_measure::{Cycles, Metric, Stats};

use crate::scratch::Scratch;
use crate::transaction::{Pool, RangeFiles};
use crate::transfers::Transfers;
use crate::{AppProto, BufferSet, Config, Event, EventSet, FrameSet, Log, LogSet, ProtocolSet};

static RECOGNISED: Metric = Metric::counter(
    "weir_protocol_connections_total",
    "Connections recognised as an application protocol.",
);
static TRANSACTIONS: Metric = Metric::counter(
    "weir_protocol_transactions_total",
    "Application transactions that were parsed and released.",
);
static LOST: Metric = Metric::counter(
    "weir_protocol_errors_total",
    "Connections on which a parser lost its place, leaving raw-stream inspection only.",
);

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Counts {
    pub(crate) recognised: u64,
    pub(crate) transactions: u64,
    pub(crate) lost: u64,
}

/// One worker's settings, spare transactions and counts.
#[derive(Debug)]
pub struct Parsers {
    pub(crate) wanted: BufferSet,
    pub(crate) frames: FrameSet,
    pub(crate) recorded: LogSet,
    /// The protocols whose events rules ask about.
    pub(crate) watched: ProtocolSet,
    pub(crate) watched_events: EventSet,
    pub(crate) config: Config,
    /// The protocols that are worth parsing. The others are only recognised.
    pub(crate) parsed: ProtocolSet,
    /// The surcharges of those among them that run over UDP.
    surcharges: Vec<fn(&[u8]) -> u64>,
    pub(crate) compares_directions: bool,
    pub(crate) pool: Pool,
    pub(crate) scratch: Scratch,
    pub(crate) transfers: Transfers,
    pub(crate) ranges: RangeFiles,
    pub(crate) counts: [Counts; AppProto::ALL.len()],
}

impl Parsers {
    /// Parsers that fill the `wanted` buffers. They fill others too where that costs nothing.
    pub fn new(wanted: BufferSet) -> Self {
        let mut parsers = Self {
            wanted,
            frames: FrameSet::default(),
            recorded: LogSet::default(),
            watched: ProtocolSet::default(),
            watched_events: EventSet::default(),
            config: Config::default(),
            parsed: ProtocolSet::default(),
            surcharges: Vec::new(),
            compares_directions: false,
            pool: Pool::default(),
            scratch: Scratch::default(),
            transfers: Transfers::default(),
            ranges: RangeFiles::default(),
            counts: [Counts::default(); _],
        };
        parsers.choose_parsed();
        parsers
    }

    /// Changes the wanted buffers, for messages that begin from now on.
    pub fn set_wanted(&mut self, wanted: BufferSet) {
        self.wanted = wanted;
        self.choose_parsed();
    }

    /// Changes the wanted frames, for those that begin from now on.
    pub fn set_frames(&mut self, frames: FrameSet) {
        self.frames = frames;
        self.choose_parsed();
    }

    /// Says which records may be asked for, and whose events rules ask about. A protocol that
    /// [is costly](AppProto::is_costly) also counts as watched if a rule for it reads a buffer.
    pub fn set_recorded(&mut self, recorded: Vec<Log>, watched: ProtocolSet) {
        (self.recorded, self.watched) = (LogSet::of(&recorded), watched);
        self.choose_parsed();
    }

    /// Says which events rules ask about. Parsers raise others too where that costs nothing.
    pub fn set_events(&mut self, events: EventSet) {
        self.watched_events = events;
    }

    /// Says whether each end of a stream is judged by its own first bytes, even if the other end has
    /// settled the protocol.
    pub fn compare_directions(&mut self, compares: bool) {
        self.compares_directions = compares;
    }

    /// Changes the settings.
    pub fn configure(&mut self, config: Config) {
        self.config = config;
    }

    fn choose_parsed(&mut self) {
        let is_recorded = |log| self.recorded.contains(log);
        let asked_for = AppProto::ALL.iter().copied().filter(|&protocol| {
            protocol.descriptor().always_parsed
                || self.watched.contains(protocol)
                || self.frames.has_any(protocol)
                || protocol.log().is_some_and(is_recorded)
        });
        let read = self.wanted.iter().flat_map(|buffer| {
            let sharers = buffer.protocols();
            (sharers.iter()).filter(move |it| sharers.len() == 1 || !it.is_costly())
        });
        let events = Event::ALL.iter().filter(|_| is_recorded(Log::Anomaly));
        self.parsed = (asked_for.chain(read.copied()))
            .chain(events.map(|event| event.protocol()))
            .collect();
        let parsed =
            (AppProto::ALL.iter()).filter(|&&it| self.parsed.contains(it) && it.runs_over_udp());
        self.surcharges = parsed.filter_map(|it| it.descriptor().surcharge).collect();
    }

    /// The cycles that a datagram may cost beyond its length, if it decides its connection's protocol.
    #[inline]
    pub fn first_datagram_surcharge(&self, datagram: &[u8]) -> Cycles {
        Cycles(self.surcharges.iter().map(|cost| cost(datagram)).sum())
    }

    /// Adds the parsers' counts to `stats`.
    pub fn report(&self, stats: &mut Stats) {
        self.ranges.report(stats);
        for (protocol, counts) in AppProto::ALL.iter().zip(&self.counts) {
            let labels = [("protocol", protocol.name())];
            stats.add(&RECOGNISED, &labels, counts.recognised);
            stats.add(&TRANSACTIONS, &labels, counts.transactions);
            stats.add(&LOST, &labels, counts.lost);
        }
    }
}
