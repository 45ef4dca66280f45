//! The anomalies that parsers report, for the `app-layer-event` keyword.

use crate::bit_set::{BitSet, words_for};
use crate::{AppProto, Buffer, EVENTS, Event};

/// A row of a protocol's table of events.
#[derive(Clone, Copy)]
pub(crate) struct EventRow {
    pub(crate) name: &'static str,
    pub(crate) protocol: AppProto,
    pub(crate) needs: Option<Buffer>,
}

impl Event {
    /// Its name in rules, with its protocol's before the dot.
    pub const fn name(self) -> &'static str {
        EVENTS[self as usize].name
    }

    /// The protocol that raises it.
    pub const fn protocol(self) -> AppProto {
        EVENTS[self as usize].protocol
    }

    /// That protocol, and those that are made of it.
    pub fn protocols(self) -> impl Iterator<Item = AppProto> {
        let own = self.protocol();
        let raises = move |it: &AppProto| *it == own || it.descriptor().made_of.contains(&own);
        AppProto::ALL.iter().copied().filter(raises)
    }

    /// The buffer that has to be wanted for a parser to look for it, if there is one.
    pub const fn needs(self) -> Option<Buffer> {
        EVENTS[self as usize].needs
    }

    /// The event with this name, in any case.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL
            .iter()
            .copied()
            .find(|event| event.name().eq_ignore_ascii_case(name))
    }
}

/// A set of events.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct EventSet(BitSet<{ words_for(Event::ALL.len()) }>);

impl EventSet {
    /// The set of these.
    pub const fn of(mut events: &[Event]) -> Self {
        let mut set = Self(BitSet::EMPTY);
        while let [first, rest @ ..] = events {
            set.insert(*first);
            events = rest;
        }
        set
    }

    pub(crate) const fn intersects(self, other: Self) -> bool {
        !self.0.intersection(other.0).is_empty()
    }

    /// Adds `event`.
    #[inline]
    pub const fn insert(&mut self, event: Event) {
        self.0.insert(event as usize);
    }

    /// Whether `event` is in the set.
    #[inline]
    pub const fn contains(self, event: Event) -> bool {
        self.0.contains(event as usize)
    }

    /// Whether there is no event in the set.
    #[inline]
    pub const fn is_empty(self) -> bool {
        self.0.is_empty()
    }

    /// The members.
    pub fn iter(self) -> impl Iterator<Item = Event> {
        self.0.iter().map(|index| Event::ALL[index])
    }
}
