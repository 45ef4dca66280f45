//! Connections that have left the table, and still have something to inspect.
//!
//! That work has no packet to be charged to, so it waits here and gets a small share of the worker's
//! time. If more waits than there is room for, it is given up and reported like shed traffic.

use std::collections::VecDeque;

use weir_measure::{Cycles, Timestamp};
use weir_packet::header::ip_proto;
use weir_protocols::Recognition;
use weir_stream::{Attached, Direction, Ending, Evicted, Flow, Side};

use super::Inspector;
use crate::context::DetectionContext;
use crate::costs::Meter;
use crate::decision::Kind;
use crate::event::{Body, Event, FlowEnd, Subject};
use crate::limit::Limit;
use crate::packet_context::PacketContext;
use crate::pending::PendingWork;
use crate::state::State;
use crate::verdict::Disposition;
use crate::{EventSink, Log, Mode};

/// Teardowns may use one cycle in this many, and save up this much.
const SHARE: u64 = 8;
const MAX_CREDIT: Cycles = Cycles(100_000);

#[derive(Debug)]
struct FlowTeardown {
    packet: PacketContext,
    flow: Flow,
    state: State,
    pending: PendingWork,
    ending: Ending,
    closed: bool,
    /// Its memory, while it waits.
    bytes: usize,
}

#[derive(Debug)]
pub(super) struct TeardownQueue {
    waiting: VecDeque<FlowTeardown>,
    bytes: usize,
    limit: usize,
    /// Their share of the cycles up to this reading of the counter has been used.
    paid_until: Cycles,
    /// When the latest of them left.
    latest: Timestamp,
}

impl TeardownQueue {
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

    fn pop(&mut self) -> Option<FlowTeardown> {
        let teardown = self.waiting.pop_front()?;
        self.bytes -= teardown.bytes;
        Some(teardown)
    }
}

impl FlowTeardown {
    fn of(mut retired: Evicted<'_, State>, parked_count: &mut usize) -> Self {
        let parked = retired.state.unpark(parked_count);
        let mut pending = parked.map_or_else(PendingWork::default, |parked| parked.pending);
        if retired.state.disposition() == Disposition::Drop {
            // Nothing is left to inspect, but there may be a record to write.
            pending.ending |= retired.state.session.transactions().next().is_some();
        } else {
            while let Some(chunk) = retired.chunks.pull() {
                pending.postpone(&chunk);
            }
            pending.ending = !pending.is_empty() || retired.state.is_unsettled();
        }
        let client = retired.flow.sender(Direction::ToServer);
        Self {
            packet: PacketContext {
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
            pending,
            ending: retired.ending,
            closed: retired.closed,
        }
    }

    fn mode(&self) -> Mode {
        match self.flow.is_inline() {
            true => Mode::Ips,
            false => Mode::Ids,
        }
    }

    fn subject(&self) -> Subject {
        Subject {
            flow: Some(self.flow.clone()),
            recognition: self.state.session.protocol(),
            ..Subject::between(self.packet.tuple_from(self.packet.client))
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
            self.table.evict(now)
        }) else {
            return false;
        };
        let teardown = FlowTeardown::of(retired, &mut self.parked);
        self.teardowns.latest = (self.teardowns.latest.max(now)).max(teardown.packet.time);
        if matches!(teardown.ending, Ending::Memory | Ending::TableFull) {
            self.report_eviction(&teardown, events);
        }
        match teardown.pending.is_empty() {
            true => self.log_flow(teardown, events),
            false => self.enqueue_teardown(teardown, events),
        }
        true
    }

    /// A handshake that is pushed out loses nothing, and nor does a block that its rule will make again.
    fn report_eviction(&mut self, teardown: &FlowTeardown, events: &mut dyn EventSink) {
        let FlowTeardown { packet, state, .. } = teardown;
        let is_open = packet.established && !teardown.closed;
        if !is_open || state.decision.kind() == Kind::Block {
            return;
        }
        let limit = match teardown.ending {
            Ending::Memory => Limit::Memory,
            _ => Limit::Connections,
        };
        let now = self.teardowns.latest;
        self.set_mode(teardown.mode());
        let blocked = self.worker.drops_over_limit() && packet.tuple.protocol == ip_proto::TCP;
        if blocked {
            self.worker.evictions_matter_until =
                now + self.worker.options.timeouts.longest_silence();
        }
        if self.worker.counts.reach_limit(limit, 1, now) {
            let body = Body::Uninspected { limit, blocked };
            events.emit(Event::new(now, Some(teardown.subject()), body));
        }
    }

    /// Its memory is counted each time, since inflating a body makes it grow.
    fn enqueue_teardown(&mut self, mut teardown: FlowTeardown, events: &mut dyn EventSink) {
        let queue = &mut self.teardowns;
        teardown.bytes =
            size_of::<FlowTeardown>() + teardown.state.heap_bytes() + teardown.pending.heap_bytes();
        if queue.is_empty() || queue.bytes + teardown.bytes <= queue.limit {
            queue.bytes += teardown.bytes;
            queue.waiting.push_back(teardown);
        } else {
            self.abandon(teardown, events);
        }
    }

    fn abandon(&mut self, teardown: FlowTeardown, events: &mut dyn EventSink) {
        self.worker.counts.abandoned += 1;
        let (tuple, bytes) = (teardown.packet.tuple, teardown.pending.heap_bytes());
        self.shedding.note(
            self.table.locate_in(&tuple, teardown.flow.tenant()).hash(),
            (Some(tuple), teardown.flow.iface_id().cloned()),
            (0, bytes as u64),
            true,
            self.teardowns.latest,
            events,
        );
        self.log_flow(teardown, events);
    }

    pub(super) fn abandon_teardowns(&mut self, events: &mut dyn EventSink) {
        while let Some(teardown) = self.teardowns.pop() {
            self.abandon(teardown, events);
        }
    }

    /// Inspects what waits, within the teardowns' share of time.
    pub(super) fn give_teardowns_their_share(&mut self, events: &mut dyn EventSink) {
        let now = self.counter.now();
        let paid_until = (self.teardowns.paid_until).max(now - Cycles(MAX_CREDIT.0 * SHARE));
        let spent = self.settle_teardowns(Cycles((now - paid_until).0 / SHARE), events);
        self.teardowns.paid_until = paid_until + Cycles(spent.0.saturating_mul(SHARE));
    }

    /// Inspects what waits for about `allowance`, and tells how long it took.
    pub(super) fn settle_teardowns(
        &mut self,
        allowance: Cycles,
        events: &mut dyn EventSink,
    ) -> Cycles {
        let mut meter = Meter::start(self.counter, allowance, true);
        self.worker.quota.grant(allowance);
        while meter.spent() < allowance
            && let Some(mut teardown) = self.teardowns.pop()
        {
            self.set_mode(teardown.mode());
            (self.work.pending, self.work.is_too_late) = (teardown.pending.take(), true);
            let mut context = DetectionContext {
                engine: &self.engine,
                worker: &mut self.worker,
                work: &mut self.work,
                events,
                packet: teardown.packet,
                frame: None,
                flow: Some(&mut teardown.flow),
                state: &mut teardown.state,
            };
            let finished = context.run(&mut meter);
            teardown.packet = context.packet;
            (
                self.work.verdict,
                self.work.correction,
                self.work.is_too_late,
            ) = Default::default();
            if !finished {
                teardown.pending = self.work.pending.take();
                self.enqueue_teardown(teardown, events);
                break;
            }
            self.log_flow(teardown, events);
        }
        meter.spent()
    }

    fn log_flow(&self, teardown: FlowTeardown, events: &mut dyn EventSink) {
        let is_logged = |log| self.worker.logs.contains(log);
        let mut emit = |direction, body| {
            let subject = self.subject_of_record(&teardown, direction);
            events.emit(Event::new(teardown.packet.time, Some(subject), body));
        };
        if is_logged(Log::Flow) {
            let end = FlowEnd {
                ending: teardown.ending,
                established: teardown.packet.established,
                closed: teardown.closed,
                alerted: teardown.state.alerted,
                action: teardown.state.decision.action(),
            };
            emit(Direction::ToServer, Body::Flow(end));
        }
        if is_logged(Log::Netflow) {
            (Direction::BOTH.into_iter())
                .filter(|&direction| teardown.flow.traffic(direction).packets > 0)
                .for_each(|direction| emit(direction, Body::Netflow));
        }
    }

    fn subject_of_record(&self, teardown: &FlowTeardown, direction: Direction) -> Subject {
        let (sender, session) = (teardown.packet.sender(direction), &teardown.state.session);
        let mut subject = teardown.subject();
        (subject.tuple, subject.direction) = (teardown.packet.tuple_from(sender), direction);
        if self.worker.options.gathered.details {
            let details = teardown.state.details(&self.engine);
            subject.icmp = details.history.senders[sender.index()].icmp;
            subject.details = Some(details);
            // An answer that never came cannot settle it any more.
            let is_udp = subject.tuple.protocol == ip_proto::UDP;
            let was_tried = |side| !session.is_undecided(side);
            if subject.recognition == Recognition::Pending
                && is_udp
                && (was_tried(Side::Low) || was_tried(Side::High))
            {
                subject.recognition = Recognition::Failed;
            }
        }
        subject
    }
}
