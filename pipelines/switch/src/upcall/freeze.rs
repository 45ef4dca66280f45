//! Stops an upcall where only the packet can tell how to go on, and takes it up again on the next pass.
//!
//! An action that [freezes](Upcall::freeze) the pipeline makes each list of actions that is running set
//! aside what it has left. Where the pipeline ends, those become a [`Frozen`] state.

use std::sync::Arc;

use super::{Step, Upcall};
use crate::extract::ether;
use crate::program::{self, Op};
use crate::recirculation::{ActionList, Frozen, Recirculation};
use crate::record::Dependency;
use crate::remainder::Remainder;
use crate::{Action, DropReason, MeterId, PacketInDetails, Slice};

/// Why the pipeline is being frozen, and so what ends its program.
#[derive(Clone, Debug)]
pub(super) enum Cause {
    /// The frame has changed so much that its key must be read again.
    Recirculation,
    /// One bit is to tell whether the frame, less its VLAN tag, is longer than this.
    Length { len: u16, to: Slice },
    /// A controller is to see the packet, under this meter, and may resume the pipeline.
    Pause(Box<PacketInDetails>, Option<MeterId>),
}

#[derive(Debug)]
pub(super) struct Freeze {
    cause: Cause,
    rest: Vec<ActionList>,
}

impl<'t> Upcall<'_, 't> {
    /// No further action of this pipeline runs on this pass.
    pub(super) fn freeze(&mut self, cause: Cause) {
        let rest = Vec::new();
        self.freezing = Some(Freeze { cause, rest });
    }

    /// Keeps what a list has left for the next pass, if the pipeline is being frozen.
    pub(super) fn set_aside(&mut self, actions: impl Iterator<Item = &'t Action>) {
        let list = self.action_list(actions.cloned().collect());
        if let Some(freeze) = self.freezing.as_mut().filter(|_| !list.actions.is_empty()) {
            freeze.rest.push(list);
        }
    }

    /// Call it where a pipeline ends: after the action set, a bucket or a clone.
    pub(super) fn end_pipeline(&mut self) {
        let Some(Freeze { cause, rest }) = self.freezing.take() else {
            return;
        };
        match cause {
            Cause::Recirculation if rest.is_empty() && self.action_set.is_empty() => {}
            Cause::Recirculation => self.recirculate(self.frozen(rest)),
            Cause::Length { len, to } => self.recirculate_by_length(len, to, rest),
            Cause::Pause(details, meter) => self.pause(*details, meter, rest),
        }
    }

    /// Each outcome starts by setting the bit, which may lie in the frame.
    fn recirculate_by_length(&mut self, len: u16, to: Slice, rest: Vec<ActionList>) {
        let len = u32::from(len) + u32::from(self.is_tagged()) * ether::TAG as u32;
        let outcomes = [0, 1].map(|value| {
            let mut state = self.frozen(rest.clone());
            (state.rest).insert(0, self.action_list(vec![Action::Load { to, value }]));
            self.intern(state)
        });
        if let [Some(within), Some(beyond)] = outcomes {
            self.note(Step::Recirculation(within.id));
            let to = Arc::new([within, beyond]);
            self.emit(Op::RecirculateByLength { len, to, among: 1 });
        }
    }

    /// Actions that count as those of the present flow.
    pub(super) fn action_list(&self, actions: Vec<Action>) -> ActionList {
        ActionList {
            table: self.nesting.table,
            cookie: self.nesting.cookie,
            actions,
        }
    }

    /// The packet as it is now, with `rest` and the action set still to run.
    pub(super) fn frozen(&self, rest: Vec<ActionList>) -> Frozen {
        Frozen {
            bridge: Some(self.tables.bridge()),
            rest,
            action_set: self.action_set.concat(),
            stack: self.stack.clone(),
            is_encapsulated: self.is_encapsulated,
            ..self.packet.freeze()
        }
    }

    /// Has a copy of the frame go on from `state`. The present pipeline goes on too.
    pub(super) fn recirculate(&mut self, state: Frozen) {
        if let Some(to) = self.intern(state) {
            self.note(Step::Recirculation(to.id));
            self.emit(Op::Recirculate { to, among: 1 });
        }
    }

    pub(super) fn intern(&mut self, state: Frozen) -> Option<Recirculation> {
        let interned = self.tables.recirculations().intern(state);
        if interned.is_none() {
            self.fail(DropReason::RecirculationState);
        }
        interned
    }

    /// Inspection must know what NAT makes of a frame, so what follows that is left to another pass.
    /// Returns whether the program was cut.
    pub(super) fn cut_after_nat(&mut self) -> bool {
        let program = &self.plan.program;
        let Some(steps) = program::steps_to_nat(program).filter(|&steps| steps < program.len())
        else {
            return false;
        };
        let remainder = Remainder::new(&program[steps..], self.bridges, true);
        let Some(to) = self.tables.recirculations().intern(remainder.into()) else {
            return false;
        };
        self.plan.program.truncate(steps);
        self.plan.program.push(Op::Recirculate { to, among: 1 });
        true
    }

    /// Runs what was left of a pipeline.
    pub(super) fn resume(&mut self, state: &'t Frozen) {
        if let Some(remainder) = &state.remainder {
            self.depend_on(Dependency::Ports);
            self.outputs.has_packet = remainder.is_inspected;
            for step in remainder.steps(self.bridges) {
                match step {
                    Ok(op) => self.emit(op),
                    Err(reason) => self.obstacle(reason),
                }
            }
        }
        if !state.action_set.is_empty() {
            self.action_set.push(&state.action_set);
            self.note_action_set();
        }
        self.stack.clone_from(&state.stack);
        for list in &state.rest {
            (self.nesting.table, self.nesting.cookie) = (list.table, list.cookie);
            self.run(&list.actions);
        }
    }
}

/// Tells each recirculation of a program how many there are, and gives that number. Those of a
/// [`Remainder`] keep the share that they had in their whole program.
pub(super) fn share_budget(program: &mut [Op]) -> usize {
    let is_recirculation = |op: &&Op| {
        matches!(
            op,
            Op::Recirculate { .. }
                | Op::Decapsulate { .. }
                | Op::RecirculateByLength { .. }
                | Op::Normal {
                    patches: Some(_),
                    ..
                }
        )
    };
    let count = program.iter().filter(is_recirculation).count();
    for op in program {
        let among = match op {
            Op::Recirculate { among, .. }
            | Op::Decapsulate { among, .. }
            | Op::RecirculateByLength { among, .. } => among,
            Op::Normal {
                patches: Some(it), ..
            } => &mut Arc::make_mut(it).among,
            _ => continue,
        };
        *among = (*among).max(count as u16);
    }
    count
}
