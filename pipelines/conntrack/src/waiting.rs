//! The fragments that have come before the first of their datagram.
//!
//! They are held as copies, so they tie up no packet buffer. Each leaves once: it is released, or
//! it is counted as given up, when it is too old or is the oldest and there is no room.

use std::collections::BTreeMap;
use std::time::Duration;

use ahash::AHashMap;
use weir_measure::Timestamp;

use crate::DatagramId;

const MAX_FRAGMENTS: usize = 1024;
const MAX_BYTES: usize = 2 << 20;
/// Fragments are sent together, so one that is later than this is lost.
const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Debug)]
struct Held<T> {
    datagram: DatagramId,
    since: Timestamp,
    bytes: Vec<u8>,
    token: T,
}

/// One worker's waiting fragments, each with what its caller needs to go on.
#[derive(Debug)]
pub struct Waiting<T> {
    by_arrival: BTreeMap<u64, Held<T>>,
    /// In order of arrival.
    by_datagram: AHashMap<DatagramId, Vec<u64>>,
    arrivals: u64,
    bytes: usize,
}

impl<T> Default for Waiting<T> {
    fn default() -> Self {
        Self {
            by_arrival: BTreeMap::new(),
            by_datagram: AHashMap::new(),
            arrivals: 0,
            bytes: 0,
        }
    }
}

impl<T> Waiting<T> {
    /// How many fragments wait.
    #[inline]
    pub fn len(&self) -> usize {
        self.by_arrival.len()
    }

    /// Whether none does.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.by_arrival.is_empty()
    }

    /// Holds a fragment, and says how many were given up to make room.
    #[must_use]
    pub fn hold(
        &mut self,
        datagram: DatagramId,
        bytes: Vec<u8>,
        token: T,
        now: Timestamp,
    ) -> usize {
        self.bytes += bytes.len();
        self.arrivals += 1;
        let held = Held {
            datagram,
            since: now,
            bytes,
            token,
        };
        self.by_arrival.insert(self.arrivals, held);
        self.by_datagram
            .entry(datagram)
            .or_default()
            .push(self.arrivals);
        self.give_up_while(|waiting, _| waiting.len() > MAX_FRAGMENTS || waiting.bytes > MAX_BYTES)
    }

    /// Takes out a datagram's fragments, in the order in which they came.
    pub fn release(&mut self, datagram: &DatagramId) -> Vec<(Vec<u8>, T)> {
        let arrivals = self.by_datagram.remove(datagram).unwrap_or_default();
        let held = arrivals
            .iter()
            .filter_map(|arrival| self.by_arrival.remove(arrival));
        let released: Vec<_> = held.map(|held| (held.bytes, held.token)).collect();
        self.bytes -= released.iter().map(|(bytes, _)| bytes.len()).sum::<usize>();
        released
    }

    /// Gives up those that have waited too long, and says how many.
    #[must_use]
    pub fn expire(&mut self, now: Timestamp) -> usize {
        self.give_up_while(|_, since| now.since(since).max(since.since(now)) > PATIENCE)
    }

    /// Gives up those with certain tokens, and says how many.
    #[must_use]
    pub fn give_up(&mut self, must_go: impl Fn(&T) -> bool) -> usize {
        let before = self.len();
        self.by_arrival.retain(|_, held| !must_go(&held.token));
        self.bytes = self.by_arrival.values().map(|held| held.bytes.len()).sum();
        self.by_datagram.retain(|_, arrivals| {
            arrivals.retain(|arrival| self.by_arrival.contains_key(arrival));
            !arrivals.is_empty()
        });
        before - self.len()
    }

    fn give_up_while(&mut self, must_go: impl Fn(&Self, Timestamp) -> bool) -> usize {
        let before = self.len();
        while (self.by_arrival.values().next()).is_some_and(|oldest| must_go(self, oldest.since))
            && let Some((_, oldest)) = self.by_arrival.pop_first()
        {
            self.bytes -= oldest.bytes.len();
            let siblings = self.by_datagram.entry(oldest.datagram).or_default();
            siblings.remove(0);
            if siblings.is_empty() {
                self.by_datagram.remove(&oldest.datagram);
            }
        }
        before - self.len()
    }
}
