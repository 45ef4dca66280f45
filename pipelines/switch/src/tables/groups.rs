//! The table of groups.

use std::collections::HashSet;
use std::sync::Arc;

use weir_measure::Timestamp;

use super::Tables;
use crate::action::check_bucket;
use crate::record::Dependency;
use crate::{
    Action, Bucket, BucketChoice, Field, FlowEntry, Group, GroupCommand, GroupEntry, GroupId,
    GroupKind, Origin, Removal, RemovalReason, Selection, SelectionMethod, Selector, TableError,
};

impl Tables {
    /// Every group, in order of number.
    pub fn groups(&self) -> impl Iterator<Item = &Arc<GroupEntry>> {
        self.groups.values()
    }

    /// The number of groups.
    pub fn group_count(&self) -> usize {
        self.groups.len()
    }

    /// The group with this number.
    pub fn group(&self, id: GroupId) -> Option<&Arc<GroupEntry>> {
        self.groups.get(&id)
    }

    /// The selection method of a group, if it was given one.
    pub fn group_selection(&self, id: GroupId) -> Option<&Selection> {
        self.selections.get(&id).map(|selection| &**selection)
    }

    pub(super) fn put_group(
        &mut self,
        mut group: Group,
        selection: Option<Selection>,
        command: GroupCommand,
        origin: Origin,
        now: Timestamp,
    ) -> Result<(), TableError> {
        let (id, old) = (group.id, self.group(group.id));
        match (command, old) {
            (GroupCommand::Add, Some(_)) => return Err(TableError::GroupExists(id)),
            (GroupCommand::Modify, None) => return Err(TableError::NoSuchGroup(id)),
            _ => check_group(&group, selection.as_ref())?,
        }
        if old.is_none() && self.groups.len() >= Self::MAX_GROUPS {
            return Err(TableError::TooManyGroups);
        }
        group.drop_implied_ids();
        let entry = GroupEntry {
            origin,
            created: old.map_or(now, |old| old.created),
            counters: old.map(|old| old.counters.clone()).unwrap_or_default(),
            bucket_counters: group.buckets.iter().map(|_| Arc::default()).collect(),
            group,
        };
        (entry.group.buckets.iter()).for_each(|bucket| self.note_actions(&bucket.actions));
        let mut hashed = selection.iter().flat_map(|selection| &selection.fields);
        self.has_had_psh_group |= hashed.any(|(field, _)| *field == Field::TcpFlags)
            || (entry.group.buckets.iter()).any(|it| Action::read(&it.actions, Field::TcpFlags));
        self.groups.insert(id, Arc::new(entry));
        match selection {
            Some(selection) => self.selections.insert(id, Arc::new(selection)),
            None => self.selections.remove(&id),
        };
        self.history.touch(Dependency::Group(id));
        Ok(())
    }

    /// Replaces a group with what `edit` makes of its buckets, which all carry their ids.
    pub(super) fn edit_buckets(
        &mut self,
        id: GroupId,
        edit: impl FnOnce(&mut Vec<Bucket>) -> Result<(), TableError>,
        origin: Origin,
        now: Timestamp,
    ) -> Result<(), TableError> {
        let mut group = (self.group(id).ok_or(TableError::NoSuchGroup(id))?.group).clone();
        group.buckets = with_ids(group.buckets).collect();
        edit(&mut group.buckets)?;
        let selection = self.group_selection(id).cloned();
        self.put_group(group, selection, GroupCommand::Modify, origin, now)
    }

    pub(super) fn delete_groups(&mut self, id: Option<GroupId>) -> Vec<Removal> {
        let doomed = match id {
            Some(id) if self.groups.remove(&id).is_some() => {
                self.selections.remove(&id);
                self.history.touch(Dependency::Group(id));
                self.selection(&Selector {
                    out_group: Some(id),
                    ..Selector::ALL
                })
            }
            None if !self.groups.is_empty() => {
                for (id, _) in std::mem::take(&mut self.groups) {
                    self.history.touch(Dependency::Group(id));
                }
                self.selections.clear();
                let uses_group = |entry: &&Arc<FlowEntry>| entry.flow.groups().next().is_some();
                self.flows().filter(uses_group).cloned().collect()
            }
            _ => return Vec::new(),
        };
        self.remove_all(doomed, RemovalReason::GroupDelete)
    }
}

fn check_group(group: &Group, selection: Option<&Selection>) -> Result<(), TableError> {
    let size = |bucket: &Bucket| 1 + Action::size_of(&bucket.actions);
    let hashed = selection.map_or(0, |selection| selection.fields.len());
    if group.buckets.iter().map(size).sum::<usize>() + hashed > Tables::MAX_ACTIONS {
        return Err(TableError::TooManyActions);
    }
    if group.kind == GroupKind::Indirect && group.buckets.len() != 1 {
        return Err(TableError::BucketCount);
    }
    if let Some(selection) = selection
        && (group.kind != GroupKind::Select
            || selection.method != SelectionMethod::Hash && hashed > 0)
    {
        return Err(TableError::Selection);
    }
    for bucket in &group.buckets {
        check_bucket(&bucket.actions).map_err(|(_, error)| error)?;
    }
    let mut ids = HashSet::new();
    match group.bucket_ids().find(|&id| !ids.insert(id)) {
        Some(id) => Err(TableError::BucketExists(id)),
        None => Ok(()),
    }
}

fn with_ids(buckets: Vec<Bucket>) -> impl Iterator<Item = Bucket> {
    buckets.into_iter().enumerate().map(|(place, bucket)| {
        let id = bucket.id(place);
        bucket.with_id(id)
    })
}

fn place_of(buckets: &[Bucket], id: u32) -> Result<usize, TableError> {
    let mut places = 0..buckets.len();
    (places.find(|&place| buckets[place].id(place) == id)).ok_or(TableError::NoSuchBucket(id))
}

pub(super) fn insert_buckets(
    buckets: &mut Vec<Bucket>,
    at: BucketChoice,
    new: Vec<Bucket>,
) -> Result<(), TableError> {
    let place = match at {
        BucketChoice::First => 0,
        BucketChoice::Last => buckets.len(),
        BucketChoice::Id(id) => place_of(buckets, id)?,
    };
    buckets.splice(place..place, with_ids(new));
    Ok(())
}

pub(super) fn remove_buckets(
    buckets: &mut Vec<Bucket>,
    which: Option<BucketChoice>,
) -> Result<(), TableError> {
    match which {
        None => buckets.clear(),
        Some(BucketChoice::First) => drop(buckets.drain(..buckets.len().min(1))),
        Some(BucketChoice::Last) => drop(buckets.pop()),
        Some(BucketChoice::Id(id)) => drop(buckets.remove(place_of(buckets, id)?)),
    }
    Ok(())
}
