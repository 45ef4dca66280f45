//! Lists the steps of an upcall in the layout that `ovn-detrace` reads.
//!
//! A table is indented only if actions of the one before are still to run, so a pipeline of many tables
//! stays at the margin.

use std::fmt::{self, Display, Formatter};

use weir_text::Printable;

use crate::syntax::PortNames;
use crate::trace::listing::{DEEPEST, Listing};
use crate::upcall::Step;
use crate::{Action, Flow, Pattern};

pub(in crate::trace) struct OfprotoListing<'a, 't>(pub Listing<'a, 't>);

/// The two lines that start a bridge.
pub(super) fn heading(indent: &str, bridge: &str) -> String {
    let title = format!("bridge(\"{}\")", Printable(bridge));
    format!(
        "\n{indent}{title}\n{indent}{}\n",
        "-".repeat(title.chars().count())
    )
}

/// For each step, whether another action follows it in its own list.
fn are_followed(steps: &[(usize, Step)]) -> Vec<bool> {
    let (mut followed, mut depths_ahead) = (vec![false; steps.len()], Vec::new());
    for (place, &(depth, step)) in steps.iter().enumerate().rev() {
        while depths_ahead.pop_if(|ahead| *ahead > depth).is_some() {}
        followed[place] = depths_ahead.last() == Some(&depth);
        if !followed[place] && matches!(step, Step::Action(_)) {
            depths_ahead.push(depth);
        }
    }
    followed
}

fn write_flow(f: &mut Formatter<'_>, flow: &Flow, names: PortNames) -> fmt::Result {
    if flow.pattern != Pattern::ANY {
        write!(f, "{}, ", names.pattern(&flow.pattern))?;
    }
    write!(f, "priority {}", flow.priority)?;
    if flow.cookie != 0 {
        write!(f, ", cookie {:#x}", flow.cookie)?;
    }
    writeln!(f)
}

impl Display for OfprotoListing<'_, '_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (steps, mut names) = (self.0.shown_steps(), self.0.names);
        // The latest step at each depth that is open, with its level and that of the steps below it.
        let mut open: Vec<(usize, usize, usize)> = Vec::new();
        for (&(depth, step), is_followed) in steps.iter().zip(are_followed(steps)) {
            while open.pop_if(|it| it.0 > depth).is_some() {}
            let level = match open.pop_if(|it| it.0 == depth) {
                Some((_, level, _)) => level,
                None => open.last().map_or(0, |parent| parent.2),
            };
            let nests = is_followed || matches!(step, Step::Action(Action::Group(_)));
            open.push((depth, level, level + usize::from(nests)));
            let indent = " ".repeat(4 * level.min(DEEPEST));
            match step {
                Step::Lookup(table, flow) => {
                    write!(f, "{indent}{table:2}. ")?;
                    match flow {
                        Some(flow) => write_flow(f, flow, names)?,
                        None => writeln!(f, "No match.")?,
                    }
                    if flow.is_none_or(|flow| flow.actions.is_empty()) {
                        writeln!(f, "{indent}    drop")?;
                    }
                }
                Step::Bridge(tables) | Step::Return(tables) => {
                    names = PortNames(names.0.and(Some(tables.ports())));
                    if let Step::Bridge(_) = step {
                        f.write_str(&heading(&indent, tables.name()))?;
                    }
                }
                Step::Bucket(place) => writeln!(f, "{indent}bucket {place}")?,
                Step::ActionSet => writeln!(f, "--. Executing action set:")?,
                Step::Action(Action::MaxLen(_)) => {}
                Step::Action(action) => writeln!(f, "{indent}    {}", names.action(action))?,
                Step::Recirculation(id) => {
                    writeln!(f, "{indent}     -> a copy goes on as recirc({:#x})", id.0)?
                }
                Step::Obstacle(reason) => writeln!(f, "{indent}     >> {}", reason.name())?,
            }
        }
        Ok(())
    }
}
