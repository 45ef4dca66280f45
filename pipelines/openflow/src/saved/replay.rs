//! Reads a journal of any version, and repeats its changes.

use tracing::warn;
use weir_measure::Timestamp;
use weir_switch::{
    Action, Change, Flow, FragmentMode, Group, GroupCommand, OfPort, Origin, Selection, Selector,
    Tables, TlvMapping, parse_change,
};
use weir_text::{Diagnostic, Line, Source};

use super::ports::Renumbering;
use super::{COMMIT, HEADING, TLV_MAP, VERSION};

/// How many changes that cannot be repeated are shown.
const SHOWN: usize = 5;

pub(super) struct Restored {
    pub tables: Tables,
    pub absent_ports: Vec<(OfPort, String)>,
    pub fragment_mode: Option<FragmentMode>,
    /// The file holds something that the tables lack, or an earlier release may need it again.
    pub needs_backup: bool,
}

fn error_in(line: &Line, cause: impl Into<String>) -> Diagnostic {
    line.error(0..line.text.len(), cause)
}

fn damaged(line: &Line) -> Diagnostic {
    error_in(line, "this line is damaged")
}

fn named_port(line: &Line) -> Result<(OfPort, String), Diagnostic> {
    let (number, name) =
        (line.text["port ".len()..].split_once(' ')).ok_or_else(|| damaged(line))?;
    let number = number.parse().map_err(|_| damaged(line))?;
    Ok((OfPort(number), name.to_owned()))
}

/// The tables that the journal makes of `base`.
pub(super) fn restore(source: &Source, base: &Tables) -> Result<Restored, Diagnostic> {
    let mut lines = (source.lines().filter(|line| !line.text.is_empty())).peekable();
    let mut replay = Replay {
        tables: base.clone(),
        renumbering: Renumbering::default(),
        fragment_mode: None,
        refused: 0,
    };
    let Some(heading) = lines.next() else {
        warn!("{} is empty, so no flows are restored", source.name());
        return Ok(replay.finish(false));
    };
    let version = heading.text.strip_prefix(HEADING);
    let commit = match version {
        Some("1") => ".",
        Some("2" | "3" | VERSION) => COMMIT,
        Some("") | None => return Err(error_in(&heading, "this is not a file of saved flows")),
        Some(_) => {
            let cause = format!("this weir reads versions 1 to {VERSION}");
            return Err(error_in(&heading, cause));
        }
    };
    let (mut committed, mut uncommitted, mut has_snapshot) = (Vec::new(), Vec::new(), false);
    while let Some(line) = lines.next() {
        // Any part of the last `commit` shows that the lines before it are whole.
        if line.text == commit || lines.peek().is_none() && commit.starts_with(line.text) {
            committed.append(&mut uncommitted);
            has_snapshot = true;
        } else {
            uncommitted.push(line);
        }
    }
    let ports = committed.extract_if(.., |line| line.text.starts_with("port "));
    let names = ports
        .map(|line| named_port(&line))
        .collect::<Result<_, _>>()?;
    replay.renumbering = Renumbering::new(names, base.ports());
    committed.iter().try_for_each(|line| replay.line(line))?;
    if !has_snapshot {
        let last = source.lines().last().unwrap_or(heading);
        return Err(error_in(&last, "the file has been cut short here"));
    }
    if let Some(first) = uncommitted.first() {
        let cause = "the last change, from here on, was not written whole and is not restored";
        warn!("{}", error_in(first, cause));
    }
    Ok(replay.finish(!uncommitted.is_empty() || version != Some(VERSION)))
}

struct Replay {
    tables: Tables,
    renumbering: Renumbering,
    fragment_mode: Option<FragmentMode>,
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
        let (is_put, when) = (second.is_some(), Timestamp::from_secs(second.unwrap_or(0)));
        let applied = match text.strip_prefix(TLV_MAP) {
            Some(mapping) => self.map(mapping.parse().map_err(|_| damaged(line))?, is_put),
            None => {
                let named = parse_change(&Line { text, ..*line }, self.tables.ports())?;
                let change = (named.and_then(|it| self.change_for(it, is_put)))
                    .ok_or_else(|| damaged(line))?;
                let applied = match change {
                    Some(Change::AddFlow(flow)) => self.tables.restore_flow(flow, when),
                    Some(change) => (self.tables.apply(change, Origin::Controller, when)).map(drop),
                    None => Ok(()),
                };
                applied.map_err(|error| error.to_string())
            }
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

    /// What it takes, if anything, to put in place or to remove what a line names. It fails for a
    /// line that no journal has.
    fn change_for(&mut self, named: Change, is_put: bool) -> Option<Option<Change>> {
        Some(match named {
            Change::AddFlow(mut flow) => {
                self.renumbering.flow(&mut flow);
                match is_put {
                    true => Some(Change::AddFlow(flow)),
                    false => {
                        (self.holds(&flow)).then(|| Change::DeleteFlows(Selector::exactly(&flow)))
                    }
                }
            }
            Change::AddGroup(group) => self.change_for_group(group, None, is_put),
            Change::PutGroup {
                group, selection, ..
            } => self.change_for_group(group, selection, is_put),
            Change::AddMeter(meter) => match (is_put, self.tables.meter(meter.id)) {
                (true, Some(_)) => Some(Change::ModifyMeter(meter)),
                (true, None) => Some(Change::AddMeter(meter)),
                (false, old) => (old.is_some_and(|old| old.meter == meter))
                    .then_some(Change::DeleteMeters(Some(meter.id))),
            },
            Change::SetFragmentMode(mode) if is_put => {
                self.fragment_mode = Some(mode);
                Some(named)
            }
            _ => return None,
        })
    }

    fn change_for_group(
        &mut self,
        mut group: Group,
        selection: Option<Selection>,
        is_put: bool,
    ) -> Option<Change> {
        self.renumbering.group(&mut group);
        let id = group.id;
        if is_put {
            return Some(Change::put_group(
                group,
                selection,
                GroupCommand::AddOrModify,
            ));
        }
        let is_there = self.tables.group(id).is_some_and(|old| old.group == group)
            && self.tables.group_selection(id) == selection.as_ref();
        is_there.then_some(Change::DeleteGroups(Some(id)))
    }

    fn map(&mut self, mapping: TlvMapping, is_put: bool) -> Result<(), String> {
        let mut map = self.tables.tlv_map();
        match (is_put, map.get(mapping.index) == Some(mapping)) {
            (true, false) => map.add(mapping).map_err(|error| error.to_string())?,
            (false, true) => drop(map.remove(mapping.index)),
            _ => {}
        }
        self.tables.set_tlv_map(map);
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
            fragment_mode: self.fragment_mode,
            absent_ports: self.renumbering.finish(),
            needs_backup: needs_backup || self.refused > 0,
        }
    }
}
