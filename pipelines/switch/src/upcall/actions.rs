//! What each action means, and the actions that steer the others.

use std::ops::ControlFlow;

use super::freeze::Cause;
use super::{Step, Upcall};
use crate::program::Op;
use crate::record::Dependency;
use crate::{Action, Bundle, DropReason, Field, Multipath, OfPort, PacketInReason, Slice};

/// The most values on the stack of `push` and `pop`.
const MAX_STACK: usize = 1024;

impl<'t> Upcall<'_, 't> {
    /// A break leaves out the rest of the present list.
    pub(super) fn act(&mut self, action: &'t Action) -> ControlFlow<()> {
        self.note(Step::Action(action));
        if !self.has_ethernet() && !self.runs_without_ethernet(action) {
            return ControlFlow::Continue(());
        }
        let present = self.nesting.table;
        match *action {
            Action::Output(port) => self.output(port),
            Action::OutputTo(slice) => {
                let number = self.read_slice(slice).and_then(|n| u16::try_from(n).ok());
                self.output(number.map_or(OfPort::ANY, OfPort));
            }
            Action::OutputTruncated { port, max_len } => self.output_truncated(port, max_len),
            Action::Enqueue { port, .. } => self.output(port),
            Action::Bundle(ref bundle) => self.bundle(bundle),
            Action::Controller { reason, .. } => self.send_to_controller(reason),
            Action::ControllerWith(ref options) => self.send_to_controller_with(options),
            Action::Group(id) => self.group(id),
            Action::Meter(id) => self.meter(id),
            Action::Sample(sample) => self.emit(Op::Sample(sample.into())),

            Action::SetField { field, value, mask } => self.set(field, value, mask),
            Action::Load { to, value } => self.set_slice(to, value.into()),
            Action::Move { from, to } => {
                if let Some(value) = self.read_slice(from) {
                    self.set_slice(to, value);
                }
            }
            Action::Modify { field, value } => self.modify(field, value.into()),
            Action::WriteMetadata { value, mask } => {
                self.set(Field::Metadata, value.into(), mask.into());
            }
            Action::SetTunnel(id) => self.set_slice(Field::TunId.into(), id.into()),
            Action::SetTunnel64(id) => self.set_slice(Field::TunId.into(), id.into()),
            Action::DeleteField(field) => self.set_slice(field.into(), 0),
            Action::SetQueue(queue) => self.set_queue(queue),
            Action::PopQueue => self.set_queue(0),
            Action::Multipath(ref multipath) => self.multipath(multipath),
            Action::CheckPktLarger { len, to } => self.freeze(Cause::Length { len, to }),
            Action::Push(from) => self.push(from),
            Action::Pop(to) => self.pop(to),

            Action::PushVlan(tag_type) => self.push_tag(tag_type),
            Action::PopVlan => self.pop_tag(),
            Action::PushMpls(eth_type) => self.push_label(eth_type),
            Action::PopMpls(eth_type) => self.pop_label(eth_type),
            Action::DecTtl => return self.decrement(Field::IpTtl, &[0]),
            Action::DecTtlFor(ref ids) => return self.decrement(Field::IpTtl, ids),
            // Open vSwitch ends the list of a packet that has no label.
            Action::DecMplsTtl if !self.has(Field::MplsTtl) => return ControlFlow::Break(()),
            Action::DecMplsTtl => return self.decrement(Field::MplsTtl, &[0]),
            Action::DecNshTtl if !self.has(Field::NshTtl) => return ControlFlow::Break(()),
            Action::DecNshTtl => return self.decrement(Field::NshTtl, &[0]),
            Action::Encap(ref header) => self.encap(header),
            Action::Decap(inner) => self.decap(inner),

            Action::Ct(ref ct) => self.track(ct),
            Action::CtClear => self.clear_tracking(),
            Action::Learn(ref learn) => self.learn(learn),
            Action::FinTimeout { idle, hard } => self.fin_timeout(idle, hard),

            Action::Resubmit { port, table } => self.resubmit(port, table.unwrap_or(present)),
            Action::ResubmitCt { port, table } => self.resubmit_ct(port, table.unwrap_or(present)),
            Action::GotoTable(table) => self.go_to(table),
            Action::Clone(ref actions) => self.descend(false, |upcall| upcall.run_clone(actions)),
            Action::Exit => self.is_exiting = true,
            Action::ClearActions => {
                self.action_set.clear();
                self.note_action_set();
            }
            Action::WriteActions(ref actions) => match self.action_set.try_push(actions) {
                Ok(()) => self.note_action_set(),
                Err(_) => self.fail(DropReason::TooManyActions),
            },

            Action::Note(_) | Action::Conjunction(_) | Action::Nat(_) => {}
            Action::MaxLen(_) | Action::Importance(_) => {}
            Action::WatchPort(_) | Action::WatchGroup(_) | Action::BucketId(_) => {}
        }
        ControlFlow::Continue(())
    }

    /// A frozen pipeline takes its action set along. As in Open vSwitch, one that has exited does not run it.
    pub(super) fn run_action_set(&mut self) {
        if self.freezing.is_none() && !self.is_exiting && !self.action_set.is_empty() {
            let action_set = self.action_set.take();
            self.note(Step::ActionSet);
            let place = std::mem::replace(&mut self.nesting.place, PacketInReason::ActionSet);
            self.run(Action::in_set_order(action_set.iter().copied().flatten()));
            self.nesting.place = place;
        }
    }

    /// Keeps `actset_output` true of the action set.
    pub(super) fn note_action_set(&mut self) {
        let port = match Action::in_set_order(self.action_set.iter().copied().flatten()).last() {
            Some(&Action::Output(port)) => port,
            Some(Action::Controller { .. }) => OfPort::CONTROLLER,
            _ => OfPort::UNSET,
        };
        (self.packet).write(Field::ActsetOutput, port.0.into(), u128::MAX);
    }

    /// Runs `body` as a pipeline of its own, on a copy of the packet.
    pub(super) fn branch(&mut self, body: impl FnOnce(&mut Self)) {
        let (packet, start) = (self.packet.clone(), self.plan.program.len());
        let had_packet = std::mem::take(&mut self.outputs.has_packet);
        body(self);
        self.end_pipeline();
        self.outputs.end_bucket(&packet, &self.packet, had_packet);
        self.packet = packet;
        self.fork_from(start);
    }

    /// Has the steps from `start` on work on a copy, if that makes a difference.
    fn fork_from(&mut self, start: usize) {
        if self.plan.program[start..].iter().any(Op::needs_fork) {
            self.emit(Op::Join);
            self.emit(Op::Fork);
            self.plan.program[start..].rotate_right(1);
        }
    }

    /// The copy has the stack and the action set too, and runs that set when it ends.
    fn run_clone(&mut self, actions: &'t [Action]) {
        let (stack, action_set) = (self.stack.clone(), self.action_set.to_vec());
        self.branch(|upcall| {
            upcall.run(actions);
            upcall.run_action_set();
        });
        (self.stack, self.action_set) = (stack, action_set.into_iter().collect());
    }

    fn output_truncated(&mut self, port: OfPort, max_len: u32) {
        let start = self.plan.program.len();
        self.emit(Op::Segment { max_len });
        let before_output = self.plan.program.len();
        self.output(port);
        match self.plan.program.len() == before_output {
            true => self.plan.program.truncate(start),
            false => self.fork_from(start),
        }
    }

    fn meter(&mut self, id: crate::MeterId) {
        self.depend_on(Dependency::Meter(id));
        if let Some(entry) = self.tables.meter(id) {
            self.emit(Op::Meter(entry.clone()));
        }
    }

    fn set_queue(&mut self, queue: u32) {
        (self.packet).write(Field::SkbPriority, queue.into(), u128::MAX);
    }

    fn decrement(&mut self, ttl: Field, controllers: &[u16]) -> ControlFlow<()> {
        match self.read_slice(ttl.into()) {
            Some(0 | 1) => {
                self.report_expiry(controllers);
                self.obstacle(DropReason::TtlExpired);
                return ControlFlow::Break(());
            }
            Some(left) => self.set_slice(ttl.into(), left - 1),
            None => {}
        }
        ControlFlow::Continue(())
    }

    fn push(&mut self, from: Slice) {
        let value = self.read_slice(from).unwrap_or(0);
        match self.stack.len() {
            MAX_STACK => self.fail(DropReason::TooManyActions),
            _ => self.stack.push(value),
        }
    }

    /// As in Open vSwitch, an empty stack leaves the field as it is.
    fn pop(&mut self, to: Slice) {
        if let Some(value) = self.stack.pop() {
            self.set_slice(to, value);
        }
    }

    fn multipath(&mut self, multipath: &Multipath) {
        let hash = self.hash(multipath.fields, multipath.basis.into());
        self.set_slice(multipath.to, multipath.link(hash).into());
    }

    fn bundle(&mut self, bundle: &Bundle) {
        (bundle.members.iter()).for_each(|&member| self.depend_on(Dependency::Link(member)));
        let ports = self.tables.ports();
        let hash = || self.hash(bundle.fields, bundle.basis.into());
        match (bundle.member(hash, |port| ports.is_live(port)), bundle.to) {
            (member, Some(to)) => self.set_slice(to, member.unwrap_or(OfPort::ANY).0.into()),
            (Some(member), None) => self.output(member),
            (None, None) => self.obstacle(DropReason::LinkDown),
        }
    }
}
