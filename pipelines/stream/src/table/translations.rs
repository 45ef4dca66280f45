//! Follows a connection through the caller's own rewrites of its addresses, ports and VLAN tags.
//!
//! A connection is kept under the tuple of its first packet. When a packet leaves with another tuple,
//! the answer is expected with the reverse of that, and is led back to the same connection.
//!
//! Two tenants may use one tuple on one side of the switch, as on two access ports. What their packets
//! leave as then tells them apart.

use std::time::Duration;

use weir_measure::{Metric, Stats, Timestamp};

use super::{Attached, Locator, Table};
use crate::lru_table::LruTable;
use crate::packet::Key;
use crate::{Direction, Side};

/// A translation lasts while its connection is in the table. It is made before that, when the first
/// packet may yet have to wait for its turn.
const GRACE: Duration = Duration::from_secs(5);
/// All are in one age queue.
const KNOWN: usize = 0;

static EVICTED: Metric = Metric::counter(
    "weir_translations_evicted_total",
    "Rewritten tuples that were forgotten for lack of room, while their connections lasted.",
);

/// What is known of the packets that arrive with one tuple.
#[derive(Clone, Copy, Debug)]
struct Translation {
    connection: Locator,
    /// The hash of the tuple that they leave with, or are expected to.
    rewritten: u64,
    /// Where they arrive, once one has.
    port: Option<u32>,
    confirmed: Timestamp,
}

/// The tuples under which the connections of one [`Table`] are known, where that is more than one.
#[derive(Debug)]
pub struct Translations {
    entries: LruTable<(Key, bool), Translation>,
    evicted: u64,
}

impl Translations {
    /// With room for both directions of this many connections.
    pub fn new(connections: usize) -> Self {
        Self {
            entries: LruTable::new(2 * connections),
            evicted: 0,
        }
    }

    /// If so, a packet that is not rewritten is of the connection that its own tuple names.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.entries.len() == 0
    }

    /// The connection of a packet that has come in by `port`, and leaves as each of `rewrites`.
    /// Those are none if it is not rewritten.
    pub fn follow<T: Attached>(
        &mut self,
        table: &Table<T>,
        arrival: Locator,
        port: u32,
        rewrites: &[Locator],
        now: Timestamp,
    ) -> Locator {
        self.expire(table, now);
        let Some(&rewritten) = rewrites.first() else {
            return self.connection_of(table, arrival, now);
        };
        let exists = |locator: &Locator| table.find(locator).is_some();
        let tenant = arrival.key.tenant().behind_port(port);
        let apart = || table.locate_in(&arrival.tuple(), tenant);
        let connection = match self.find(table, &arrival, now) {
            Some(known) if known.rewritten == rewritten.hash && known.port.is_some() => {
                return known.connection.standing_for(&arrival);
            }
            Some(known) if known.rewritten == rewritten.hash => known.connection,
            Some(_) if exists(&rewritten) => return rewritten.standing_for(&arrival),
            Some(known) if known.port.is_some_and(|first| first != port) => {
                self.expect_answers(table, apart(), arrival, rewrites, now);
                return apart();
            }
            // The flows have changed, or treat the two directions differently.
            Some(known) => known.connection,
            None if exists(&apart()) => apart(),
            None if !exists(&arrival) && self.answers(table, arrival, rewritten, now) => rewritten,
            None => arrival,
        };
        let translation = Translation {
            connection,
            rewritten: rewritten.hash,
            port: Some(port),
            confirmed: now,
        };
        self.put(&arrival, translation);
        self.expect_answers(table, connection, arrival, rewrites, now);
        connection.standing_for(&arrival)
    }

    /// The connection of a packet of which it is not known what it leaves as. Nothing changes.
    pub fn connection_of<T: Attached>(
        &self,
        table: &Table<T>,
        arrival: Locator,
        now: Timestamp,
    ) -> Locator {
        match self.find(table, &arrival, now) {
            Some(known) if table.find(&arrival).is_none() => {
                known.connection.standing_for(&arrival)
            }
            _ => arrival,
        }
    }

    /// Whether a packet leaves as an answer in a connection whose answers are not expected in another form.
    fn answers<T: Attached>(
        &self,
        table: &Table<T>,
        arrival: Locator,
        rewritten: Locator,
        now: Timestamp,
    ) -> bool {
        let entry = table.find(&rewritten).and_then(|at| table.entries.get(at));
        entry.is_some_and(|(_, it)| it.flow.direction(rewritten.sender) == Direction::ToClient)
            && (self.find(table, &rewritten.reversed(), now))
                .is_none_or(|question| question.rewritten == arrival.hash)
    }

    /// A tuple with which packets have already arrived stays with their connection.
    fn expect_answers<T: Attached>(
        &mut self,
        table: &Table<T>,
        connection: Locator,
        arrival: Locator,
        rewrites: &[Locator],
        now: Timestamp,
    ) {
        for answer in rewrites.iter().map(|rewritten| rewritten.reversed()) {
            let is_taken = (self.find(table, &answer, now)).is_some_and(|it| it.port.is_some());
            if !is_taken && table.find(&answer).is_none() {
                let translation = Translation {
                    connection: connection.reversed(),
                    rewritten: arrival.hash,
                    port: None,
                    confirmed: now,
                };
                self.put(&answer, translation);
            }
        }
    }

    fn find<T: Attached>(
        &self,
        table: &Table<T>,
        arrival: &Locator,
        now: Timestamp,
    ) -> Option<Translation> {
        let at = self.slot_of(arrival)?;
        let (_, &known) = self.entries.get(at)?;
        let is_recent = now.since(known.confirmed) < GRACE;
        (is_recent || table.find(&known.connection).is_some()).then_some(known)
    }

    fn slot_of(&self, arrival: &Locator) -> Option<u32> {
        let key = one_way(arrival);
        self.entries.find(&key, self.entries.hash(&key))
    }

    fn put(&mut self, arrival: &Locator, translation: Translation) {
        let is_full = self.entries.len() == self.entries.capacity();
        let replaced = self.slot_of(arrival).or_else(|| {
            self.evicted += u64::from(is_full);
            self.entries.oldest(KNOWN).filter(|_| is_full)
        });
        replaced.and_then(|at| self.entries.remove(at));
        let key = one_way(arrival);
        (self.entries).insert(key, self.entries.hash(&key), translation, KNOWN);
    }

    /// Looks at a few of the oldest, so that the table empties as packets come.
    fn expire<T: Attached>(&mut self, table: &Table<T>, now: Timestamp) {
        for _ in 0..4 {
            let oldest = self.entries.oldest(KNOWN);
            let Some((at, (_, known))) =
                oldest.and_then(|at| Some((at, self.entries.get_mut(at)?)))
            else {
                return;
            };
            if now.since(known.confirmed) < GRACE {
                return;
            }
            if table.find(&known.connection).is_some() {
                known.confirmed = now;
                self.entries.requeue(at, KNOWN);
            } else {
                self.entries.remove(at);
            }
        }
    }

    /// Adds its count to `stats`.
    pub fn report(&self, stats: &mut Stats) {
        stats.add(&EVICTED, &[], self.evicted);
    }
}

fn one_way(locator: &Locator) -> (Key, bool) {
    (locator.key, locator.sender == Side::High)
}
