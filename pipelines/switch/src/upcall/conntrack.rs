//! The `ct` and `ct_clear` actions.

use std::sync::Arc;

use weir_conntrack::{Masked, Request};

use super::Upcall;
use crate::program::Op;
use crate::recirculation::Frozen;
use crate::{Action, Ct, CtZone, Field, OfPort, Slice};

impl Upcall<'_, '_> {
    /// Only the copy that goes on in `table` is tracked. The actions that follow have the packet as it
    /// is translated, but match on it as it was.
    pub(super) fn track(&mut self, ct: &Ct) {
        let mut request = Request {
            zone: match ct.zone {
                CtZone::Number(zone) => zone,
                CtZone::Field(slice) => self.read_slice(slice).unwrap_or(0) as u16,
            },
            commit: ct.commit,
            force: ct.force,
            nat: ct.nat().copied(),
            alg: ct.alg,
            ..Request::default()
        };
        for action in &ct.actions {
            if let Some((field, value, mask)) = self.assignment(action) {
                label(&mut request, field, value, mask);
            }
        }
        self.emit(Op::Conntrack(Arc::new(request)));
        self.packet.set_tracked(false);
        if let Some(table) = ct.table {
            let (port, table) = (OfPort::IN_PORT, Some(table));
            let rest = vec![self.action_list(vec![Action::Resubmit { port, table }])];
            self.recirculate(Frozen {
                is_tracked: true,
                ..self.frozen(rest)
            });
        }
    }

    /// A later `ct` then finds the packet's connection afresh, and may translate it again.
    pub(super) fn clear_tracking(&mut self) {
        if self.packet.is_tracked {
            self.packet.set_tracked(false);
            self.emit(Op::ClearConntrack);
        }
    }

    /// The field that an action of `exec` sets, with the value and the mask.
    fn assignment(&mut self, action: &Action) -> Option<(Field, u128, u128)> {
        let into = |to: Slice, value: u128| (to.field(), value << to.offset(), to.mask());
        match *action {
            Action::SetField { field, value, mask } => Some((field, value, mask)),
            Action::Load { to, value } => Some(into(to, value.into())),
            Action::Move { from, to } => Some(into(to, self.read_slice(from)?)),
            _ => None,
        }
    }
}

fn label(request: &mut Request, field: Field, value: u128, mask: u128) {
    let new = Masked { value, mask };
    match field {
        Field::CtMark => {
            let Masked { value, mask } = &mut request.mark;
            (*value, *mask) = (new.over((*value).into()) as u32, *mask | new.mask as u32);
        }
        Field::CtLabel => {
            let Masked { value, mask } = &mut request.label;
            (*value, *mask) = (new.over(*value), *mask | new.mask);
        }
        _ => {}
    }
}

/// The action that asks for no more than this.
impl From<&Request> for Ct {
    fn from(request: &Request) -> Self {
        let set =
            |field, value, mask| (mask != 0).then_some(Action::SetField { field, value, mask });
        let (mark, label) = (request.mark, request.label);
        let actions = [
            request.nat.map(|nat| Action::Nat(Box::new(nat))),
            set(Field::CtMark, mark.value.into(), mark.mask.into()),
            set(Field::CtLabel, label.value, label.mask),
        ];
        Self {
            commit: request.commit,
            force: request.force,
            zone: CtZone::Number(request.zone),
            table: None,
            alg: request.alg,
            actions: actions.into_iter().flatten().collect(),
        }
    }
}
