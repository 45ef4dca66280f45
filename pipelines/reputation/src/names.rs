//! Holds events until the names of their addresses are known, and lets them out in order.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::sync::Arc;

use weir_measure::{Metric, Stats, Timestamp};

use crate::token_bucket::Priority;

use crate::lookups::{Lookups, Status};
use crate::{Address, Channel, Limits};

/// With more events than this waiting, the oldest leaves with whatever names it has.
const MAX_WAITING: usize = 4096;

static WAIT: Metric = Metric::histogram(
    "weir_reverse_dns_wait_seconds",
    "How long the alerts that waited for a host name waited.",
);

/// A name from a PTR record, in printable ASCII and without a final dot. Whoever holds the address
/// chose it.
pub type HostName = Arc<str>;

enum End {
    Settled(Option<HostName>),
    Pending(Address),
}

/// A queue of events `E` that wait for host names.
pub struct Names<E> {
    lookups: Lookups<HostName, ()>,
    waiting: VecDeque<(E, Timestamp, [End; 2])>,
}

impl<E> Names<E> {
    /// A queue whose misses go along `channel`.
    pub fn new(limits: Limits, channel: Channel<HostName>) -> Self {
        Self {
            lookups: Lookups::new(limits, channel),
            waiting: VecDeque::new(),
        }
    }

    /// Adds an event, with its source and destination if their names are wanted.
    pub fn push(&mut self, event: E, ends: Option<[IpAddr; 2]>, now: Timestamp) {
        let ends = worth_asking(ends).map(|end| {
            match end.map(|address| (address, self.lookups.request(address, Priority::Low, now))) {
                Some((address, Status::Pending)) => End::Pending(address),
                Some((_, Status::Known(Ok(name)))) => End::Settled(name),
                _ => End::Settled(None),
            }
        });
        self.waiting.push_back((event, now, ends));
    }

    /// The oldest event with its names, if it need wait no longer.
    pub fn pop(&mut self, now: Timestamp) -> Option<(E, [Option<HostName>; 2])> {
        while self.lookups.next_ended(now).is_some() {}
        let (_, since, ends) = self.waiting.front()?;
        let mut pending = ends
            .iter()
            .filter_map(|end| match end {
                End::Pending(address) => Some(*address),
                End::Settled(_) => None,
            })
            .peekable();
        let had_to_wait = pending.peek().is_some();
        let in_flight = |address| {
            self.lookups
                .in_flight(address)
                .is_some_and(|lookup| lookup.began <= *since)
        };
        if self.waiting.len() <= MAX_WAITING && pending.any(in_flight) {
            return None;
        }
        let (event, since, ends) = self.waiting.pop_front()?;
        if had_to_wait {
            self.lookups.waits.add(now.since(since));
        }
        let names = ends.map(|end| match end {
            End::Settled(name) => name,
            End::Pending(address) => self.lookups.last_answer(address)?.clone().ok()?,
        });
        Some((event, names))
    }

    /// The names for an event of input that can wait. It returns when they have come, and takes the
    /// place of [`Names::push`] and [`Names::pop`].
    pub fn resolve(&mut self, ends: Option<[IpAddr; 2]>, now: Timestamp) -> [Option<HostName>; 2] {
        worth_asking(ends).map(|end| self.lookups.resolve(end?, now).ok()?)
    }

    /// Whether no event waits.
    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    /// Adds its counts.
    pub fn report(&self, stats: &mut Stats) {
        self.lookups.report("reverse", stats);
        self.lookups.waits.report(&WAIT, stats);
    }
}

fn worth_asking(ends: Option<[IpAddr; 2]>) -> [Option<Address>; 2] {
    [0, 1].map(|end| Some(Address::from(ends?[end])).filter(|address| address.is_global_unicast()))
}
