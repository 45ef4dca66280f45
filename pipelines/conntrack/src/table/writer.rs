//! Adds and removes connections. One thread at a time does, and readers carry on meanwhile.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Relaxed, Release};

use parking_lot::MutexGuard;
use weir_measure::Stats;
use weir_packet::DropReason;
use weir_packet::header::ip_proto;

use super::expectations::{Expectation, Expectations};
use super::ledger::Ledger;
use super::{Conntrack, Entry, Home};
use crate::{Alg, Masked, Phase, Tuple, ZoneLimits, metrics, tcp};

/// The slots that a commit looks through for an expired connection, before it is refused.
const LAST_RESORT: u32 = 32;

/// Why a connection left the table.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Removal {
    Expired,
    Evicted,
    /// By `force`, or by a SYN after it had closed.
    Replaced,
    Flushed,
}

const REMOVALS: [&str; 4] = ["expired", "evicted", "replaced", "flushed"];

/// How far a connection has come when it is inserted.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Progress {
    pub phase: Phase,
    pub peers: tcp::Words,
    /// The FTP helper's.
    pub helper: [u64; 5],
}

/// What the lock guards.
#[derive(Debug)]
pub(super) struct Books {
    ledger: Ledger,
    zone_limits: ZoneLimits,
    expectations: Expectations,
    /// The slot that the search for expired connections has come to.
    cursor: u32,
    /// And when it came there.
    swept: u32,
    committed: u64,
    removed: [u64; REMOVALS.len()],
}

impl Books {
    pub fn new(zone_limits: ZoneLimits) -> Self {
        Self {
            ledger: Ledger::new(),
            zone_limits,
            expectations: Expectations::default(),
            cursor: 0,
            swept: 0,
            committed: 0,
            removed: [0; REMOVALS.len()],
        }
    }
}

pub(crate) struct Writer<'a> {
    table: &'a Conntrack,
    books: MutexGuard<'a, Books>,
}

impl<'a> Writer<'a> {
    pub(super) fn new(table: &'a Conntrack, books: MutexGuard<'a, Books>) -> Self {
        Self { table, books }
    }

    pub fn zone_limits(&mut self) -> &mut ZoneLimits {
        &mut self.books.zone_limits
    }

    /// Whether no connection's packets arrive as `tuple`. One that has expired is removed.
    pub fn is_free(&mut self, tuple: &Tuple, now: u32) -> bool {
        let found = self.table.find(tuple);
        found
            .is_none_or(|(entry, _)| entry.is_expired(now) && self.remove(&entry, Removal::Expired))
    }

    /// Sees to it that the table and `zone` can take one more connection.
    pub fn make_room(&mut self, zone: u16, now: u32) -> Result<(), DropReason> {
        let config = &self.table.config;
        if let Some(limit) = self.books.zone_limits.of(zone) {
            let is_full = |ledger: &Ledger| ledger.connections_in(zone) >= limit;
            self.evict(Some(zone), now, is_full)
                .ok_or(DropReason::ZoneFull)?;
        }
        let is_full = |ledger: &Ledger| ledger.connections >= config.limit;
        self.evict(None, now, is_full)
            .ok_or(DropReason::ConntrackFull)
    }

    fn evict(
        &mut self,
        zone: Option<u16>,
        now: u32,
        is_full: impl Fn(&Ledger) -> bool,
    ) -> Option<()> {
        // A removal fails only if a packet of the victim has just refreshed it.
        while is_full(&self.books.ledger) {
            let Some(slot) = self.books.ledger.victim(zone) else {
                self.expire(LAST_RESORT, now);
                return (!is_full(&self.books.ledger)).then_some(());
            };
            let victim = self.table.entry(slot)?;
            let why = if victim.is_expired(now) {
                Removal::Expired
            } else {
                Removal::Evicted
            };
            self.remove(&victim, why);
        }
        Some(())
    }

    /// Adds a connection for which there is room, and whose tuples are free. It lives for `seconds`
    /// more, or its phase's time-out if that is less.
    pub fn insert(&mut self, entry: &mut Entry, progress: &Progress, now: u32, seconds: u32) {
        let (table, zone, phase) = (self.table, entry.original.zone(), progress.phase);
        let ledger = &mut self.books.ledger;
        entry.slot = ledger.allocate(zone);
        if phase.is_evictable() {
            ledger.set_evictable(entry.slot, zone, true);
        }
        if ledger.slots() != table.slots() {
            table.slots.0.store(ledger.slots(), Release);
        }
        self.books.committed += 1;
        if entry.traits.is_related() {
            self.books.expectations.remove(&entry.original);
        }

        let (arrays, slot) = (table.arrays(), entry.slot as usize);
        let line = super::Line(&arrays.entries[slot]);
        entry.traits = entry.traits.with_policy(table.policy(zone));
        let deadline = now + seconds.min(table.timeout(entry.traits, phase));
        entry.status = line.status().with(phase, deadline);
        line.write(entry, || {
            if entry.original.proto() == ip_proto::TCP {
                store(&arrays.tcp[slot], &progress.peers);
            }
            if entry.original.is_ipv6() {
                store(
                    &arrays.ipv6[slot],
                    [entry.original.high, entry.reply.high].as_flattened(),
                );
            }
            if entry.traits.is_related() {
                let Tuple { low, rest, high } = entry.master;
                store(
                    &arrays.helper[slot],
                    &[low, rest, high[0], high[1], high[2]],
                );
            } else if entry.traits.alg() == Some(Alg::Ftp) {
                store(&arrays.helper[slot], &progress.helper);
            }
        });
        for home in self.homes(entry) {
            table.index().insert(home, entry.slot);
        }
    }

    fn homes(&self, entry: &Entry) -> impl Iterator<Item = Home> + use<> {
        let is_translated = entry.reply != entry.original.reversed();
        let second = is_translated.then(|| self.table.home(&entry.reply));
        [self.table.home(&entry.original)].into_iter().chain(second)
    }

    /// Removes a connection, unless its status has changed since `entry` was read.
    pub fn remove(&mut self, entry: &Entry, why: Removal) -> bool {
        let (seen, zone) = (entry.status, entry.original.zone());
        let line = self.table.line(entry.slot);
        if !line.is_some_and(|line| line.swap_status(seen, seen.vacated())) {
            return false;
        }
        for home in self.homes(entry) {
            self.table.index().remove(home, entry.slot);
        }
        if seen.phase().is_some_and(Phase::is_evictable) {
            self.books.ledger.set_evictable(entry.slot, zone, false);
        }
        if let Some(master) = entry.handle().filter(|_| entry.traits.alg().is_some()) {
            self.books.expectations.cancel(master);
        }
        self.books.ledger.release(entry.slot, zone);
        self.books.removed[why as usize] += 1;
        true
    }

    /// Removes a connection, however busy it is. False if it has already gone.
    pub fn end(&mut self, entry: &Entry, why: Removal) -> bool {
        while let Some(current) = entry
            .handle()
            .and_then(|handle| self.table.entry_of(handle))
        {
            if self.remove(&current, why) {
                return true;
            }
        }
        false
    }

    /// Moves a connection into an evictable phase, or out of one.
    pub(super) fn reclassify(&mut self, entry: &Entry, phase: Phase, deadline: u32) -> bool {
        let (seen, line) = (entry.status, self.table.line(entry.slot));
        let is_moved = line.is_some_and(|line| line.swap_status(seen, seen.with(phase, deadline)));
        if is_moved {
            let ledger = &mut self.books.ledger;
            ledger.set_evictable(entry.slot, entry.original.zone(), phase.is_evictable());
        }
        is_moved
    }

    /// Sets some bits of a connection's mark and label, if it is still there.
    pub fn relabel(&mut self, entry: &Entry, mark: Masked<u32>, label: Masked<u128>) {
        let current = entry
            .handle()
            .and_then(|handle| self.table.entry_of(handle));
        if let Some((current, line)) = current.zip(self.table.line(entry.slot)) {
            line.revise(mark.over(current.mark), label.over(current.label), || {});
        }
    }

    /// Looks through the next `slots` slots, and removes the connections that have expired.
    pub fn expire(&mut self, slots: u32, now: u32) {
        if self.table.expects.0.load(Relaxed) {
            self.books.expectations.expire(slots, now);
            self.table
                .expects
                .0
                .store(self.books.expectations.len() > 0, Release);
        }
        self.books.swept = now;
        let used = self.books.ledger.slots();
        for _ in 0..slots.min(used) {
            let slot = self.books.cursor;
            self.books.cursor = if slot + 1 < used { slot + 1 } else { 0 };
            let Some(line) = self.table.line(slot) else {
                continue;
            };
            let seen = line.status();
            let Some(phase) = seen.phase() else { continue };
            if now > seen.deadline() {
                if let Some(entry) = self.table.entry(slot).filter(|entry| entry.is_expired(now)) {
                    self.remove(&entry, Removal::Expired);
                }
            } else if let Some(entry) = line.read(slot, |_| {}) {
                // A deadline further off than a whole time-out means that the clock has stepped back.
                let latest = now + self.table.timeout(entry.traits, phase);
                if seen.deadline() > latest + 1 {
                    line.swap_status(seen, seen.with(phase, latest));
                }
            }
        }
    }

    pub fn expectations(&self) -> &Expectations {
        &self.books.expectations
    }

    pub fn expect(&mut self, arriving: &Tuple, expectation: Expectation, now: u32) {
        self.books.expectations.insert(arriving, expectation, now);
        self.table.expects.0.store(true, Release);
    }

    pub fn connections(&self) -> u32 {
        self.books.ledger.connections
    }

    pub fn swept(&self) -> u32 {
        self.books.swept
    }

    /// Lets go of the lock first, since reporting allocates.
    pub fn report(self, stats: &mut Stats) {
        let Books {
            ref ledger,
            committed,
            removed,
            ..
        } = *self.books;
        let (all, evictable) = (ledger.connections, ledger.evictable_connections);
        let expectations = self.books.expectations.made;
        drop(self.books);
        for (state, count) in [("established", all - evictable), ("evictable", evictable)] {
            stats.add(&metrics::CONNECTIONS, &[("state", state)], count.into());
        }
        stats.add(&metrics::LIMIT, &[], self.table.config.limit.into());
        stats.add(&metrics::EXPECTATIONS, &[], expectations);
        stats.add(&metrics::COMMITTED, &[], committed);
        for (reason, count) in REMOVALS.into_iter().zip(removed) {
            stats.add(&metrics::REMOVED, &[("reason", reason)], count);
        }
    }
}

fn store(row: &[AtomicU64], words: &[u64]) {
    for (cell, &word) in row.iter().zip(words) {
        cell.store(word, Relaxed);
    }
}
