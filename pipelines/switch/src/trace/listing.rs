//! Lists the steps of an upcall, each indented by its depth in the tables.

use std::fmt::{self, Display, Formatter};

use weir_text::Printable;

use crate::syntax::PortNames;
use crate::upcall::Step;
use crate::{Action, Flow, OfPort, Pattern};

/// Deeper levels are not indented further.
pub(super) const DEEPEST: usize = 16;

pub(super) struct Listing<'a, 't> {
    pub steps: &'a [(usize, Step<'t>)],
    pub names: PortNames<'a>,
}

impl PortNames<'_> {
    fn write_flow(self, f: &mut Formatter<'_>, flow: &Flow) -> fmt::Result {
        write!(f, "priority={}", flow.priority)?;
        if flow.pattern != Pattern::ANY {
            write!(f, ",{}", self.pattern(&flow.pattern))?;
        }
        if flow.cookie != 0 {
            write!(f, " cookie={:#x}", flow.cookie)?;
        }
        writeln!(f)
    }
}

impl<'a, 't> Listing<'a, 't> {
    /// An action that only enters a table is the switch's own way in, and no flow's.
    pub fn shown_steps(&self) -> &'a [(usize, Step<'t>)] {
        match self.steps {
            [(_, Step::Action(action)), rest @ ..] if action.enters_tables() => rest,
            all => all,
        }
    }
}

impl Display for Listing<'_, '_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut names = self.names;
        for &(depth, step) in self.shown_steps() {
            let indent = " ".repeat(4 * depth.clamp(1, DEEPEST) - 4);
            match step {
                Step::Lookup(table, None) => writeln!(f, "{indent}table {table}: no match")?,
                Step::Lookup(table, Some(flow)) => {
                    write!(f, "{indent}table {table}: ")?;
                    names.write_flow(f, flow)?;
                    if flow.actions.is_empty() {
                        writeln!(f, "{indent}  drop")?;
                    }
                }
                Step::Bridge(tables) => {
                    names = PortNames(names.0.and(Some(tables.ports())));
                    writeln!(f, "{indent}bridge {}", Printable(tables.name()))?;
                }
                Step::Return(tables) => names = PortNames(names.0.and(Some(tables.ports()))),
                Step::Bucket(place) => writeln!(f, "{indent}bucket {place}")?,
                Step::ActionSet => writeln!(f, "action set")?,
                Step::Action(Action::MaxLen(_)) => {}
                Step::Action(action) => writeln!(f, "{indent}  {}", names.action(action))?,
                Step::Recirculation(id) => writeln!(f, "{indent}    >> recirc({:#x})", id.0)?,
                Step::Obstacle(reason) => writeln!(f, "{indent}    >> {}", reason.name())?,
            }
        }
        Ok(())
    }
}

impl Action {
    fn enters_tables(&self) -> bool {
        matches!(self, Self::Output(OfPort::TABLE) | Self::Resubmit { .. })
    }
}
