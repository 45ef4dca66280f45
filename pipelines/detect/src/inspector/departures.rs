//! Connections that have left the table, and still have something to inspect.
//!
//! That work has no packet to be charged to, so it waits here and gets a small share of the worker's
//! time. If more waits than there is room for, it is given up and reported like shed traffic.

use std::collections::VecDeque;

use weir_measure::{ClockStep, Cycles, Timestamp};
use weir_stream::{Attached, Direction, Ending, Flow, Retired, Side};

use super::Inspector;
use crate::agenda::Agenda;
use crate::case::Case;
use crate::contact::Contact;
use crate::costs::Meter;
use crate::event::{Body, Event, Subject};
use crate::state::{Fate, State};
use crate::{EventSink, Log};

/// Departures may use one cycle in this many, and save up this much.
const SHARE: u64 = 8;
const MAX_CREDIT: Cycles = Cycles(100_000);

#[derive(Debug)]
struct Departure {
    contact: Contact,
    flow: Flow,
    state: State,
    agenda: Agenda,
    ending: Ending,
    closed: bool,
    /// Its memory, while it waits.
    bytes: usize,
}

#[derive(Debug)]
pub(super) struct Departures {
    waiting: VecDeque<Departure>,
    bytes: usize,
    limit: usize,
    /// Their share of the cycles up to this reading of the counter has been used.
    paid_until: Cycles,
    /// When the latest of them left.
    latest: Timestamp,
}

impl Departures {
    pub fn new(limit: usize) -> Self {
        Self {
            waiting: VecDeque::new(),
            bytes: 0,
            limit,
            paid_until: Cycles::ZERO,
            latest: Timestamp::default(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    fn pop(&mut self) -> Option<Departure> {
        let departure = self.waiting.pop_front()?;
        self.bytes -= departure.bytes;
        Some(departure)
    }
}

impl Departure {
    fn of(mut retired: Retired<'_, State>, parked_agendas: &mut usize) -> Self {
        let parked = retired.state.unpark();
        *parked_agendas -= usize::from(parked.is_some());
        let mut agenda = parked.map_or_else(Agenda::default, |parked| parked.agenda);
        if retired.state.fate == Fate::Inspected {
            while let Some(chunk) = retired.chunks.pull() {
                agenda.postpone(&chunk);
            }
            agenda.ending = !agenda.is_empty() || retired.state.is_unsettled();
        }
        let client = retired.flow.sender(Direction::ToServer);
        Self {
            contact: Contact {
                time: retired.flow.last_seen(),
                tuple: retired.tuple,
                side: client,
                client,
                established: retired.established,
                stream_sizes: [Side::Low, Side::High].map(|side| retired.chunks.stream_size(side)),
            },
            bytes: 0,
            flow: retired.flow,
            state: retired.state,
            agenda,
            ending: retired.ending,
            closed: retired.closed,
        }
    }
}

impl Inspector {
    /// Takes one connection out of the table, if one is due or with `all` if there is any.
    #[inline]
    pub(super) fn retire_one(
        &mut self,
        now: Timestamp,
        all: bool,
        events: &mut dyn EventSink,
    ) -> bool {
        let Some(retired) = (if all {
            self.table.drain()
        } else {
            self.table.retire(now)
        }) else {
            return false;
        };
        let departure = Departure::of(retired, &mut self.parked);
        self.departures.latest = (self.departures.latest.max(now)).max(departure.contact.time);
        match departure.agenda.is_empty() {
            true => self.log_flow(departure, events),
            false => self.line_up(departure, events),
        }
        true
    }

    /// It is weighed each time, since inflating a body makes it grow.
    fn line_up(&mut self, mut departure: Departure, events: &mut dyn EventSink) {
        let queue = &mut self.departures;
        departure.bytes =
            size_of::<Departure>() + departure.state.heap_bytes() + departure.agenda.heap_bytes();
        if queue.is_empty() || queue.bytes + departure.bytes <= queue.limit {
            queue.bytes += departure.bytes;
            queue.waiting.push_back(departure);
        } else {
            self.abandon(departure, events);
        }
    }

    fn abandon(&mut self, departure: Departure, events: &mut dyn EventSink) {
        self.tools.counts.abandoned += 1;
        let (tuple, bytes) = (departure.contact.tuple, departure.agenda.heap_bytes());
        self.shedding.note(
            self.table.locate(&tuple).hash(),
            Some(tuple),
            (0, bytes as u64),
            true,
            self.departures.latest,
            events,
        );
        self.log_flow(departure, events);
    }

    pub(super) fn abandon_departures(&mut self, events: &mut dyn EventSink) {
        while let Some(departure) = self.departures.pop() {
            self.abandon(departure, events);
        }
    }

    /// Inspects what waits, within the departures' share of time.
    pub(super) fn give_departures_their_share(&mut self, events: &mut dyn EventSink) {
        let now = Cycles::now();
        let paid_until = (self.departures.paid_until).max(now - Cycles(MAX_CREDIT.0 * SHARE));
        let spent = self.settle_departures(Cycles((now - paid_until).0 / SHARE), events);
        self.departures.paid_until = paid_until + Cycles(spent.0.saturating_mul(SHARE));
    }

    /// Inspects what waits for about `allowance`, and tells how long it took.
    pub(super) fn settle_departures(
        &mut self,
        allowance: Cycles,
        events: &mut dyn EventSink,
    ) -> Cycles {
        let mut meter = Meter::start(allowance, true);
        self.tools.quota.grant(allowance);
        while meter.spent() < allowance
            && let Some(mut departure) = self.departures.pop()
        {
            self.work.agenda = departure.agenda.take();
            let mut case = Case {
                engine: &self.engine,
                tools: &mut self.tools,
                work: &mut self.work,
                events,
                contact: departure.contact,
                frame: None,
                flow: Some(&mut departure.flow),
                state: &mut departure.state,
            };
            let finished = case.pursue(&mut meter);
            departure.contact = case.contact;
            (self.work.verdict, self.work.record) = Default::default();
            if !finished {
                departure.agenda = self.work.agenda.take();
                self.line_up(departure, events);
                break;
            }
            self.log_flow(departure, events);
        }
        meter.spent()
    }

    fn log_flow(&self, departure: Departure, events: &mut dyn EventSink) {
        if self.tools.settings.logs.contains(&Log::Flow) {
            let Departure {
                contact,
                flow,
                state,
                ending,
                closed,
                ..
            } = departure;
            events.emit(Event {
                clock_step: ClockStep::default(),
                time: contact.time,
                subject: Some(Subject {
                    tuple: if contact.side == contact.client {
                        contact.tuple
                    } else {
                        contact.tuple.reversed()
                    },
                    direction: Direction::ToServer,
                    flow: Some(flow),
                    recognition: state.session.protocol(),
                    icmp: None,
                }),
                body: Body::Flow {
                    ending,
                    established: contact.established,
                    closed,
                    alerted: state.alerted,
                },
            });
        }
    }
}
