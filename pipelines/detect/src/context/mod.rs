//! The inspection of one packet in its connection, or of a connection's end.
//!
//! It goes in rounds. A round takes in bytes of one side ([`rounds`]), lets the prefilters list the
//! rules that could match ([`packets`], [`streams`], [`app_frames`], [`transactions`]), tries those in order, applies
//! the ones that match ([`post_match`]) and marks the bytes as inspected. Nearly every packet is one
//! round. Between any two steps the work can stop, and go on later with the same result.

mod actions;
mod anomalies;
mod app_frames;
mod checks;
mod course;
mod details;
mod detection;
mod evidence;
mod fields;
mod files;
mod limits;
mod packets;
mod planner;
mod post_match;
mod quota;
mod rounds;
mod streams;
mod thresholds;
mod transactions;
mod unlogged;
mod urgent;
mod variables;
mod worker_state;

use weir_measure::Cycles;
use weir_packet::Layers;
use weir_packet::header::ip_proto;
use weir_protocols::EveFormat;
use weir_stream::{Flow, Guest, Side};

use self::planner::Planner;
pub(crate) use self::worker_state::WorkerState;
use crate::costs::{CostCorrection, Meter};
use crate::engine::{Engine, Traffic};
use crate::event::{Body, Carrier, Details, Event, Subject};
use crate::matching::{Matcher, TimeLimit};
use crate::packet_context::PacketContext;
use crate::pending::{PendingWork, Target, Task, Tasks};
use crate::state::State;
use crate::{EventSink, Verdict};

/// How long an evaluation that has been interrupted may go on, each time it gets its turn.
const TIME_SLICE: Cycles = Cycles(200_000);

/// A decoded frame, which may have been inside a tunnel or in fragments.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Frame<'a> {
    pub bytes: &'a [u8],
    pub layers: &'a Layers,
    pub link: weir_packet::Link,
    pub defragmented: bool,
    pub tunnelled: bool,
    /// Noted only if events have details.
    pub carrier: Option<&'a Carrier>,
    /// Its sender and its receiver.
    pub guests: Option<&'a [Guest; 2]>,
}

impl<'a> Frame<'a> {
    #[inline]
    fn payload(&self) -> &'a [u8] {
        self.layers.payload.of(self.bytes)
    }
}

/// What a job has done and has yet to do.
#[derive(Debug, Default)]
pub(crate) struct Work {
    /// The tasks about the packet itself.
    pub tasks: Tasks,
    pub pending: PendingWork,
    pub correction: CostCorrection,
    pub verdict: Verdict,
    /// Inline, the datagrams that the frame has completed.
    pub datagrams: Vec<u64>,
    /// The bytes at hand have been forwarded, and no packet waits for the verdict.
    pub is_too_late: bool,
    /// How many events the worker has made.
    events: u64,
}

impl Work {
    pub fn estimate(&self) -> Cycles {
        self.correction
            .correct(self.tasks.estimate() + self.pending.tasks.estimate())
            + self.pending.other_work()
    }

    fn list_of(&mut self, target: Target) -> &mut Tasks {
        match target {
            Target::Packet => &mut self.tasks,
            _ => &mut self.pending.tasks,
        }
    }

    /// The next task, unless something else has to be done first or there is none.
    #[inline]
    fn next_task(&self) -> Option<Task> {
        let lists = [&self.tasks, &self.pending.tasks];
        let complete = lists.iter().all(|list| list.deferred_prefilter.is_none());
        lists
            .into_iter()
            .filter_map(Tasks::next)
            .min()
            .filter(|_| complete)
    }
}

/// Everything that trying rules on one packet, or on a connection's end, reads and changes.
pub(crate) struct DetectionContext<'a> {
    pub engine: &'a Engine,
    pub worker: &'a mut WorkerState,
    pub work: &'a mut Work,
    pub events: &'a mut dyn EventSink,
    pub packet: PacketContext,
    pub frame: Option<Frame<'a>>,
    /// A packet that belongs to no connection has none, and a blank `state`.
    pub flow: Option<&'a mut Flow>,
    pub state: &'a mut State,
}

impl DetectionContext<'_> {
    /// Works until nothing is left, or until `meter` says to stop. Returns whether nothing is left.
    #[inline]
    pub fn run(&mut self, meter: &mut Meter) -> bool {
        self.is_done() || self.take_steps(meter)
    }

    fn take_steps(&mut self, meter: &mut Meter) -> bool {
        meter.lap();
        let finished = loop {
            let task = self.work.next_task().or_else(|| self.pass_of_connection());
            // If its job were shed, the `drop` rules that it outranks would stay behind without it.
            if meter.is_running() && !task.is_some_and(|it| it.is_pass_on_headers()) {
                let remaining = self.work.estimate();
                let next = task.map_or(remaining, |task| {
                    self.work.correction.correct(Cycles(task.estimate.into()))
                });
                if !meter.permits(next, remaining) {
                    break false;
                }
            }
            match task {
                Some(task) if !self.perform(task, meter) => break false,
                Some(_) => {}
                None => {
                    self.list_more();
                    meter.lap();
                }
            }
            if self.is_done() {
                break true;
            }
        };
        self.release_alerts();
        self.state.update_memuse();
        finished
    }

    /// The packet's first task, if that would pass its connection whatever else is yet to be listed.
    fn pass_of_connection(&self) -> Option<Task> {
        let task = self.work.tasks.next().filter(Task::is_pass_on_headers)?;
        let compiled = &self.engine.rules[self.engine.resolve(task.rule)?.index()];
        compiled.is_about_connection().then_some(task)
    }

    /// Closes a round that is done, and says if that was all.
    #[inline]
    fn is_done(&mut self) -> bool {
        let pending = &self.work.pending;
        if pending.open
            && pending.tasks.is_empty()
            && pending.backlog == Cycles::ZERO
            && !self.awaits_packet_rules()
        {
            self.close_round();
        }
        self.work.tasks.is_empty() && self.work.pending.is_empty()
    }

    /// In format 8, an alert on a datagram's bytes describes its transaction, which closing the round would free.
    /// And records show the variables that rules on the packet set.
    #[inline]
    fn awaits_packet_rules(&self) -> bool {
        let describes_datagram = || {
            self.packet.tuple.protocol == ip_proto::UDP
                && self.worker.options.parsing.format == EveFormat::V8
        };
        !self.work.tasks.is_empty() && (describes_datagram() || self.awaits_variables())
    }

    /// Returns false if the task was interrupted, and has been put back with a higher estimate.
    fn perform(&mut self, task: Task, meter: &mut Meter) -> bool {
        let list = self.work.list_of(task.target);
        list.pop();
        let bookmarks = std::mem::take(&mut list.bookmarks);
        let Some(id) = self.engine.resolve(task.rule) else {
            return true;
        };
        let time_limit = match self.worker.profiles[id.index()].probation(task.bytes) {
            _ if !meter.is_running() => TimeLimit::default(),
            _ if task.interrupted => TimeLimit::resumed(meter.deadline(TIME_SLICE), bookmarks),
            Some(span) => TimeLimit::trial(meter.deadline(span)),
            None => TimeLimit::default(),
        };
        let sender = match task.target {
            Target::Packet => self.packet.side,
            Target::Stream(side) | Target::Message(side) => Target::side(side),
            Target::Frame(_, direction) | Target::Transaction(_, direction) => {
                self.packet.sender(Target::direction(direction))
            }
        };
        let compiled = &self.engine.rules[id.index()];
        let (forward_only, reads_addresses) = (compiled.forward_only, compiled.reads_addresses);
        let mut matcher =
            Matcher::new(self.packet.tuple_from(sender).src, forward_only, time_limit);
        let events_before = self.work.events;
        match task.target {
            _ if reads_addresses && !self.addresses_match(id, sender, &mut matcher) => {}
            Target::Packet => self.try_on_packet(id, &mut matcher),
            Target::Stream(_) => self.try_on_stream(id, sender, task.revisit, false, &mut matcher),
            Target::Message(_) => self.try_on_stream(id, sender, task.revisit, true, &mut matcher),
            Target::Frame(place, _) => self.try_on_frame(id, sender, place, &mut matcher),
            Target::Transaction(place, _) => {
                self.try_on_transaction(id, sender, place, &mut matcher)
            }
        }
        matcher.gave_up |= self.worker.transformer.take_gave_up();
        if matcher.time_limit.is_interrupted() {
            let profile = &mut self.worker.profiles[id.index()];
            let spent = meter.lap();
            profile.add_overrun(spent, task.bytes);
            if !task.interrupted {
                profile.learn_rate(spent, task.bytes);
            }
            let list = self.work.list_of(task.target);
            list.put_back(task.after_interruption(profile.interrupted_estimate(task.bytes)));
            list.bookmarks = matcher.time_limit.into_bookmarks();
            self.worker.counts.interruptions += 1;
            return false;
        }
        self.keep_entropies(&matcher);
        self.report_rule_limits(id, sender, &matcher);
        self.worker.counts.tries += 1;
        let profile = &mut self.worker.profiles[id.index()];
        profile.tries += 1;
        if meter.is_running() {
            let spent = meter.lap();
            let cost = profile.learn(spent, task.bytes, self.work.events != events_before);
            meter.add(cost - spent);
            self.work.correction.add(Cycles(task.estimate.into()), cost);
        }
        true
    }

    #[inline]
    fn traffic(&self, sender: Side) -> Traffic {
        let own = self.frame.filter(|_| sender == self.packet.side);
        Traffic {
            tuple: self.packet.tuple_from(sender),
            direction: self.packet.direction(sender),
            recognition: self.state.session.protocol(),
            tcp_flags: own
                .and_then(|frame| frame.tcp())
                .map_or(0, |tcp| tcp.flags()),
            payload_len: own.map_or(0, |frame| frame.payload().len()),
        }
    }

    /// The network in which the address of one end has its meaning.
    fn network_of(&self, side: Side) -> u64 {
        match (&self.flow, self.frame.and_then(|frame| frame.guests)) {
            (Some(flow), _) => flow.network(side),
            (None, Some(guests)) => guests[usize::from(side != self.packet.side)].network,
            (None, None) => 0,
        }
    }

    /// Sends an event about what `sender` sent.
    fn emit(&mut self, sender: Side, body: Body) {
        self.emit_with(sender, body, self.details(sender));
    }

    fn emit_with(&mut self, sender: Side, body: Body, mut details: Option<Box<Details>>) {
        self.work.events += 1;
        if let Some(details) = &mut details {
            self.add_evidence(&body, details);
        }
        let subject = Subject {
            tuple: self.packet.tuple_from(sender),
            direction: self.packet.direction(sender),
            flow: self.flow.as_deref().cloned(),
            recognition: self.state.session.protocol(),
            icmp: (self.frame.and_then(|frame| frame.icmp()))
                .map(|icmp| (icmp.kind(), icmp.code())),
            details,
        };
        let guests = self.frame.and_then(|frame| frame.guests);
        let iface_id = guests.and_then(|guests| Guest::iface_id_of(guests.each_ref()));
        let waits = matches!(body, Body::Alert { .. }) && self.awaits_variables();
        let event = Event::new(self.packet.time, Some(subject), body).at_port(iface_id.cloned());
        match waits {
            true => self.worker.held_alerts.push(event),
            false => self.events.emit(event),
        }
    }
}
