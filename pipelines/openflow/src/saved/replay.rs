//! Reads a journal of any version, and repeats its changes.

use std::collections::HashMap;

use tracing::warn;
use weir_measure::Timestamp;
use weir_switch::{Action, Change, Flow, OfPort, Origin, Selector, Tables, parse_change};
use weir_text::{Diagnostic, Line, Source};

use super::ports::Renumbering;
use super::{COMMIT, HEADING, VERSION};

/// How many changes that cannot be repeated are shown.
const SHOWN: usize = 5;

pub(super) struct Restored {
    pub tables: Tables,
    pub absent_ports: Vec<(OfPort, String)>,
    /// The file holds something that the tables lack, or an earlier release may need it again.
    pub needs_backup: bool,
}

fn error_in(line: &Line, cause: impl Into<String>) -> Diagnostic {
    line.error(0..line.text.len(), cause)
}

fn damaged(line: &Line) -> Diagnostic {
    error_in(line, "this line is damaged")
}

/// The tables that the journal makes of `base`.
pub(super) fn restore(source: &Source, base: &Tables) -> Result<Restored, Diagnostic> {
    let mut lines = (source.lines().filter(|line| !line.text.is_empty())).peekable();
    let mut replay = Replay {
        tables: base.clone(),
        renumbering: Renumbering::default(),
        refused: 0,
    };
    let Some(heading) = lines.next() else {
        warn!("{} is empty, so no flows are restored", source.name());
        return Ok(replay.finish(false));
    };
    let commit = match heading.text.strip_prefix(HEADING) {
        Some("1") => ".",
        Some(VERSION) => COMMIT,
        Some("") | None => return Err(error_in(&heading, "this is not a file of saved flows")),
        Some(_) => {
            let cause = format!("this weir reads versions 1 to {VERSION}");
            return Err(error_in(&heading, cause));
        }
    };
    let mut names = HashMap::new();
    while let Some(line) = lines.next_if(|line| line.text.starts_with("port ")) {
        let (number, name) = line.text["port ".len()..]
            .split_once(' ')
            .ok_or_else(|| damaged(&line))?;
        let number = number.parse().map_err(|_| damaged(&line))?;
        names.insert(OfPort(number), name.to_owned());
    }
    replay.renumbering = Renumbering::new(names, base.ports());

    let (mut uncommitted, mut has_snapshot) = (Vec::new(), false);
    while let Some(line) = lines.next() {
        // Any part of the last `commit` shows that the lines before it are whole.
        if line.text == commit || lines.peek().is_none() && commit.starts_with(line.text) {
            (uncommitted.drain(..)).try_for_each(|line| replay.line(&line))?;
            has_snapshot = true;
        } else {
            uncommitted.push(line);
        }
    }
    if !has_snapshot {
        let last = source.lines().last().unwrap_or(heading);
        return Err(error_in(&last, "the file has been cut short here"));
    }
    if let Some(first) = uncommitted.first() {
        let cause = "the last change, from here on, was not written whole and is not restored";
        warn!("{}", error_in(first, cause));
    }
    Ok(replay.finish(!uncommitted.is_empty() || commit != COMMIT))
}

struct Replay {
    tables: Tables,
    renumbering: Renumbering,
    refused: usize,
}

impl Replay {
    fn line(&mut self, line: &Line) -> Result<(), Diagnostic> {
        let (second, text) = match line.text.split_once(' ') {
            Some(("-", text)) => (None, text),
            Some(("+", rest)) => {
                let (second, text) = rest.split_once(' ').ok_or_else(|| damaged(line))?;
                (Some(second.parse().map_err(|_| damaged(line))?), text)
            }
            _ => return Err(damaged(line)),
        };
        let change = match parse_change(&Line { text, ..*line }, self.tables.ports())? {
            Some(Change::AddFlow(mut flow)) => {
                self.renumbering.flow(&mut flow);
                match second {
                    Some(_) => Some(Change::AddFlow(flow)),
                    None => {
                        (self.holds(&flow)).then(|| Change::DeleteFlows(Selector::exactly(&flow)))
                    }
                }
            }
            Some(Change::AddGroup(mut group)) => {
                self.renumbering.group(&mut group);
                match (second, self.tables.group(group.id)) {
                    (Some(_), Some(_)) => Some(Change::ModifyGroup(group)),
                    (Some(_), None) => Some(Change::AddGroup(group)),
                    (None, old) => (old.is_some_and(|old| old.group == group))
                        .then_some(Change::DeleteGroups(Some(group.id))),
                }
            }
            _ => return Err(damaged(line)),
        };
        let when = Timestamp::from_secs(second.unwrap_or(0));
        let applied = match change {
            Some(Change::AddFlow(flow)) => self.tables.restore_flow(flow, when),
            Some(change) => self
                .tables
                .apply(change, Origin::Controller, when)
                .map(drop),
            None => Ok(()),
        };
        // The flow file may have lost a group that this flow used.
        if let Err(error) = applied {
            self.refused += 1;
            if self.refused <= SHOWN {
                warn!("{}", error_in(line, format!("not restored: {error}")));
            }
        }
        Ok(())
    }

    /// Whether the tables have this flow, which a peer once removed.
    fn holds(&self, flow: &Flow) -> bool {
        // The flow that stands in for a flow file depends on the number of ports.
        let is_standard = |flow: &Flow| {
            [OfPort::FLOOD, OfPort::NORMAL].into_iter().any(|port| {
                *flow
                    == Flow {
                        priority: 0,
                        actions: vec![Action::Output(port)],
                        ..Flow::default()
                    }
            })
        };
        (self.tables.counterpart(flow))
            .is_some_and(|old| old.flow == *flow || is_standard(&old.flow) && is_standard(flow))
    }

    fn finish(self, needs_backup: bool) -> Restored {
        if self.refused > SHOWN {
            warn!(
                "{} more saved changes were not restored",
                self.refused - SHOWN
            );
        }
        Restored {
            tables: self.tables,
            absent_ports: self.renumbering.finish(),
            needs_backup: needs_backup || self.refused > 0,
        }
    }
}
