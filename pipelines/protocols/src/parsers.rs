//! What the sessions of one worker share.

use weir_measure::{Metric, Stats};

use crate::scratch::Scratch;
use crate::transaction::Pool;
use crate::transfers::Transfers;
use crate::{AppProto, BufferSet, ProtocolSet};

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
    /// The protocols that are worth parsing. The others are only recognised.
    pub(crate) parsed: ProtocolSet,
    pub(crate) pool: Pool,
    pub(crate) scratch: Scratch,
    pub(crate) transfers: Transfers,
    pub(crate) counts: [Counts; AppProto::ALL.len()],
}

impl Parsers {
    /// Parsers that fill the `wanted` buffers. They fill others too where that costs nothing.
    pub fn new(wanted: BufferSet) -> Self {
        Self {
            wanted,
            parsed: worth_parsing(wanted),
            pool: Pool::default(),
            scratch: Scratch::default(),
            transfers: Transfers::default(),
            counts: [Counts::default(); _],
        }
    }

    /// Changes the wanted buffers, for messages that begin from now on.
    pub fn set_wanted(&mut self, wanted: BufferSet) {
        (self.wanted, self.parsed) = (wanted, worth_parsing(wanted));
    }

    /// Adds the parsers' counts to `stats`.
    pub fn report(&self, stats: &mut Stats) {
        for (protocol, counts) in AppProto::ALL.iter().zip(&self.counts) {
            let labels = [("protocol", protocol.name())];
            stats.add(&RECOGNISED, &labels, counts.recognised);
            stats.add(&TRANSACTIONS, &labels, counts.transactions);
            stats.add(&LOST, &labels, counts.lost);
        }
    }
}

fn worth_parsing(wanted: BufferSet) -> ProtocolSet {
    let always = (AppProto::ALL.iter()).filter(|protocol| protocol.descriptor().always_parsed);
    let read = wanted.iter().flat_map(|buffer| buffer.protocols());
    always.chain(read).copied().collect()
}
