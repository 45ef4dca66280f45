//! The slow path: takes a packet through the tables, and yields a megaflow.
//!
//! The upcall notes each bit of the frame that it looks at. Every frame that agrees on those bits
//! would take the same way, so they are the megaflow's mask, and what the actions come to is its
//! program. An upcall is bounded in depth and in work.
//!
//! The tables speak of OpenFlow port numbers, and keys and programs of datapath ids. The upcall
//! translates on the way in and at each output, so no cache hit has to. That is sound because every
//! mask has the whole of `in_port`, and the upcall [records](crate::record) the ports that it has used.
//!
//! Whatever else it reads of the tables other than by a lookup, it must record as a [`Dependency`] too. A record
//! names no bridge, so an edit in one is held against the like tables and ports of all.

mod actions;
mod conntrack;
mod controller;
mod freeze;
mod groups;
mod hashing;
mod learn;
mod liveness;
mod lookup_view;
mod outputs;
mod packet;
mod patch;
mod plan;
mod ports;
mod shims;
mod state;
mod tunnel;

use std::sync::Arc;

use arrayvec::ArrayVec;

use self::freeze::Freeze;
use self::liveness::Liveness;
use self::outputs::Outputs;
pub(crate) use self::plan::{Plan, Step};
use self::state::PacketState;
use crate::bits::Context;
use crate::decision::{Outcome, Route};
use crate::entry::Entry;
use crate::mirror::Direction;
use crate::program::{self, Op};
use crate::recirculation::{Frozen, Recirculation, RecirculationId};
use crate::record::Dependency;
use crate::{
    Action, Bridges, DropReason, Field, Flow, OfPort, PacketInReason, PortId, Ports, Tables,
};

/// Open vSwitch's limit on nested groups, and on resubmits that do not go to a later table.
const MAX_BACKWARD_DEPTH: usize = 64;
/// All nesting, which uses the stack.
const MAX_DEPTH: usize = 320;
/// Open vSwitch's limit on resubmits, which here also counts groups and buckets.
const MAX_VISITS: usize = 4096;
const MAX_ACTIONS_RUN: usize = 65_536;
pub(crate) const MAX_OPS: usize = 4096;
pub(crate) const MAX_CREDITS: usize = 2 * MAX_VISITS;

/// A frame's fields as the tables see them.
pub(crate) fn context_of(mut context: Context, ports: &Ports) -> Context {
    let number = ports.ingress_number(PortId(Field::InPort.get(&context) as u16));
    Field::InPort.put(&mut context, number.0.into(), u128::MAX);
    context
}

/// Those of a recirculated one, which was frozen in `state`.
pub(crate) fn thawed(frame: Context, state: &Frozen) -> Context {
    PacketState::thaw(frame, state).fields
}

/// The state that a frame with this id goes on from.
pub(crate) fn origin_of(
    id: RecirculationId,
    bridges: &Bridges,
) -> Result<Recirculation, DropReason> {
    match Entry::of(id) {
        Some(entry) => entry.recirculation(bridges),
        None => (bridges.first().recirculations().get(id)).ok_or(DropReason::RecirculationState),
    }
}

/// Where in the tables the upcall is.
#[derive(Clone, Copy, Debug)]
struct Nesting<'t> {
    /// The flow whose actions are running, if not a bucket's or the caller's.
    flow: Option<&'t Flow>,
    /// That flow's, on this pass or an earlier one.
    cookie: u64,
    table: u8,
    /// Where actions stand that are no flow's, as the reason for a packet-in.
    place: PacketInReason,
    depth: usize,
    backward_depth: usize,
}

/// The cookie of actions that are no flow's.
const NO_COOKIE: u64 = u64::MAX;

impl Default for Nesting<'_> {
    fn default() -> Self {
        Self {
            flow: None,
            cookie: NO_COOKIE,
            table: 0,
            place: PacketInReason::Action,
            depth: 0,
            backward_depth: 0,
        }
    }
}

struct Upcall<'w, 't> {
    bridges: &'t Bridges,
    /// The bridge that the packet is in.
    tables: &'t Tables,
    plan: &'w mut Plan,
    steps: Option<&'w mut Vec<(usize, Step<'t>)>>,
    packet: PacketState,
    /// The bits of the arriving frame that have been looked at.
    seen: Context,
    nesting: Nesting<'t>,
    /// The operands of each `write_actions` so far.
    action_set: ArrayVec<&'t [Action], 64>,
    /// That of `push` and `pop`.
    stack: Vec<u128>,
    /// While this is set, it unwinds to the end of the bucket, or of the pipeline.
    is_exiting: bool,
    visits: usize,
    actions_run: usize,
    outputs: Outputs,
    liveness: Liveness,
    /// What to say if nothing is sent.
    reason: DropReason,
    /// Once this is set, the upcall unwinds and the packet goes nowhere.
    failure: Option<DropReason>,
    /// While this is set, it unwinds to the end of the present pipeline.
    freezing: Option<Freeze>,
    /// See [`Frozen`].
    is_encapsulated: bool,
    /// The packet is a BFD session's own.
    sends_bfd: bool,
}

impl<'t> Upcall<'_, 't> {
    fn finish(mut self) {
        let is_passive = self.tables.ports().is_passive();
        let program = &mut self.plan.program;
        if self.failure.is_some() || is_passive {
            program.clear();
        }
        program::trim(program);
        let recirculations = freeze::share_budget(program);
        let route = match program[..] {
            [] if is_passive => Route::Drop(DropReason::Tap),
            [] => Route::Drop(self.failure.unwrap_or(self.reason)),
            [Op::Output(port)] => Route::Output(port),
            _ => Route::Program(self.reason),
        };
        if let Route::Output(_) = route {
            program.clear();
        }
        // Copies that part ways are inspected before they do, so that it is done once. So is a packet
        // that a new header would hide.
        let mut outputs = self.outputs;
        outputs.has_packet |=
            recirculations > 1 || recirculations > 0 && program.iter().any(Op::covers);
        outputs.has_packet |= outputs.has_packet_in && recirculations == 0;
        let inspect = match is_passive {
            true => outputs.is_inspected_passively(&self.packet),
            false => outputs.is_inspected(&self.packet) && self.failure.is_none(),
        };
        let inspect = inspect && !self.is_encapsulated;
        let is_cut = inspect && self.plan.follows_nat && self.cut_after_nat();
        let zone = self.plan.program.iter().find_map(|op| match op {
            Op::Conntrack(request) => Some(request.zone),
            _ => None,
        });
        let only_recirculates = is_cut || recirculations > 0 && outputs.are_none();
        self.plan.outcome = Outcome::new(route, inspect && !is_cut)
            .tracking(zone)
            .settled_elsewhere(only_recirculates || self.is_encapsulated);
        (self.plan.mask, self.plan.extension_mask) = (self.seen.resized(), self.seen.extension());
    }

    fn note(&mut self, step: Step<'t>) {
        if let Some(steps) = &mut self.steps {
            steps.push((self.nesting.depth, step));
        }
    }

    fn depend_on(&mut self, dependency: Dependency) {
        self.plan.record.depend_on(dependency);
    }

    /// A number that no port has gets its id by way of all the others.
    fn depend_on_in_port(&mut self) {
        let number = self.in_port();
        let port = self.tables.ports().id(number);
        self.depend_on(port.map_or(Dependency::Ports, |_| Dependency::Port(number)));
    }

    fn obstacle(&mut self, reason: DropReason) {
        self.note(Step::Obstacle(reason));
        self.reason = reason;
    }

    fn fail(&mut self, reason: DropReason) {
        if self.failure.is_none() {
            self.note(Step::Obstacle(reason));
            self.failure = Some(reason);
        }
    }

    fn emit(&mut self, op: Op) {
        match self.plan.program.len() {
            MAX_OPS => self.fail(DropReason::TooManyActions),
            _ => self.plan.program.push(op),
        }
    }

    /// Runs `body` one level down, if the limits allow.
    fn descend(&mut self, is_backward: bool, body: impl FnOnce(&mut Self)) {
        let outer = self.nesting;
        self.visits += 1;
        if self.visits > MAX_VISITS
            || outer.depth >= MAX_DEPTH
            || outer.backward_depth > MAX_BACKWARD_DEPTH
        {
            return self.fail(DropReason::ResubmitLoop);
        }
        self.nesting.depth += 1;
        self.nesting.backward_depth += usize::from(is_backward);
        body(self);
        self.nesting = outer;
    }

    fn run(&mut self, actions: impl IntoIterator<Item = &'t Action>) {
        let mut actions = actions.into_iter();
        loop {
            if self.freezing.is_some() {
                return self.set_aside(actions);
            }
            let Some(action) = actions.next().filter(|_| !self.is_exiting) else {
                break;
            };
            self.actions_run += 1;
            if self.actions_run > MAX_ACTIONS_RUN {
                self.fail(DropReason::TooManyActions);
            }
            if self.failure.is_some() || self.act(action).is_break() {
                break;
            }
        }
    }

    fn resubmit(&mut self, in_port: OfPort, table: u8) {
        self.resubmit_with(table, |upcall| upcall.look_up(in_port, table));
    }

    fn resubmit_with(&mut self, table: u8, look_up: impl FnOnce(&mut Self) -> Option<&'t Flow>) {
        if !self.admits_to_tables() {
            return;
        }
        self.descend(table <= self.nesting.table, |upcall| {
            let flow = look_up(upcall);
            upcall.note(Step::Lookup(table, flow));
            (upcall.nesting.table, upcall.nesting.flow) = (table, flow);
            upcall.nesting.cookie = flow.map_or(NO_COOKIE, |flow| flow.cookie);
            match flow {
                Some(flow) => upcall.run(&flow.actions),
                None if upcall.reason == DropReason::Flow => upcall.reason = DropReason::TableMiss,
                None => {}
            }
        });
    }

    /// Out of line, to keep its large locals off the stack of the recursion.
    #[inline(never)]
    fn look_up(&mut self, in_port: OfPort, table: u8) -> Option<&'t Flow> {
        let (mut packet, view);
        packet = &self.packet;
        if in_port != OfPort::IN_PORT || !self.has_ethernet() {
            view = self.packet.view_from(in_port);
            packet = &view;
        }
        let mut seen = self.seen | !packet.original;
        let classifier = self.tables.classifier(table);
        let entry = classifier.and_then(|c| c.lookup(&packet.fields, &mut seen));
        self.seen |= seen & packet.original;
        let flow = entry.map(|entry| &entry.flow);
        (self.plan.record).look_up(table, &packet.fields, &packet.original, flow);

        self.plan.keeps_flows_alive |= entry.is_some_and(|entry| entry.flow.idle_timeout > 0);
        let lookups = self.tables.lookups(table);
        match entry {
            Some(entry) => {
                (self.plan.credits).extend([&lookups.matched, &entry.counters].map(Arc::clone))
            }
            None => self.plan.credits.push(lookups.missed.clone()),
        }
        flow
    }

    fn output(&mut self, port: OfPort) {
        let (ports, in_port) = (self.tables.ports(), self.in_port());
        let nowhere_else = match ports.count() {
            1 => DropReason::Tap,
            _ => DropReason::SamePort,
        };
        if matches!(port, OfPort::NORMAL | OfPort::FLOOD | OfPort::ALL) {
            self.depend_on(Dependency::Ports);
        }
        let (had_packet, start) = (self.outputs.has_packet, self.plan.program.len());
        self.outputs.has_packet |= !matches!(port, OfPort::TABLE | OfPort::CONTROLLER)
            && !self.leads_only_to_patches(port);
        match port {
            OfPort::TABLE => return self.go_to(0),
            OfPort::CONTROLLER => self.send_to_controller(PacketInReason::Action),
            OfPort::IN_PORT => self.output_to_number(in_port),
            OfPort::NORMAL => {
                self.reason = nowhere_else;
                let op = self.normal_op(ports.ingress_id(in_port));
                let op = self.defer_inspection(op);
                self.outputs.has_packet = had_packet || !op.defers_inspection();
                self.emit(op);
            }
            OfPort::FLOOD | OfPort::ALL => {
                self.reason = nowhere_else;
                let others = ports.others(ports.ingress_id(in_port));
                others.for_each(|port| self.output_to_id(port));
            }
            _ if port == in_port => self.obstacle(nowhere_else),
            _ => self.output_to_number(port),
        }
        // It is the frame inside that is inspected, if it is sent anywhere.
        if let [Op::Decapsulate { .. }] = self.plan.program[start..] {
            self.outputs.has_packet = had_packet;
        }
    }

    fn output_to_number(&mut self, number: OfPort) {
        self.depend_on(Dependency::Port(number));
        match self.tables.ports().id(number) {
            Some(id) => self.output_to_id(id),
            None => self.obstacle(DropReason::NoSuchPort),
        }
    }

    fn output_to_id(&mut self, id: PortId) {
        match self.tables.ports().config(id).tx_refusal() {
            Some(reason) => self.obstacle(reason),
            None if self.is_protected_from(id) => self.obstacle(DropReason::Protected),
            None if self.tables.ports().is_patch(id) => {
                self.mirror(id, Direction::Out);
                self.cross_patch(id);
            }
            None => {
                let op = self.output_op(id);
                self.depart(op);
            }
        }
    }
}
