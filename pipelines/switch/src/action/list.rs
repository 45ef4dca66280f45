//! What the tables need to know of a list of actions, with the lists nested in it.

use super::{Action, CtZone, Encap, LearnSource};
use crate::{Field, GroupId, MeterId, OfPort, nsh};

impl Action {
    /// What a list counts for towards [`Tables::MAX_ACTIONS`](crate::Tables::MAX_ACTIONS).
    pub(crate) fn size_of(actions: &[Self]) -> usize {
        /// This much data takes no more of a message than the longest action of a fixed size.
        const BYTES: usize = 32;
        let size = |action: &Self| match action {
            Self::Note(bytes) => 1 + bytes.len() / BYTES,
            Self::ControllerWith(options) => 1 + options.userdata.len().div_ceil(BYTES),
            Self::DecTtlFor(ids) => 1 + 2 * ids.len() / BYTES,
            Self::Bundle(bundle) => 1 + 2 * bundle.members.len() / BYTES,
            Self::Learn(learn) => 1 + learn.specs.len(),
            Self::Encap(Encap::Nsh { options, .. }) => {
                1 + options.len() + nsh::len_with(options) / BYTES
            }
            Self::WriteActions(_) => 0,
            _ => usize::from(!action.is_property()),
        };
        Self::flatten(actions).map(size).sum()
    }

    /// The ports that a list has outputs to.
    pub(crate) fn ports_in(actions: &[Self]) -> impl Iterator<Item = OfPort> {
        let ports = Self::flatten(actions).flat_map(|action| match action {
            Self::Output(port)
            | Self::OutputTruncated { port, .. }
            | Self::Enqueue { port, .. } => std::slice::from_ref(port),
            Self::Controller { .. } | Self::ControllerWith(_) => &[OfPort::CONTROLLER],
            _ => &[],
        });
        ports.copied()
    }

    pub(crate) fn groups_in(actions: &[Self]) -> impl Iterator<Item = GroupId> {
        Self::flatten(actions).filter_map(|action| match *action {
            Self::Group(id) => Some(id),
            _ => None,
        })
    }

    /// The meters without which a flow cannot stand. That of a `controller` action may be missing.
    pub fn meters_in(actions: &[Self]) -> impl Iterator<Item = MeterId> {
        Self::flatten(actions).filter_map(|action| match *action {
            Self::Meter(id) => Some(id),
            _ => None,
        })
    }

    /// Whether a list takes a value from `field`.
    pub(crate) fn read(actions: &[Self], field: Field) -> bool {
        Self::flatten(actions).any(|action| match action {
            Self::Move { from, .. } | Self::OutputTo(from) | Self::Push(from) => {
                from.field() == field
            }
            Self::Ct(ct) => matches!(ct.zone, CtZone::Field(from) if from.field() == field),
            Self::Learn(learn) => (learn.specs.iter())
                .any(|it| matches!(it.source(), LearnSource::Field(from) if from.field() == field)),
            _ => false,
        })
    }

    /// The actions of a list, each followed by those [inside](Self::nested) it.
    pub fn flatten(actions: &[Self]) -> impl Iterator<Item = &Self> {
        let (mut list, mut outer) = (actions.iter(), Vec::new());
        std::iter::from_fn(move || {
            while list.len() == 0 {
                list = outer.pop()?;
            }
            let action = list.next()?;
            if !action.nested().is_empty() {
                outer.push(std::mem::replace(&mut list, action.nested().iter()));
            }
            Some(action)
        })
    }
}
