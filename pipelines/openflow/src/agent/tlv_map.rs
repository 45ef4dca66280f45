//! Changes the TLV map. A peer's flow can only use a `tun_metadata` field that is mapped, and a
//! mapping stays while a flow uses its field.

use weir_measure::Timestamp;
use weir_switch::{Action, Change, CtZone, Field, LearnSource, LearnSpec, Pattern, TlvMap};

use super::Agent;
use crate::Datapath;
use crate::wire::flow_mod::Edit;
use crate::wire::tlv_map::Command;
use crate::wire::{Decoded, ErrorCode};

/// By index.
const FIELDS: [Field; TlvMap::FIELDS] = [
    Field::TunMetadata0,
    Field::TunMetadata1,
    Field::TunMetadata2,
    Field::TunMetadata3,
];

fn names(action: &Action, field: Field) -> bool {
    use Action::*;
    let is_in_spec = |spec: &LearnSpec| {
        matches!(spec.source(), LearnSource::Field(from) if from.field() == field)
            || matches!(spec, LearnSpec::Match { to, .. } | LearnSpec::Load { to, .. } if to.field() == field)
    };
    match action {
        SetField { field: named, .. } | DeleteField(named) => *named == field,
        OutputTo(bits) | Push(bits) | Pop(bits) => bits.field() == field,
        Load { to, .. } | CheckPktLarger { to, .. } => to.field() == field,
        Move { from, to } => from.field() == field || to.field() == field,
        Multipath(it) => it.to.field() == field,
        Bundle(it) => it.to.is_some_and(|to| to.field() == field),
        Ct(it) => matches!(it.zone, CtZone::Field(from) if from.field() == field),
        Learn(it) => {
            it.specs.iter().any(is_in_spec) || it.result.is_some_and(|to| to.field() == field)
        }
        _ => false,
    }
}

fn uses(pattern: &Pattern, actions: &[Action], field: Field) -> bool {
    pattern.get(field).1 != 0 || Action::flatten(actions).any(|action| names(action, field))
}

/// The length of the longest constant that a flow has for the field.
fn bytes_set(pattern: &Pattern, actions: &[Action], field: Field) -> u32 {
    let constants = Action::flatten(actions).map(|action| match *action {
        Action::SetField {
            field: it, value, ..
        } if it == field => value,
        Action::Load { to, value } if to.field() == field => u128::from(value) << to.offset(),
        _ => 0,
    });
    let bits = constants.fold(pattern.get(field).0, |all, constant| all | constant);
    (u128::BITS - bits.leading_zeros()).div_ceil(8)
}

impl<D: Datapath> Agent<D> {
    pub(super) fn check_options(&self, edit: &Edit) -> Decoded<()> {
        let (pattern, actions) = match edit {
            Edit::Change(Change::AddFlow(flow)) | Edit::ModifyOrAdd(_, flow) => {
                (&flow.pattern, &flow.actions)
            }
            Edit::Change(Change::ModifyFlows { actions, .. }) => (&Pattern::ANY, actions),
            _ => return Ok(()),
        };
        let map = self.tables.tlv_map();
        let check = |(field, index)| match map.get(index) {
            None if uses(pattern, actions, field) => Err(ErrorCode::FlowUnmappedOption),
            Some(option) if bytes_set(pattern, actions, field) > option.len.into() => {
                Err(ErrorCode::FlowOptionLength)
            }
            _ => Ok(()),
        };
        FIELDS.into_iter().zip(0..).try_for_each(check)
    }

    pub(super) fn change_tlv_map(&mut self, command: Command, now: Timestamp) -> Decoded<()> {
        let old = self.tables.tlv_map();
        let mut new = old;
        match command {
            Command::Add(mappings) => mappings.into_iter().try_for_each(|it| new.add(it))?,
            Command::Delete(mappings)
                if mappings.iter().any(|it| it.index >= FIELDS.len() as u16) =>
            {
                return Err(ErrorCode::TlvIndex);
            }
            Command::Delete(mappings) => {
                for mapping in mappings {
                    new.remove(mapping.index);
                }
            }
            Command::Clear => new = TlvMap::default(),
        }
        for mapping in old.iter().filter(|it| new.get(it.index).is_none()) {
            let mut flows = self.tables.flows().map(|entry| &entry.flow);
            let field = FIELDS[usize::from(mapping.index)];
            let mut buckets = self.tables.groups().flat_map(|entry| &entry.group.buckets);
            if flows.any(|flow| uses(&flow.pattern, &flow.actions, field))
                || buckets.any(|bucket| uses(&Pattern::ANY, &bucket.actions, field))
            {
                return Err(ErrorCode::TlvInUse);
            }
        }
        if new != old {
            self.tables.set_tlv_map(new);
            (self.saved.iter_mut()).for_each(|saved| saved.change_tlv_map(old, new));
            self.is_published = false;
            self.commit(now);
        }
        Ok(())
    }
}
