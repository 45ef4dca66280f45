//! The `learn` and `fin_timeout` actions.

use std::sync::Arc;

use weir_packet::header::tcp_flag::{FIN, RST};

use super::Upcall;
use crate::flow_mod::{Command, FlowMod};
use crate::program::Op;
use crate::record::Dependency;
use crate::{Field, Flow, Learn};

impl Upcall<'_, '_> {
    /// The rest of this pass sees the tables without the new flow, as in Open vSwitch.
    #[inline(never)]
    pub(super) fn learn(&mut self, learn: &Learn) {
        let flow = learn.flow(|from| self.read_slice(from).unwrap_or(0));
        self.depend_on(Dependency::counterpart_of(&flow));
        let (tables, is_traced) = (self.tables, self.steps.is_some());
        let old = tables.counterpart(&flow);
        let is_refused = old.is_none() && tables.is_at_limit(&flow, learn.limit);
        if let Some(to) = learn.result {
            if old.is_none() && learn.limit > 0 {
                self.depend_on(Dependency::Cookie(flow.table, flow.cookie));
            }
            self.set_slice(to, (!is_refused).into());
        }
        match old.and_then(|old| old.refreshes_for(&flow)) {
            // A frame that only refreshes its flow takes no step. It is counted there, as by a flow that it matches.
            Some(refreshes) if !is_traced && !self.has_changed(&flow) => {
                if old.is_some_and(|old| old.flow.hard_timeout > 0) {
                    // It counts as a visit, which bounds the credits.
                    self.descend(false, |upcall| upcall.plan.credits.push(refreshes.clone()));
                    self.plan.keeps_flows_alive = true;
                }
            }
            // A program tries again with each frame, and counts its refusals. A trace shows what would be learnt.
            _ if is_refused && is_traced => {}
            _ => {
                let command = Command::Learn {
                    limit: learn.limit,
                    delete_learned: learn.delete_learned
                        && tables.deletes_learnt(flow.table, flow.cookie),
                };
                self.emit_flow_mod(command, flow);
            }
        }
    }

    /// Whether an earlier step changes the counterpart of `flow`.
    fn has_changed(&self, flow: &Flow) -> bool {
        let place = |flow: &Flow| (flow.table, flow.priority);
        self.plan.program.iter().any(|op| {
            matches!(op, Op::FlowMod(it) if place(&it.flow) == place(flow) && it.flow.pattern == flow.pattern)
        })
    }

    /// Once the timeouts are short, the flags are not read, and so the megaflow is wider.
    #[inline(never)]
    pub(super) fn fin_timeout(&mut self, idle: u16, hard: u16) {
        if let Some(flow) = (self.nesting.flow).and_then(|it| it.with_timeouts_within(idle, hard))
            && self.has(Field::TcpFlags)
            && self.read_bits(Field::TcpFlags, (FIN | RST).into()) != 0
        {
            self.emit_flow_mod(Command::FinTimeout, flow);
        }
    }

    fn emit_flow_mod(&mut self, command: Command, flow: Flow) {
        let bridge = self.tables.bridge();
        self.emit(Op::FlowMod(Arc::new(FlowMod {
            bridge,
            command,
            flow,
        })));
    }
}
