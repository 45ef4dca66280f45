//! The ways into an upcall, and what comes out of one.

use std::sync::Arc;

use arrayvec::ArrayVec;

use super::liveness::Liveness;
use super::outputs::Outputs;
use super::state::PacketState;
use super::{MAX_CREDITS, MAX_OPS, Nesting, Upcall, context_of, origin_of};
use crate::bits::{Context, Extension, Key};
use crate::decision::{Outcome, Route};
use crate::program::Op;
use crate::recirculation::{Frozen, Recirculation, RecirculationId};
use crate::record::{Dependency, Recorder};
use crate::{Action, Bridges, Counters, DropReason, Field, Flow, OfPort, PortId, Tables};

const FROM_THE_START: &[Action] = &[Action::Output(OfPort::TABLE)];

/// The result of an upcall. Its buffers serve one upcall after another.
#[derive(Debug)]
pub(crate) struct Plan {
    pub mask: Key,
    pub extension_mask: Extension,
    /// What it went on from, unless it is of a first pass.
    pub origin: Option<Recirculation>,
    pub outcome: Outcome,
    /// Empty unless the outcome is [`Route::Program`].
    pub program: Vec<Op>,
    /// The counters that each frame adds to.
    pub credits: Vec<Arc<Counters>>,
    /// What it has read of the tables.
    pub record: Recorder,
    /// Some flow on the way has an idle timeout, and so must hear of its traffic promptly.
    pub keeps_flows_alive: bool,
    /// Of every upcall. See [`Switch::follow_nat`](crate::Switch::follow_nat).
    pub follows_nat: bool,
    /// The packet's fields as the tables have left them, if the steps were asked for.
    pub final_fields: Context,
}

/// One event of an upcall, for a trace.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Step<'t> {
    Lookup(u8, Option<&'t Flow>),
    /// The packet has crossed a patch port into this bridge.
    Bridge(&'t Tables),
    /// The actions go on in this one, which it had left.
    Return(&'t Tables),
    Bucket(usize),
    ActionSet,
    Action(&'t Action),
    Recirculation(RecirculationId),
    /// Why the last step sent nothing, or ended the upcall.
    Obstacle(DropReason),
}

impl Plan {
    pub fn new() -> Self {
        Self {
            mask: Key::ZERO,
            extension_mask: Extension::ZERO,
            origin: None,
            outcome: Outcome::new(Route::Drop(DropReason::Flow), false),
            program: Vec::with_capacity(MAX_OPS),
            credits: Vec::with_capacity(MAX_CREDITS),
            record: Recorder::new(),
            keeps_flows_alive: false,
            follows_nat: false,
            final_fields: Context::ZERO,
        }
    }

    /// Plans for the frame with this key: from the first table, or from where it was frozen.
    pub fn upcall(&mut self, bridges: &Bridges, key: &Key, extension: &Extension) {
        let frame = Context::of(key, extension);
        if let Some(id) = RecirculationId::of(key) {
            let origin = origin_of(id, bridges);
            match &origin {
                Ok(origin) => self.resume(bridges, &frame, &origin.state, None),
                Err(reason) => self.refuse(bridges, &frame, *reason),
            }
            (self.mask, self.origin) = (self.mask | RecirculationId::MASK, origin.ok());
            return;
        }
        let in_port = PortId(Field::InPort.get(key) as u16);
        let tables = bridges.of_port(in_port);
        let packet = context_of(frame, tables.ports());
        // A frame can wait in a queue while its port is removed.
        if bridges.is_vacant(in_port) {
            self.refuse(bridges, &packet, DropReason::NoSuchPort);
        } else if tables.ports().tunnel(in_port).is_some() {
            self.receive_from_kernel(bridges, tables, &packet);
        } else {
            self.receive(bridges, tables, &packet, in_port, None);
        }
    }

    /// Plans for a packet that has come into the bridge `tables` by `in_port`. `steps` gets each step with its depth.
    pub fn receive<'t>(
        &mut self,
        bridges: &'t Bridges,
        tables: &'t Tables,
        packet: &Context,
        in_port: PortId,
        steps: Option<&mut Vec<(usize, Step<'t>)>>,
    ) {
        let Some(reason) = tables.ports().config(in_port).rx_refusal() else {
            let packet = PacketState::new(*packet);
            return self.translate(bridges, tables, packet, steps, |upcall| {
                if upcall.arrive() {
                    upcall.run(FROM_THE_START);
                }
            });
        };
        if let Some(steps) = steps {
            steps.push((0, Step::Obstacle(reason)));
        }
        self.refuse(bridges, packet, reason);
    }

    pub fn refuse(&mut self, bridges: &Bridges, packet: &Context, reason: DropReason) {
        self.translate(
            bridges,
            bridges.first(),
            PacketState::new(*packet),
            None,
            |_| {},
        );
        self.record.depend_on(Dependency::Ports);
        self.outcome = Outcome::new(Route::Drop(reason), false);
    }

    /// Plans for a recirculated `frame`, which has its key and its extension and nothing else.
    pub fn resume<'t>(
        &mut self,
        bridges: &'t Bridges,
        frame: &Context,
        state: &'t Frozen,
        steps: Option<&mut Vec<(usize, Step<'t>)>>,
    ) {
        let Some(tables) = state
            .bridge
            .map_or(Some(bridges.first()), |id| bridges.get(id))
        else {
            return self.refuse(bridges, frame, DropReason::NoSuchPort);
        };
        self.translate(
            bridges,
            tables,
            PacketState::thaw(*frame, state),
            steps,
            |upcall| {
                upcall.is_encapsulated = state.is_encapsulated;
                if !state.is_arriving || upcall.arrive() {
                    upcall.resume(state);
                }
            },
        );
    }

    pub(super) fn translate<'t>(
        &mut self,
        bridges: &'t Bridges,
        tables: &'t Tables,
        packet: PacketState,
        steps: Option<&mut Vec<(usize, Step<'t>)>>,
        start: impl FnOnce(&mut Upcall<'_, 't>),
    ) {
        self.program.clear();
        self.credits.clear();
        self.origin = None;
        self.keeps_flows_alive = false;
        self.record.start();
        let mut upcall = Upcall {
            bridges,
            tables,
            plan: self,
            steps,
            packet,
            seen: Field::mask_of([Field::InPort, Field::EthType]),
            nesting: Nesting::default(),
            action_set: ArrayVec::new(),
            stack: Vec::new(),
            is_exiting: false,
            visits: 0,
            actions_run: 0,
            outputs: Outputs::new(tables.ports().bypass_mark()),
            liveness: Liveness::default(),
            reason: DropReason::Flow,
            failure: None,
            freezing: None,
            is_encapsulated: false,
            sends_bfd: false,
        };
        if upcall.read(Field::EthType) == 0 {
            upcall.fail(DropReason::Runt);
        }
        upcall.depend_on_in_port();
        upcall.note_action_set();
        upcall.uncover_ports();
        start(&mut upcall);
        upcall.run_action_set();
        upcall.end_pipeline();
        if upcall.steps.is_some() {
            upcall.plan.final_fields = upcall.packet.fields;
        }
        upcall.finish();
    }
}
