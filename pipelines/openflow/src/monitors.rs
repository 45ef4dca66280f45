//! Flow monitors, which tell a peer of each change to the flows that it watches.
//!
//! A peer that falls behind is told that its updates have paused, and nothing is queued for it. Its
//! session only keeps the tables as it last knew them, which costs little since they are a persistent
//! value. Once it has read the rest, it is sent the difference, and told that updates have resumed.
//! A change of more flows than are worth listing takes the same way.

use std::collections::BTreeMap;
use std::sync::Arc;

use weir_switch::{Flow, FlowEntry, RemovalReason, Tables};

use crate::SessionId;
use crate::dump::Dump;
use crate::session::Session;
use crate::wire::monitors::{self, Command, Monitor, Update, flag};
use crate::wire::{Decoded, ErrorCode, Heading, Version};

/// For one session.
const MAX_MONITORS: usize = 64;
/// Between two commits.
const MAX_UPDATES: usize = 4096;

/// The session and the transaction that have asked for a change.
pub(crate) type Author = Option<(SessionId, u32)>;

/// A flow to tell of, with the flags of the monitors that want it.
type Report = (Update, Arc<FlowEntry>, u16);

/// Those of one session.
#[derive(Debug, Default)]
pub(crate) struct Monitors {
    by_id: BTreeMap<u32, Monitor>,
    is_paused: bool,
    /// The tables as the peer will know them when it has read all that it is sent, if not the present ones.
    known: Option<Tables>,
}

impl Monitors {
    /// Carries out all of the commands or none, and gives the reply.
    pub fn change(
        &mut self,
        commands: Vec<Command>,
        reply: Heading,
        tables: &Tables,
    ) -> Decoded<Dump> {
        let (mut by_id, mut new) = (self.by_id.clone(), BTreeMap::new());
        for command in commands {
            let (Command::Add(id, _) | Command::Modify(id, _) | Command::Delete(id)) = command;
            new.remove(&id);
            match (command, by_id.remove(&id)) {
                (Command::Add(..), Some(_)) => return Err(ErrorCode::MonitorExists),
                (Command::Modify(..) | Command::Delete(_), None) => {
                    return Err(ErrorCode::MonitorUnknown);
                }
                _ if by_id.len() == MAX_MONITORS => return Err(ErrorCode::MonitorsFull),
                (Command::Add(_, monitor) | Command::Modify(_, monitor), _) => {
                    new.insert(id, monitor.clone());
                    by_id.insert(id, monitor);
                }
                (Command::Delete(_), _) => {}
            }
        }
        self.by_id = by_id;
        let initial = tables.flows().filter_map(|entry| {
            let flags = flags_for(&new, Update::Initial, &[&entry.flow]);
            (flags != 0).then(|| (Update::Initial, entry.clone(), flags))
        });
        Ok(dump(reply, initial))
    }

    pub fn cancel(&mut self, id: u32) -> Decoded<()> {
        (self.by_id.remove(&id).map(drop)).ok_or(ErrorCode::MonitorUnknown)
    }

    /// For a peer that has room again: what it has missed, or else the word that it is up to date.
    pub fn catch_up(&mut self, out: &mut Vec<u8>, version: Version, now: &Tables) -> Option<Dump> {
        if let Some(known) = self.known.take() {
            let difference = self.difference(&known, now);
            if !difference.is_empty() {
                return Some(dump(monitors::heading(version), difference));
            }
        }
        if std::mem::take(&mut self.is_paused) {
            monitors::put_pause(out, version, false);
        }
        None
    }

    fn difference(&self, old: &Tables, new: &Tables) -> Vec<Report> {
        let report = |update, entry: &Arc<FlowEntry>, flows: &[&Flow]| {
            let flags = flags_for(&self.by_id, update, flows);
            (flags != 0).then(|| (update, entry.clone(), flags))
        };
        let removed = old.flows().filter_map(|entry| {
            let update = Update::Removed(RemovalReason::Delete);
            report(update, entry, &[&entry.flow]).filter(|_| new.counterpart(&entry.flow).is_none())
        });
        let changed = (new.flows()).filter_map(|entry| match old.counterpart(&entry.flow) {
            None => report(Update::Added, entry, &[&entry.flow]),
            Some(old) if Arc::ptr_eq(old, entry) => None,
            Some(old) => report(Update::Modified, entry, &[&entry.flow, &old.flow]),
        });
        removed.chain(changed).collect()
    }
}

/// The flags of the monitors that want this update of a flow, which has had these forms.
fn flags_for(monitors: &BTreeMap<u32, Monitor>, update: Update, flows: &[&Flow]) -> u16 {
    let wants = |monitor: &&Monitor| {
        monitor.flags & update.flag() != 0 && flows.iter().any(|it| monitor.selector.picks(it))
    };
    (monitors.values().filter(wants)).fold(0, |all, monitor| all | monitor.flags)
}

fn dump(heading: Heading, reports: impl IntoIterator<Item = Report>) -> Dump {
    Dump::of(heading, reports, move |out, (update, entry, flags), _| {
        monitors::put_update(out, heading.version, *update, &entry.flow, *flags);
    })
}

/// What has become of flows since the last commit. Nothing is kept while there is no monitor.
#[derive(Debug, Default)]
pub(crate) struct Updates {
    /// Whose request is being handled.
    pub author: Author,
    /// The tables of the last commit.
    before: Option<Tables>,
    notes: Vec<Note>,
    is_incomplete: bool,
}

#[derive(Debug)]
struct Note {
    update: Update,
    entry: Arc<FlowEntry>,
    /// What it was before it was modified.
    old: Option<Arc<FlowEntry>>,
    author: Author,
}

/// One item of an update message.
enum Item<'a> {
    Full(&'a Note, u16),
    Abbreviated(u32),
}

impl Updates {
    /// Starts afresh from these tables, if any of the sessions has a monitor.
    pub fn follow<'a>(&mut self, tables: &Tables, mut sessions: impl Iterator<Item = &'a Session>) {
        let is_watched = sessions.any(|session| !session.monitors.by_id.is_empty());
        (self.before, self.is_incomplete) = (is_watched.then(|| tables.clone()), false);
        self.notes.clear();
    }

    pub fn note(&mut self, update: Update, entry: &Arc<FlowEntry>, old: Option<&Arc<FlowEntry>>) {
        self.is_incomplete |= self.notes.len() == MAX_UPDATES;
        if self.before.is_some() && !self.is_incomplete {
            self.notes.push(Note {
                update,
                entry: entry.clone(),
                old: old.cloned(),
                author: self.author,
            });
        }
    }

    /// Says that flows may have changed in ways that are not noted.
    pub fn lose_track(&mut self) {
        self.is_incomplete = true;
    }

    /// Tells one session what it watches, or pauses its updates.
    pub fn send(&self, id: SessionId, session: &mut Session) {
        let (version, monitors) = (session.dialect.version, &session.monitors);
        if monitors.by_id.is_empty() || monitors.known.is_some() {
            return;
        }
        let mut items = self.items(id, &monitors.by_id).into_iter().peekable();
        let (start, mut is_whole) = (session.output.len(), !self.is_incomplete);
        while is_whole && items.peek().is_some() {
            is_whole = session.has_room() && session.dump.is_none();
            let out = &mut session.output;
            monitors::heading(version).put_part(out, &mut items, |out, item| match *item {
                Item::Abbreviated(xid) => monitors::put_abbreviation(out, version, xid),
                Item::Full(note, flags) => {
                    monitors::put_update(out, version, note.update, &note.entry.flow, flags);
                }
            });
        }
        if !is_whole {
            session.output.truncate(start);
            session.monitors.known = self.before.clone();
            if !std::mem::replace(&mut session.monitors.is_paused, true) {
                monitors::put_pause(&mut session.output, version, true);
            }
        }
    }

    fn items(&self, id: SessionId, monitors: &BTreeMap<u32, Monitor>) -> Vec<Item<'_>> {
        let mut items = Vec::new();
        for note in &self.notes {
            let flows = [&note.entry, note.old.as_ref().unwrap_or(&note.entry)];
            let flags = flags_for(monitors, note.update, &flows.map(|entry| &entry.flow));
            let is_in_full = flags & (flag::NO_ABBREVIATION | flag::ONLY_OWN) != 0;
            match note.author.filter(|author| author.0 == id && !is_in_full) {
                _ if flags == 0 => {}
                Some((_, xid)) if matches!(items.last(), Some(&Item::Abbreviated(it)) if it == xid) =>
                    {}
                Some((_, xid)) => items.push(Item::Abbreviated(xid)),
                None => items.push(Item::Full(note, flags)),
            }
        }
        items
    }
}
