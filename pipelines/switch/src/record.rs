//! What an upcall read of the tables, so that a later edit can be ruled out without another upcall.
//!
//! A record is a short list of [`Fact`]s. With its megaflow's key and mask, it tells what each lookup saw of
//! the packet: a bit that an action had written has one value for every frame of the megaflow, and a bit
//! that was still as it arrived is known if the mask has it.

use std::ops::ControlFlow;
use std::sync::LazyLock;

use ahash::RandomState;
use arrayvec::ArrayVec;

use crate::bits::{Context, HEADERS, NEIGHBOUR, members};
use crate::{Field, Flow, GroupId, MeterId, OfPort, Pattern};

/// A record that would be longer depends on [everything](Dependency::Everything).
pub(crate) const MAX_FACTS: usize = 4096;
/// A dependency is not noted again within this many facts.
const RECENT_FACTS: usize = 16;

/// The bits that are no evidence against a flow: a lookup may work them out for itself, or the upcall takes
/// them for zero without looking.
static UNRECORDED: LazyLock<Context> = LazyLock::new(|| {
    let mut bits = Field::mask_of([Field::ConjId, Field::DpHash, Field::ActsetOutput]);
    bits.0[NEIGHBOUR].fill(!0);
    bits
});

/// Something in the tables that an upcall reads other than by a lookup.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Dependency {
    Group(GroupId),
    Meter(MeterId),
    /// Which port has this number, if any, and its configuration.
    Port(OfPort),
    /// Whether the port with this number is live.
    Link(OfPort),
    /// Which ports there are, and their configurations.
    Ports,
    /// Every flow of a table.
    Table(u8),
    /// The flow of a table that has a priority and a pattern, by their hash.
    Flow(u8, u64),
    /// How many flows of a table have a cookie.
    Cookie(u8, u64),
    Everything,
}

/// A hash that is the same in every thread. A collision costs only a needless check or upcall.
pub(crate) fn digest(value: impl std::hash::Hash) -> u64 {
    const KEYS: RandomState = RandomState::with_seeds(1, 2, 3, 4);
    KEYS.hash_one(value)
}

impl Dependency {
    /// On the [counterpart](crate::Tables::counterpart) of `flow`, or on there being none.
    pub fn counterpart_of(flow: &Flow) -> Self {
        Self::Flow(flow.table, digest((flow.priority, &flow.pattern)))
    }

    /// The table whose flows it is about, if any.
    pub fn table(self) -> Option<u8> {
        match self {
            Self::Table(table) | Self::Flow(table, _) | Self::Cookie(table, _) => Some(table),
            _ => None,
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Fact {
    /// From here on, the bits `written` of one word of the packet are as in `value`.
    Written {
        place: u8,
        written: u64,
        value: u64,
    },
    /// From here on, this set of words is wholly as it arrived.
    Arrived(u64),
    Lookups(ArrayVec<Lookup, 4>),
    Read(Dependency),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Lookup {
    pub table: u8,
    /// No flow of a lower priority could have won.
    pub priority: u16,
}

/// Makes the record of one upcall after another.
#[derive(Debug)]
pub(crate) struct Recorder {
    pub facts: Vec<Fact>,
    /// What the facts so far say has been written, and what with.
    written: Context,
    values: Context,
}

impl Recorder {
    pub fn new() -> Self {
        Self {
            facts: Vec::with_capacity(MAX_FACTS),
            written: Context::ZERO,
            values: Context::ZERO,
        }
    }

    pub fn start(&mut self) {
        self.facts.clear();
        let headers: Context = HEADERS.resized();
        (self.written, self.values) = (!headers, Context::ZERO);
    }

    pub fn depend_on(&mut self, dependency: Dependency) {
        let is_known = |fact: &Fact| matches!(fact, Fact::Read(known) if *known == dependency);
        if !self.facts.iter().rev().take(RECENT_FACTS).any(is_known) {
            self.push(Fact::Read(dependency));
        }
    }

    /// Notes a lookup of a packet whose bits `original` are as they arrived, and the flow that it found.
    pub fn look_up(
        &mut self,
        table: u8,
        fields: &Context,
        original: &Context,
        flow: Option<&Flow>,
    ) {
        let mut written = !*original;
        // A key has the port's id, and the tables see its number.
        Field::InPort.put(&mut written, u128::MAX, u128::MAX);
        let (values, mut arrived) = (*fields & written, 0);
        for place in 0..NEIGHBOUR.start {
            let (written, value) = (written.0[place], values.0[place]);
            if written == self.written.0[place] && value == self.values.0[place] {
                continue;
            }
            (self.written.0[place], self.values.0[place]) = (written, value);
            match written {
                0 => arrived |= 1 << place,
                _ => self.push(Fact::Written {
                    place: place as u8,
                    written,
                    value,
                }),
            }
        }
        if arrived != 0 {
            self.push(Fact::Arrived(arrived));
        }
        // The clauses of a conjunction need not have the priority of the flow that they lead to.
        let plain = flow.filter(|flow| flow.pattern.get(Field::ConjId).1 == 0);
        let priority = plain.map_or(0, |flow| flow.priority);
        let lookup = Lookup { table, priority };
        match self.facts.last_mut() {
            Some(Fact::Lookups(lookups)) if !lookups.is_full() => lookups.push(lookup),
            _ => self.push(Fact::Lookups(ArrayVec::from_iter([lookup]))),
        }
    }

    fn push(&mut self, fact: Fact) {
        match self.facts.len() {
            MAX_FACTS => self.facts[MAX_FACTS - 1] = Fact::Read(Dependency::Everything),
            _ => self.facts.push(fact),
        }
    }
}

/// What a lookup saw of all the frames of a megaflow.
#[derive(Debug)]
pub(crate) struct View {
    /// Zero where it is not known.
    pub value: Context,
    pub known: Context,
}

/// The words of a pattern, each with its place, value and mask, as far as a [`View`] can tell of them.
pub(crate) fn recorded_words(pattern: &Pattern) -> impl Iterator<Item = (usize, u64, u64)> {
    let unrecorded = &*UNRECORDED;
    pattern.parts().map(|(place, value, mask)| {
        let mask = mask & !unrecorded.0[place];
        (place, value & mask, mask)
    })
}

impl View {
    /// Whether some of the frames could match.
    pub fn overlaps(&self, pattern: &Pattern) -> bool {
        recorded_words(pattern)
            .all(|(at, value, mask)| (self.value.0[at] ^ value) & mask & self.known.0[at] == 0)
    }

    /// Whether all of them do, as they must if the lookup found its flow.
    pub fn matches(&self, pattern: &Pattern) -> bool {
        recorded_words(pattern).all(|(at, value, mask)| {
            self.value.0[at] & mask == value && mask & !self.known.0[at] == 0
        })
    }
}

/// What a record tells, in its order.
pub(crate) enum Reading<'a> {
    Lookups(&'a View, &'a [Lookup]),
    Other(Dependency),
}

/// Goes through the record of the megaflow with this masked key.
pub(crate) fn replay<'f>(
    facts: impl Iterator<Item = &'f Fact>,
    (key, mask): (&Context, &Context),
    mut visit: impl FnMut(Reading) -> ControlFlow<()>,
) -> ControlFlow<()> {
    let headers: Context = HEADERS.resized();
    let mut view = View {
        value: *key & headers,
        known: *mask | !headers,
    };
    for fact in facts {
        let mut write = |place: usize, written: u64, value: u64| {
            view.value.0[place] = key.0[place] & !written | value;
            view.known.0[place] = mask.0[place] | written;
        };
        match *fact {
            Fact::Written {
                place,
                written,
                value,
            } => write(place.into(), written, value),
            Fact::Arrived(places) => members(places).for_each(|place| write(place, 0, 0)),
            Fact::Lookups(ref lookups) => visit(Reading::Lookups(&view, lookups))?,
            Fact::Read(dependency) => visit(Reading::Other(dependency))?,
        }
    }
    ControlFlow::Continue(())
}
