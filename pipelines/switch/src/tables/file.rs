//! Tables from a flow file, at the start and on a reload.

use std::sync::Arc;

use weir_measure::Timestamp;
use weir_text::{Diagnostic, Line, Source};

use super::Tables;
use crate::{
    Change, FlowEntry, GroupCommand, Origin, Ports, Removal, RemovalReason, TableError, syntax,
};

/// A file with more errors than this is probably not a flow file.
const REPORTED_ERRORS: usize = 100;

/// A flow may use a group or a meter that the file defines further down, so the lines that add those
/// go first. None passes a line that deletes some.
fn in_order_of_effect(source: &Source) -> impl Iterator<Item = Line<'_>> {
    let (mut ahead, mut lines) = (syntax::statements(source), syntax::statements(source));
    let mut is_looking_ahead = true;
    std::iter::from_fn(move || {
        loop {
            if is_looking_ahead {
                match ahead.find(|line| {
                    syntax::is_definition(line.text) || syntax::is_undefinition(line.text)
                }) {
                    Some(line) if syntax::is_definition(line.text) => return Some(line),
                    _ => is_looking_ahead = false,
                }
            }
            let line = lines.next()?;
            if !syntax::is_definition(line.text) {
                is_looking_ahead = syntax::is_undefinition(line.text);
                return Some(line);
            }
        }
    })
}

impl Tables {
    /// Reads a flow file, or tells what is wrong with it.
    pub fn parse(source: &Source, ports: Ports, now: Timestamp) -> Result<Self, Vec<Diagnostic>> {
        let mut tables = Self::empty(ports);
        let mut errors = Vec::new();
        for line in in_order_of_effect(source) {
            let applied = syntax::parse_change(&line, &tables.ports).and_then(|change| {
                let in_line = |e: TableError| line.error(0..line.text.len(), e.to_string());
                let apply = |change: Change| tables.apply(change, Origin::File, now);
                change.map(apply).transpose().map_err(in_line)
            });
            errors.extend(applied.err());
            if errors.len() >= REPORTED_ERRORS {
                break;
            }
        }
        errors.sort_by_key(|error| error.line);
        errors.is_empty().then_some(tables).ok_or(errors)
    }

    /// Puts the flows and groups of a file in place of those that came from the last one, and
    /// returns the flows that went. Those that are in both keep their counters and their age, and
    /// what controllers added stays, unless the file has a flow or group in its place.
    pub fn reload(
        &mut self,
        source: &Source,
        now: Timestamp,
    ) -> Result<Vec<Removal>, Vec<Diagnostic>> {
        let file = Self::parse(source, self.ports.clone(), now)?;
        let mut merged = self.clone();
        let mut removals = merged.merge(&file, now).map_err(|error| {
            let lines = source.lines().last();
            Vec::from_iter(lines.map(|line| line.error(0..0, error.to_string())))
        })?;
        removals.extend(merged.delete_learnt());
        *self = merged;
        Ok(removals)
    }

    fn merge(&mut self, file: &Self, now: Timestamp) -> Result<Vec<Removal>, TableError> {
        let is_gone = |entry: &&Arc<FlowEntry>| {
            entry.origin == Origin::File && file.counterpart(&entry.flow).is_none()
        };
        let gone = self.flows().filter(is_gone).cloned().collect();
        let mut removals = self.remove_all(gone, RemovalReason::Delete);

        match (file.fragments, self.fragments) {
            _ if self.has_fixed_fragments => {}
            (Some(_), _) | (None, Some((_, Origin::File))) => {
                self.set_fragment_mode(file.fragment_mode(), Origin::File);
            }
            _ => {}
        }
        for new in file.meters().map(|entry| &entry.meter) {
            let old = self.meter(new.id);
            if old.is_none_or(|old| old.origin != Origin::File || old.meter != *new) {
                self.put_meter(new.clone(), Origin::File, now)?;
            }
        }
        for new in file.groups().map(|entry| &entry.group) {
            let (old, selection) = (self.group(new.id), file.group_selection(new.id));
            if old.is_none_or(|old| old.origin != Origin::File || old.group != *new)
                || self.group_selection(new.id) != selection
            {
                let command = GroupCommand::AddOrModify;
                self.put_group(new.clone(), selection.cloned(), command, Origin::File, now)?;
            }
        }
        for new in file.flows_by_age().map(|entry| &entry.flow) {
            let old = self.counterpart(new);
            if old.is_none_or(|old| old.origin != Origin::File || old.flow != *new) {
                self.add_flow(new.clone(), Origin::File, now)?;
            }
        }
        let from_file = self.groups().filter(|entry| entry.origin == Origin::File);
        let ids: Vec<_> = from_file.map(|entry| entry.group.id).collect();
        for id in ids.into_iter().filter(|&id| file.group(id).is_none()) {
            removals.extend(self.delete_groups(Some(id)));
        }
        let from_file = self.meters().filter(|entry| entry.origin == Origin::File);
        let ids: Vec<_> = from_file.map(|entry| entry.meter.id).collect();
        for id in ids.into_iter().filter(|&id| file.meter(id).is_none()) {
            removals.extend(self.delete_meters(Some(id)));
        }
        Ok(removals)
    }
}
