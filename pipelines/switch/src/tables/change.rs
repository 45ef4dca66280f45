//! The changes that flow files and controllers make to the tables, with OpenFlow 1.3's meaning.

use std::sync::Arc;

use weir_measure::Timestamp;

use super::Tables;
use crate::{
    Action, Change, Field, Flow, FlowEntry, FlowFlags, Group, GroupEntry, GroupId, GroupKind,
    LAST_TABLE, Origin, Pattern, Removal, RemovalReason, Selector, TableError, check_actions,
};

impl Tables {
    /// Makes one change, wholly or not at all, and returns the flows that it removed.
    pub fn apply(
        &mut self,
        change: Change,
        origin: Origin,
        now: Timestamp,
    ) -> Result<Vec<Removal>, TableError> {
        match change {
            Change::AddFlow(flow) => self.add_flow(flow, origin, now)?,
            Change::ModifyFlows {
                selector,
                actions,
                reset_counts,
            } => self.modify_flows(&selector, &actions, reset_counts, origin, now)?,
            Change::DeleteFlows(selector) => {
                let doomed = self.selection(&selector);
                return Ok(self.remove_all(doomed, RemovalReason::Delete));
            }
            Change::AddGroup(group) if self.group(group.id).is_some() => {
                return Err(TableError::GroupExists(group.id));
            }
            Change::ModifyGroup(group) if self.group(group.id).is_none() => {
                return Err(TableError::NoSuchGroup(group.id));
            }
            Change::AddGroup(group) | Change::ModifyGroup(group) => {
                self.put_group(group, origin, now)?;
            }
            Change::DeleteGroups(id) => return Ok(self.delete_groups(id)),
        }
        Ok(Vec::new())
    }

    /// Puts back a controller's flow that the tables once took, whatever it overlaps now.
    pub fn restore_flow(&mut self, flow: Flow, when: Timestamp) -> Result<(), TableError> {
        self.put_flow(flow, Origin::Controller, when)
    }

    fn selection(&mut self, selector: &Selector) -> Vec<Arc<FlowEntry>> {
        self.prepare_for(selector);
        self.select(selector).cloned().collect()
    }

    /// Checks a list of actions for a flow, or without one, for a packet-out.
    pub fn check(
        &self,
        actions: &[Action],
        flow: Option<(u8, &Pattern)>,
    ) -> Result<(), TableError> {
        if Action::size_of(actions) > Self::MAX_ACTIONS {
            return Err(TableError::TooManyActions);
        }
        check_actions(actions, flow).map_err(|(_, error)| error)?;
        match Action::groups_in(actions).find(|&id| self.group(id).is_none()) {
            Some(id) => Err(TableError::NoSuchGroup(id)),
            None => Ok(()),
        }
    }

    pub(super) fn add_flow(
        &mut self,
        flow: Flow,
        origin: Origin,
        now: Timestamp,
    ) -> Result<(), TableError> {
        if flow.flags.has(FlowFlags::CHECK_OVERLAP)
            && self.counterpart(&flow).is_none()
            && self.overlaps(&flow)
        {
            return Err(TableError::Overlap);
        }
        self.put_flow(flow, origin, now)
    }

    /// Whether another flow of its priority matches some packet that it matches. Such a flow agrees
    /// with it on the bits that both look at.
    fn overlaps(&mut self, flow: &Flow) -> bool {
        let table = self.classifier(flow.table).into_iter();
        let masks = Vec::from_iter(table.flat_map(|table| table.masks_at(flow.priority)));
        masks.into_iter().any(|mask| {
            let pattern = Pattern::new(&flow.pattern.value(), &(flow.pattern.mask() & mask));
            let selector = Selector {
                table: Some(flow.table),
                strict_priority: (pattern.mask() == mask).then_some(flow.priority),
                pattern,
                ..Selector::ALL
            };
            self.prepare_for(&selector);
            self.select(&selector).any(|other| {
                other.flow.priority == flow.priority && other.flow.pattern.overlaps(&flow.pattern)
            })
        })
    }

    fn put_flow(
        &mut self,
        mut flow: Flow,
        origin: Origin,
        now: Timestamp,
    ) -> Result<(), TableError> {
        if flow.table > LAST_TABLE {
            return Err(TableError::NoSuchTable);
        }
        self.check(&flow.actions, Some((flow.table, &flow.pattern)))?;
        let old = self.counterpart(&flow).cloned();
        if old.is_none() {
            self.check_room(&flow)?;
        }
        let kept = (old.as_ref()).filter(|_| !flow.flags.has(FlowFlags::RESET_COUNTS));
        // Only a controller expects to read back every flag.
        if origin == Origin::File {
            flow.flags = flow.flags.lasting();
        }
        let entry = FlowEntry {
            flow,
            origin,
            created: now,
            modified: now,
            counters: kept.map(|old| old.counters.clone()).unwrap_or_default(),
            serial: old.as_ref().map_or(self.serial, |old| old.serial),
        };
        match old {
            Some(old) => self.remove(&old),
            None => self.serial += 1,
        }
        self.insert(entry);
        Ok(())
    }

    fn check_room(&self, flow: &Flow) -> Result<(), TableError> {
        if self.flow_count() >= Self::MAX_FLOWS {
            return Err(TableError::TooManyFlows);
        }
        let Some(table) = self.classifier(flow.table) else {
            return Ok(());
        };
        if table.mask_count() >= Self::MAX_MASKS && !table.has_mask(&flow.pattern.mask()) {
            return Err(TableError::TooManyMasks);
        }
        Ok(())
    }

    fn modify_flows(
        &mut self,
        selector: &Selector,
        actions: &[Action],
        reset_counts: bool,
        origin: Origin,
        now: Timestamp,
    ) -> Result<(), TableError> {
        let chosen = self.selection(selector);
        self.check(
            actions,
            Some((selector.table.unwrap_or(0), &selector.pattern)),
        )?;
        for old in &chosen {
            self.check(actions, Some((old.flow.table, &old.flow.pattern)))?;
        }
        for old in chosen {
            self.remove(&old);
            self.insert(FlowEntry {
                flow: Flow {
                    actions: actions.to_vec(),
                    ..old.flow.clone()
                },
                origin,
                modified: now,
                counters: match reset_counts {
                    true => Arc::default(),
                    false => old.counters.clone(),
                },
                ..*old
            });
        }
        Ok(())
    }

    pub(super) fn remove_all(
        &mut self,
        entries: Vec<Arc<FlowEntry>>,
        reason: RemovalReason,
    ) -> Vec<Removal> {
        entries.iter().for_each(|entry| self.remove(entry));
        let removal = |entry| Removal { entry, reason };
        entries.into_iter().map(removal).collect()
    }

    pub(super) fn put_group(
        &mut self,
        group: Group,
        origin: Origin,
        now: Timestamp,
    ) -> Result<(), TableError> {
        let size = |bucket: &crate::Bucket| 1 + Action::size_of(&bucket.actions);
        if group.buckets.iter().map(size).sum::<usize>() > Self::MAX_ACTIONS {
            return Err(TableError::TooManyActions);
        }
        if group.kind == GroupKind::Indirect && group.buckets.len() != 1 {
            return Err(TableError::BucketCount);
        }
        for bucket in &group.buckets {
            check_actions(&bucket.actions, None).map_err(|(_, error)| error)?;
        }
        let old = self.group(group.id);
        if old.is_none() && self.groups.len() >= Self::MAX_GROUPS {
            return Err(TableError::TooManyGroups);
        }
        let entry = GroupEntry {
            origin,
            created: old.map_or(now, |old| old.created),
            counters: old.map(|old| old.counters.clone()).unwrap_or_default(),
            bucket_counters: group.buckets.iter().map(|_| Arc::default()).collect(),
            group,
        };
        self.has_had_psh_group |=
            (entry.group.buckets.iter()).any(|it| Action::read(&it.actions, Field::TcpFlags));
        self.groups.insert(entry.group.id, Arc::new(entry));
        self.history.forget();
        Ok(())
    }

    pub(super) fn delete_groups(&mut self, id: Option<GroupId>) -> Vec<Removal> {
        let doomed = match id {
            Some(id) if self.groups.remove(&id).is_some() => self.selection(&Selector {
                out_group: Some(id),
                ..Selector::ALL
            }),
            None if !self.groups.is_empty() => {
                self.groups.clear();
                let uses_group = |entry: &&Arc<FlowEntry>| entry.flow.groups().next().is_some();
                self.flows().filter(uses_group).cloned().collect()
            }
            _ => return Vec::new(),
        };
        self.history.forget();
        self.remove_all(doomed, RemovalReason::GroupDelete)
    }
}
