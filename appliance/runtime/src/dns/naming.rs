//! Gives alerts the host names of their addresses, on their way to the log.

use std::{fmt, io, mem};

use weir_detect::{EveOptions, Event, Provenance};
use weir_measure::Stats;
use weir_reputation::{HostName, Names};

use crate::backpressure::WhenFull;
use crate::clock::Clock;

/// An event with the names of its source and its destination.
pub struct Named {
    event: Event,
    hostnames: [Option<HostName>; 2],
}

/// Events leave it in the order in which they came.
pub struct Naming {
    names: Names<Event>,
    clock: Clock,
    /// If the input can wait, no name is left out for the sake of the rate limit.
    when_full: WhenFull,
    changed: bool,
}

impl Naming {
    pub(super) fn new(names: Names<Event>, when_full: WhenFull) -> Self {
        Self {
            names,
            clock: Clock::machine(),
            when_full,
            changed: true,
        }
    }

    /// Takes an event, and gives back the oldest if that need not wait.
    fn exchange(&mut self, event: Event) -> Option<Named> {
        self.changed = true;
        let (ends, now) = (event.signature().and(event.addresses()), self.clock.time());
        if self.when_full == WhenFull::Wait {
            return Some(Named {
                hostnames: self.names.resolve(ends, now),
                event,
            });
        }
        self.names.push(event, ends, now);
        self.next_ready()
    }

    pub(crate) fn next_ready(&mut self) -> Option<Named> {
        let (event, hostnames) = self.names.pop(self.clock.time())?;
        self.changed = true;
        Some(Named { event, hostnames })
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.names.is_empty()
    }

    /// Its counts, if an event has come or gone since they were last given.
    pub(crate) fn fresh_stats(&mut self) -> Option<Stats> {
        mem::take(&mut self.changed).then(|| {
            let mut stats = Stats::default();
            self.names.report(&mut stats);
            stats
        })
    }
}

impl Named {
    /// Passes `event` through `naming`, if there is one.
    pub fn by(naming: &mut Option<Naming>, event: Event) -> Option<Self> {
        match naming {
            Some(naming) => naming.exchange(event),
            None => Some(Self {
                event,
                hostnames: [None, None],
            }),
        }
    }

    /// The event itself.
    pub fn event(&self) -> &Event {
        &self.event
    }

    /// Adds one line of EVE JSON to `lines`.
    pub(crate) fn append_eve(
        &self,
        lines: &mut Vec<u8>,
        provenance: Provenance<'_>,
        options: &EveOptions,
    ) -> io::Result<()> {
        let provenance = Provenance {
            hostnames: self.hostnames.each_ref().map(Option::as_deref),
            ..provenance
        };
        self.event.append_eve(lines, provenance, options)
    }
}

impl fmt::Display for Named {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.event.fmt(f)?;
        match self.hostnames.each_ref().map(Option::as_deref) {
            [None, None] => Ok(()),
            [src, dst] => write!(f, "  ({} -> {})", src.unwrap_or("?"), dst.unwrap_or("?")),
        }
    }
}
