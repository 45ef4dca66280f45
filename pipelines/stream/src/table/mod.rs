//! One worker's connections.
//!
//! [`Table::track`] never removes a connection. They leave one at a time through [`Table::evict`],
//! which hands each to the caller with whatever bytes it still held.

mod age;
mod eviction;
mod handover;
mod locator;
mod tracking;
mod translations;

use safe_arch::prefetch_t0;
use weir_measure::{Cycles, Stats};

use self::age::AgeQueue;
pub use self::eviction::Evicted;
pub use self::handover::OpenConnection;
pub use self::locator::Locator;
pub use self::tracking::Tracked;
pub use self::translations::Translations;
use crate::lru_table::LruTable;
use crate::metrics::Counts;
use crate::packet::Key;
use crate::reassembly::Reassembly;
use crate::tcp::{Phase, Tcp};
use crate::{Flow, Forecast, Handle, Packet, Side, Timeouts, Tuple};

const BURST: usize = 32;
/// A rough cost of finding a connection.
const LOOKUP_COST: Cycles = Cycles(100);
/// And of setting one up, and of retiring it when it has long left the processor's cache.
const OPENING_COST: Cycles = Cycles(1200);

/// The state that the caller keeps with each connection.
pub trait Attached: Default {
    /// The memory that it holds outside itself, which counts towards [`Limits::memory`].
    /// This is asked after every packet.
    fn heap_bytes(&self) -> usize;

    /// The connection has gone quiet: free what can be spared.
    fn rest(&mut self);

    /// A packet is about to come: start loading what it will need from the heap.
    fn prefetch(&self) {}

    /// Whether its TCP connection has to be remembered, since its packets are being dropped. They then
    /// neither close it nor add to its streams, and it stays until its ends agree on a new one.
    fn is_pinned(&self) -> bool {
        false
    }

    /// Memory has run out, and the connection is pinned: free all of it.
    fn strip(&mut self) {}
}

impl Attached for () {
    fn heap_bytes(&self) -> usize {
        0
    }

    fn rest(&mut self) {}
}

/// The size and the role of a table.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The most connections. An eighth of them are kept for those that are not yet established.
    pub connections: usize,
    /// The bytes that all connections together may hold besides their slots.
    pub memory: usize,
    /// The caller can drop packets. Unacknowledged bytes are then kept, to check retransmissions by.
    pub inline: bool,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            connections: 1 << 20,
            memory: 256 << 20,
            inline: false,
        }
    }
}

#[derive(Debug)]
struct Entry<T> {
    flow: Flow,
    tcp: Tcp,
    state: T,
}

/// A connection, as it is lent to the caller.
#[derive(Debug)]
pub struct Connection<'t, T> {
    /// Its endpoints, from the client's point of view.
    pub tuple: Tuple,
    /// Its roles, times and counts.
    pub flow: &'t mut Flow,
    /// The caller's state.
    pub state: &'t mut T,
}

/// Connections by their tuple, each with the caller's state `T`.
#[derive(Debug)]
pub struct Table<T> {
    entries: LruTable<Key, Entry<T>>,
    limits: Limits,
    timeouts: Timeouts,
    /// The slot last lent out, whose memory has yet to be counted again.
    lent: Option<u32>,
    /// Every time-out that fell due in this second has been dealt with.
    swept: u64,
    /// The streams of the connection last evicted, while the caller reads what they held.
    leaving: Tcp,
    counts: Counts,
}

fn client_tuple(key: &Key, flow: &Flow) -> Tuple {
    key.tuple(flow.sender(crate::Direction::ToServer) == Side::High)
}

impl<T: Attached> Table<T> {
    /// The memory of a connection that holds nothing on the heap.
    pub const IDLE_BYTES: usize = LruTable::<Key, Entry<T>>::ENTRY_BYTES;

    /// How many packets [`Table::prefetch`] takes at once.
    pub const BURST: usize = BURST;

    /// An empty table. Memory is touched only as connections arrive.
    pub fn new(limits: Limits) -> Self {
        Self {
            entries: LruTable::new(limits.connections.max(16)),
            limits,
            timeouts: Timeouts::default(),
            lent: None,
            swept: 0,
            leaving: Tcp::default(),
            counts: Counts::default(),
        }
    }

    /// Changes how long connections may be silent.
    pub fn set_timeouts(&mut self, timeouts: Timeouts) {
        self.timeouts = timeouts;
    }

    /// Changes [`Limits::inline`] for the next packets. All of one connection's must have the same.
    #[inline]
    pub fn set_inline(&mut self, inline: bool) {
        self.limits.inline = inline;
    }

    #[inline]
    fn find(&self, locator: &Locator) -> Option<u32> {
        self.entries.find(&locator.key, locator.hash)
    }

    /// Starts loading the connections of the next packets, so that their cache misses overlap.
    #[inline]
    pub fn prefetch(&self, locators: impl Iterator<Item = Locator>) {
        for entry in self
            .entries
            .prefetch::<BURST>(locators.map(|locator| locator.hash))
        {
            prefetch_t0(&entry.flow);
            entry.tcp.streams.iter().for_each(prefetch_t0);
            prefetch_t0(&entry.tcp.phase);
            entry.state.prefetch();
        }
    }

    /// Counts the memory of the slot that was last lent out, and pins it if the caller has asked.
    #[inline]
    fn settle(&mut self) {
        let Some(at) = self.lent.take() else { return };
        if let Some((_, Entry { tcp, state, .. })) = self.entries.get(at) {
            if state.is_pinned() {
                return self.pin(at);
            }
            let useful = tcp.streams.iter().map(|stream| stream.delivered()).sum();
            let bytes = tcp.heap_bytes() + state.heap_bytes();
            self.entries.charge(at, bytes, useful);
        }
    }

    #[cold]
    fn pin(&mut self, at: u32) {
        let queue = AgeQueue::ALL[self.entries.age_queue(at)];
        let Some((_, Entry { flow, tcp, state })) = self.entries.get_mut(at) else {
            return;
        };
        // The packet for which it is pinned was dropped, so a FIN in that has closed nothing.
        tcp.phase = Phase::Established;
        tcp.streams.iter_mut().for_each(Reassembly::stop);
        let (pinned, bytes) = (AgeQueue::pinned(flow), state.heap_bytes());
        if queue != pinned && queue != AgeQueue::Replaced {
            self.entries.requeue(at, pinned as usize);
        }
        self.entries.charge(at, bytes, 0);
    }

    fn lend(&mut self, at: u32) {
        self.settle();
        self.lent = Some(at);
    }

    /// A connection, unless it has been evicted.
    pub fn get_mut(&mut self, handle: Handle) -> Option<Connection<'_, T>> {
        let at = self.entries.resolve(handle)?;
        self.lend(at);
        let (key, Entry { flow, state, .. }) = self.entries.get_mut(at)?;
        let tuple = client_tuple(key, flow);
        Some(Connection { tuple, flow, state })
    }

    /// The same by its locator.
    pub fn find_mut(&mut self, locator: &Locator) -> Option<Connection<'_, T>> {
        self.get_mut(self.entries.handle(self.find(locator)?))
    }

    /// What `packet` will cost, its sender, and its connection's state if it has one. Nothing changes.
    pub fn forecast(&self, packet: &Packet<'_>, locator: &Locator) -> (Forecast, Side, Option<&T>) {
        let side = locator.sender;
        let entry = self.find(locator).and_then(|at| self.entries.get(at));
        let mut forecast = match (entry, &packet.tcp) {
            (Some((_, entry)), Some(header)) => {
                entry.tcp.forecast(side, header, packet.payload.len())
            }
            _ => Forecast {
                own: entry.map_or(OPENING_COST, |_| Cycles::ZERO),
                release: (!packet.payload.is_empty()).then_some(Cycles::ZERO),
            },
        };
        forecast.own += LOOKUP_COST;
        (forecast, side, entry.map(|(_, entry)| &entry.state))
    }

    /// A connection's state, if it exists.
    pub fn state_of(&self, locator: &Locator) -> Option<&T> {
        Some(&self.entries.get(self.find(locator)?)?.1.state)
    }

    /// Its roles, times and counts, likewise.
    pub fn flow_of(&self, locator: &Locator) -> Option<&Flow> {
        Some(&self.entries.get(self.find(locator)?)?.1.flow)
    }

    /// Says that `packet` was forwarded without being tracked, so its stream goes on after a gap.
    ///
    /// A packet that was dropped needs no such call: its retransmission takes its place.
    pub fn skip(&mut self, packet: &Packet<'_>) {
        self.skip_at(packet, &self.locate(&packet.tuple));
    }

    /// The same for a packet whose connection has been located.
    pub fn skip_at(&mut self, packet: &Packet<'_>, locator: &Locator) {
        if let Some(header) = packet.tcp.filter(|_| !packet.payload.is_empty())
            && let Some(at) = self.find(locator)
            && let Some((_, entry)) = self.entries.get_mut(at)
        {
            entry
                .tcp
                .skip(locator.sender, &header, packet.payload.len());
        }
    }

    /// How many connections there are.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// Whether any connection is [pinned](Attached::is_pinned).
    pub fn has_pinned(&self) -> bool {
        let queues = [AgeQueue::Pinned, AgeQueue::PinnedOneWay];
        self.oldest_of(&queues).is_some()
    }

    /// Whether there is no connection.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Every connection, with its tuple from the client's point of view.
    pub fn iter(&self) -> impl Iterator<Item = (Tuple, &Flow, &T)> {
        (0..self.entries.slots_used())
            .filter_map(|at| self.entries.get(at))
            .map(|(key, entry)| (client_tuple(key, &entry.flow), &entry.flow, &entry.state))
    }

    /// Adds the table's counts to `stats`.
    pub fn report(&self, stats: &mut Stats) {
        self.counts
            .report(self.len(), self.entries.charged(), stats);
    }
}
