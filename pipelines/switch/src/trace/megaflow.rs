//! A megaflow as dumps and traces show it.

use std::time::Duration;

use crate::bits::{Context, Key};
use crate::decision::{Outcome, Route};
use crate::program::Op;
use crate::recirculation::RecirculationId;
use crate::syntax::{List, OpAsAction, PortNames};
use crate::upcall::context_of;
use crate::{Bridges, Field, Pattern, PortId, Ports};

/// A copy of a megaflow. It shows ports by their OpenFlow numbers, or among several bridges by their names.
#[derive(Clone, Debug)]
pub struct Megaflow {
    pub(crate) key: Context,
    pub(crate) mask: Context,
    pub(crate) outcome: Outcome,
    pub(crate) program: Vec<Op>,
    pub(crate) bridges: Bridges,
    /// The frames that it has matched.
    pub packets: u64,
    /// Their bytes.
    pub bytes: u64,
    /// About how long ago the last one came.
    pub idle: Duration,
}

impl Megaflow {
    /// The frames that it matches.
    pub fn pattern(&self) -> Pattern {
        match self.recirculation_id() {
            Some(_) => Pattern::new(&self.key, &(self.mask & !RecirculationId::MASK.resized())),
            None => Pattern::new(&context_of(self.key, self.ports()), &self.mask),
        }
    }

    /// The same in words, with the id that they have for a port if they have been recirculated.
    pub fn described_pattern(&self) -> String {
        self.pattern_with(PortNames((!self.bridges.is_single()).then(|| self.ports())))
    }

    pub(super) fn pattern_with(&self, names: PortNames) -> String {
        let pattern = names.pattern(&self.pattern());
        match self.recirculation_id() {
            Some(id) => format!("recirc_id={id:#x},{pattern}"),
            None => pattern,
        }
    }

    /// Those of the bridge that a first pass starts in.
    fn ports(&self) -> &Ports {
        (self.bridges).ports_of(PortId(Field::InPort.get(&self.key) as u16))
    }

    pub(super) fn recirculation_id(&self) -> Option<u32> {
        let key: Key = self.key.resized();
        RecirculationId::of(&key).map(|id| id.0)
    }

    /// What it does with them, in words close to those of a flow file.
    pub fn actions(&self) -> String {
        self.actions_with(PortNames::default())
    }

    pub(super) fn actions_with(&self, names: PortNames) -> String {
        let shown = |op| OpAsAction(op, &self.bridges, names);
        match self.outcome.route() {
            Route::Output(port) => OpAsAction(&Op::Output(port), &self.bridges, names).to_string(),
            Route::Drop(reason) => format!("drop({})", reason.name()),
            Route::Program(_) => {
                let program = Vec::from_iter(self.program.iter().map(shown));
                (List(&program).to_string().replace("(,", "(")).replace(",)", ")")
            }
        }
    }

    /// Whether they are inspected.
    pub fn inspect(&self) -> bool {
        self.outcome.inspect()
    }
}
