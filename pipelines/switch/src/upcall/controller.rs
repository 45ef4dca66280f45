//! Packets for the controllers, pipelines that pause for them, and packets that come back.

use std::sync::Arc;

use super::freeze::Cause;
use super::state::PacketState;
use super::{Plan, Upcall, context_of};
use crate::bits::{CONNTRACK, Context, PIPELINE, TUNNEL};
use crate::extract::extension::with_key;
use crate::frame::metadata_of;
use crate::program::Op;
use crate::recirculation::{ActionList, Frozen};
use crate::record::Dependency;
use crate::{
    Bridges, Continuation, ControllerOp, ControllerOptions, DropReason, Field, Flow, Frame,
    Metadata, MeterId, OfPort, PacketIn, PacketInDetails, PacketInReason, PacketOut, Pattern,
    PortConfig,
};

/// By [`Continuation::size`]. A pipeline that is resumed can pause again with more left than before.
const MAX_CONTINUATION: usize = 8192;

impl Plan {
    /// Plans for a controller's frame, which has the pipeline's `fields` besides its input port.
    pub fn inject(&mut self, bridges: &Bridges, frame: &mut impl Frame, request: &PacketOut) {
        let (fields, continuation) = (&request.fields, request.continuation.as_ref());
        let Some(tables) = request
            .bridge
            .map_or(Some(bridges.first()), |id| bridges.get(id))
        else {
            return self.refuse(
                bridges,
                &with_key(frame, Context::of),
                DropReason::NoSuchPort,
            );
        };
        let mut packet = PacketState::new(context_of(with_key(frame, Context::of), tables.ports()));
        for (field, value, mask) in fields.fields() {
            if field.is_pipeline() && field != Field::InPort {
                packet.write(field, value, mask);
            }
        }
        if Field::CtState.get(&packet.fields) as u8 != 0
            && let Some(metadata) = metadata_of(frame)
        {
            let connection = continuation.and_then(|it| it.connection);
            metadata.restore_tracking(&packet.fields, connection.unwrap_or_default());
            packet.set_tracked(true);
        }
        // Only a pass of its own can tell its receiver, whose policy may be the stricter.
        let has_own_pass = continuation.is_some()
            && self.follows_nat
            && bridges.strictest_policy().is_some()
            && metadata_of(frame).map(Metadata::note_resumption).is_some();
        self.translate(bridges, tables, packet, None, |upcall| {
            upcall.sends_bfd = request.is_bfd;
            upcall.nesting.place = PacketInReason::PacketOut;
            upcall.run(&request.actions);
            upcall.nesting.place = PacketInReason::Action;
            match continuation.map(|it| &*it.state) {
                Some(state) if has_own_pass => upcall.recirculate(Frozen {
                    action_set: state.action_set.clone(),
                    stack: state.stack.clone(),
                    ..upcall.frozen(state.rest.clone())
                }),
                Some(state) => upcall.resume(state),
                None => {}
            }
        });
    }
}

impl Upcall<'_, '_> {
    /// A resubmit whose miss is a table miss, which OpenFlow 1.0 shows to the controllers.
    pub(super) fn go_to(&mut self, table: u8) {
        self.resubmit_with(table, |upcall| {
            let flow = upcall.look_up(OfPort::IN_PORT, table);
            if flow.is_none() && upcall.tables.shows_misses() {
                (upcall.nesting.table, upcall.nesting.cookie) = (table, 0);
                upcall.outputs.has_packet = true;
                let mut details = upcall.details(PacketInReason::NoMatch);
                details.is_unmatched = true;
                upcall.packet_in(details, None);
            }
            flow
        });
    }

    pub(super) fn send_to_controller(&mut self, reason: PacketInReason) {
        let mut details = self.details_of_action(reason);
        if reason == PacketInReason::Action && self.nesting.flow.is_none() {
            details.exact_reason = self.nesting.place;
        }
        self.packet_in(details, None);
    }

    pub(super) fn send_to_controller_with(&mut self, options: &ControllerOptions) {
        let mut details = self.details_of_action(options.reason);
        (details.controller, details.userdata) = (options.id, options.userdata.clone());
        match options.pause {
            true => self.freeze(Cause::Pause(Box::new(details), options.meter)),
            false => self.packet_in(details, options.meter),
        }
    }

    /// Tells the controllers with these ids of a packet whose TTL has run out.
    pub(super) fn report_expiry(&mut self, ids: &[u16]) {
        for &controller in ids {
            let mut details = self.details(PacketInReason::InvalidTtl);
            details.controller = controller;
            self.packet_in(details, None);
        }
    }

    /// Ends a pipeline that has paused with `rest` still to run.
    pub(super) fn pause(
        &mut self,
        mut details: PacketInDetails,
        meter: Option<MeterId>,
        rest: Vec<ActionList>,
    ) {
        self.outputs.has_packet = true;
        let state = Frozen {
            rest,
            action_set: self.action_set.concat(),
            stack: self.stack.clone(),
            ..Frozen::default()
        };
        if state.size() > MAX_CONTINUATION {
            return self.fail(DropReason::TooManyActions);
        }
        // Open vSwitch gives the table in which the pipeline resumes, which to it is always the first.
        details.why.table = 0;
        // Megaflows that pause in one place then share the state.
        if let Some(interned) = self.intern(state) {
            details.continuation = Some(Continuation {
                state: interned.state,
                connection: None,
            });
            self.packet_in(details, meter);
        }
    }

    fn details_of_action(&mut self, reason: PacketInReason) -> PacketInDetails {
        self.show_to_controller();
        self.reason = DropReason::Controller;
        let is_miss =
            reason == PacketInReason::Action && self.nesting.flow.is_some_and(Flow::is_table_miss);
        let mut details = self.details(match is_miss {
            true => PacketInReason::NoMatch,
            false => reason,
        });
        details.is_of_table_miss_flow = is_miss;
        details
    }

    /// A guest's packet that is logged on its way is left to the pass that knows its receiver.
    fn show_to_controller(&mut self) {
        match self.bridges.have_guests() {
            true => self.outputs.has_packet_in = true,
            false => self.outputs.has_packet = true,
        }
    }

    fn details(&mut self, reason: PacketInReason) -> PacketInDetails {
        PacketInDetails::from(PacketIn {
            reason,
            table: self.nesting.table,
            cookie: self.nesting.cookie,
            metadata: self.read(Field::Metadata) as u64,
            in_port: self.in_port(),
        })
    }

    /// Without a `meter` that exists, the one named `controller` applies.
    fn packet_in(&mut self, details: PacketInDetails, meter: Option<MeterId>) {
        self.depend_on_in_port();
        let (ports, in_port) = (self.tables.ports(), details.why.in_port);
        if (ports.id(in_port)).is_some_and(|id| ports.config(id).has(PortConfig::NO_PACKET_IN)) {
            return self.obstacle(DropReason::NoPacketIn);
        }
        let mut carried = Field::mask_of([Field::CtState]);
        CONNTRACK
            .chain(TUNNEL)
            .for_each(|word| carried.0[word] = !0);
        let mut told = carried | Field::mask_of([Field::InPort, Field::EthType]);
        told.0[PIPELINE].fill(!0);
        let known = Pattern::new(
            &self.packet.fields,
            &(told & !(carried & self.packet.original)),
        );
        let mut meters = meter.into_iter().chain([MeterId::CONTROLLER]);
        let meter = meters.find_map(|id| {
            self.depend_on(Dependency::Meter(id));
            self.tables.meter(id).cloned()
        });
        self.emit(Op::Controller(Arc::new(ControllerOp {
            bridge: self.tables.bridge(),
            details,
            known,
            meter,
        })));
    }
}
