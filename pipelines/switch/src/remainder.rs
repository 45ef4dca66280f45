//! The end of a program, kept for a frame that has to wait in the middle of it.
//!
//! The frame may wait through any change of ports, and an id that was freed may be another port's by
//! then. So each output is kept with its port's generation, and is made only to that very port.

use crate::program::Op;
use crate::{Bridges, DropReason};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Remainder {
    steps: Vec<(Op, Option<u16>)>,
    /// Whether the frame is inspected before these steps. Otherwise an earlier or a later pass sees to that.
    pub is_inspected: bool,
}

impl Remainder {
    pub fn new<'p>(
        steps: impl IntoIterator<Item = &'p Op>,
        bridges: &Bridges,
        is_inspected: bool,
    ) -> Self {
        let keep = |op: &Op| (op.clone(), bridges.generation_of(op));
        Self {
            steps: steps.into_iter().map(keep).collect(),
            is_inspected,
        }
    }

    /// Each step, or why it cannot be made any more.
    pub fn steps(&self, bridges: &Bridges) -> impl Iterator<Item = Result<Op, DropReason>> {
        self.steps.iter().map(|(op, generation)| {
            let refusal = |port| bridges.ports_of(port).config(port).tx_refusal();
            match op.port().and_then(refusal) {
                Some(reason) => Err(reason),
                None if bridges.generation_of(op) != *generation => Err(DropReason::NoSuchPort),
                None => Ok(op.clone()),
            }
        })
    }
}

impl Bridges {
    fn generation_of(&self, op: &Op) -> Option<u16> {
        let port = op.port()?;
        self.ports_of(port).generation(port)
    }
}
