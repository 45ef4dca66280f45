//! The table that all workers share.
//!
//! Reading takes no lock. Nor does refreshing a deadline, or moving a TCP window. Adding and
//! removing connections, changing a mark or a label, and a connection's becoming or ceasing to be
//! evictable go through the one [`Writer`], which holds a lock for a bounded time.

mod entry;
mod expectations;
mod index;
mod ledger;
mod storage;
mod writer;

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};
use std::{array, fmt, io};

use ahash::RandomState;
use parking_lot::Mutex;
use safe_arch::prefetch_t0;

pub(crate) use self::entry::{Entry, Line, Traits};
pub(crate) use self::expectations::Expectation;
pub(crate) use self::index::Home;
use self::index::{Hasher, Index};
use self::storage::{Arrays, Storage};
use self::writer::Books;
pub(crate) use self::writer::{Progress, Removal, Writer};
use crate::{Config, Handle, Phase, Timeouts, Tuple, tcp};

/// Keeps what the writer changes off the cache lines that every packet reads.
#[repr(align(128))]
struct Apart<T>(T);

/// The connections of every zone.
pub struct Conntrack {
    storage: Storage,
    hasher: Hasher,
    /// The default time-outs, and then those of each of `policy_zones`.
    policies: Box<[Timeouts]>,
    policy_zones: Box<[u16]>,
    config: Config,
    pub(crate) nat_keys: RandomState,
    /// No slot from this one on has been used.
    slots: Apart<AtomicU32>,
    /// Spares the first packet of a connection the lock, while no helper expects any.
    expects: Apart<AtomicBool>,
    books: Apart<Mutex<Books>>,
}

impl Conntrack {
    /// An empty table. It reserves address space for its limit, and takes memory as it fills.
    pub fn new(mut config: Config) -> io::Result<Self> {
        config.limit = config.limit.clamp(1, Config::MAX_LIMIT);
        let of_zones = config.zone_timeouts.values().copied();
        Ok(Self {
            storage: Storage::zeroed(config.limit as usize + 1)?,
            hasher: Hasher::new(),
            policies: [config.timeouts].into_iter().chain(of_zones).collect(),
            policy_zones: config.zone_timeouts.keys().copied().collect(),
            books: Apart(Mutex::new(Books::new((&config).into()))),
            config,
            nat_keys: RandomState::new(),
            slots: Apart(AtomicU32::new(0)),
            expects: Apart(AtomicBool::new(false)),
        })
    }

    /// The limits and time-outs that it started with.
    pub fn config(&self) -> &Config {
        &self.config
    }

    #[inline(always)]
    fn arrays(&self) -> &Arrays<'_> {
        self.storage.borrow_dependent()
    }

    #[inline(always)]
    fn index(&self) -> Index<'_> {
        Index(self.arrays().buckets)
    }

    #[inline(always)]
    pub(crate) fn slots(&self) -> u32 {
        self.slots.0.load(Acquire)
    }

    #[inline(always)]
    pub(crate) fn home(&self, tuple: &Tuple) -> Home {
        self.hasher.home(tuple, self.arrays().buckets.len())
    }

    #[inline(always)]
    pub(crate) fn prefetch_bucket(&self, home: Home) {
        if let Some(bucket) = self.arrays().buckets.get(home.bucket as usize) {
            prefetch_t0(bucket);
        }
    }

    /// The slot that most likely holds the tuple with this home, or zero.
    #[inline(always)]
    pub(crate) fn likeliest(&self, home: Home) -> u32 {
        self.index().likeliest(home)
    }

    #[inline(always)]
    pub(crate) fn prefetch_entry(&self, slot: u32, is_tcp: bool, is_ipv6: bool) {
        let (arrays, slot) = (self.arrays(), slot as usize);
        arrays.entries.get(slot).map(prefetch_t0);
        if is_tcp {
            arrays.tcp.get(slot).map(prefetch_t0);
        }
        if is_ipv6 && let Some([first, .., last]) = arrays.ipv6.get(slot) {
            prefetch_t0(first);
            prefetch_t0(last);
        }
    }

    #[inline(always)]
    pub(crate) fn line(&self, slot: u32) -> Option<Line<'_>> {
        self.arrays().entries.get(slot as usize).map(Line)
    }

    /// The connection in a slot, even if it has expired.
    pub(crate) fn entry(&self, slot: u32) -> Option<Entry> {
        let (line, arrays) = (self.line(slot)?, self.arrays());
        let complete = |entry: &mut Entry| {
            entry.reply.rest |= entry.original.reply_rest();
            if entry.original.is_ipv6() {
                let [a, b, c, d, e, f] = load(&arrays.ipv6[slot as usize]);
                (entry.original.high, entry.reply.high) = ([a, b, c], [d, e, f]);
            }
            entry.master = entry.original;
            if entry.traits.is_related() {
                let [low, rest, high @ ..] = load(&arrays.helper[slot as usize]);
                entry.master = Tuple { low, rest, high };
            }
        };
        loop {
            match line.read(slot, complete) {
                Some(entry) => return entry.status.phase().map(|_| entry),
                // The writer is a few stores from done.
                None => std::hint::spin_loop(),
            }
        }
    }

    pub(crate) fn entry_of(&self, handle: Handle) -> Option<Entry> {
        let entry = self.entry(handle.slot.get())?;
        (entry.status.generation() == handle.generation).then_some(entry)
    }

    /// The connection whose packets arrive as `tuple`, even if it has expired, and whether they are replies.
    pub(crate) fn find(&self, tuple: &Tuple) -> Option<(Entry, bool)> {
        self.index().find(self.home(tuple), |slot| {
            let entry = self.entry(slot)?;
            let is_reply = entry.original != *tuple;
            (!is_reply || entry.reply == *tuple).then_some((entry, is_reply))
        })
    }

    #[inline(always)]
    pub(crate) fn timeout(&self, traits: Traits, phase: Phase) -> u32 {
        let policy = self.policies.get(traits.policy());
        policy.map_or(0, |timeouts| timeouts.get(phase))
    }

    fn policy(&self, zone: u16) -> usize {
        let place = self.policy_zones.binary_search(&zone);
        place.map_or(0, |place| place + 1)
    }

    /// The two ends of a TCP connection, unless it has gone.
    #[inline(always)]
    pub(crate) fn peers(&self, entry: &Entry) -> Option<tcp::Words> {
        let row = self.arrays().tcp.get(entry.slot as usize)?;
        let mut words = tcp::Words::default();
        for (word, stored) in words.iter_mut().zip(row) {
            *word = stored.load(Acquire);
        }
        let generation = self.line(entry.slot)?.status().generation();
        (generation == entry.status.generation()).then_some(words)
    }

    /// Stores the words that differ. False if another worker has changed one of them first.
    #[inline(always)]
    pub(crate) fn swap_peers(&self, slot: u32, seen: tcp::Words, new: tcp::Words) -> bool {
        let row = &self.arrays().tcp[slot as usize];
        (0..seen.len()).all(|at| {
            seen[at] == new[at]
                || row[at]
                    .compare_exchange(seen[at], new[at], AcqRel, Acquire)
                    .is_ok()
        })
    }

    pub(crate) fn helper_words(&self, entry: &Entry) -> &[AtomicU64; 5] {
        &self.arrays().helper[entry.slot as usize]
    }

    /// The master that expects a connection to begin with `tuple`, and what that is to leave as.
    pub(crate) fn expected(&self, tuple: &Tuple, now: u32) -> Option<(Entry, Tuple)> {
        if !self.expects.0.load(Acquire) {
            return None;
        }
        let Expectation { master, leaving } = self.write().expectations().get(tuple)?;
        let master = self
            .entry_of(master)
            .filter(|master| !master.is_expired(now))?;
        Some((master, leaving))
    }

    /// Moves a connection to `phase`, and restarts its time-out. False if its status has changed.
    pub(crate) fn refresh(&self, entry: &Entry, phase: Phase, now: u32) -> bool {
        let (seen, deadline) = (entry.status, now + self.timeout(entry.traits, phase));
        // Workers' clocks differ a little, and must not take turns at writing.
        if seen.is_in(phase) && deadline <= seen.deadline() {
            return true;
        }
        if seen.phase().map(Phase::is_evictable) != Some(phase.is_evictable()) {
            return self.write().reclassify(entry, phase, deadline);
        }
        let line = self.line(entry.slot);
        line.is_some_and(|line| line.swap_status(seen, seen.with(phase, deadline)))
    }

    pub(crate) fn write(&self) -> Writer<'_> {
        Writer::new(self, self.books.0.lock())
    }
}

fn load<const N: usize>(row: &[AtomicU64; N]) -> [u64; N] {
    array::from_fn(|at| row[at].load(Relaxed))
}

impl Default for Conntrack {
    fn default() -> Self {
        Self::new(Config::default()).expect("there is address space for the connection table")
    }
}

impl fmt::Debug for Conntrack {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut table = f.debug_struct("Conntrack");
        table.field("config", &self.config).finish_non_exhaustive()
    }
}
