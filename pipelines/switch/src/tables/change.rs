//! The changes that flow files and controllers make to the tables, with OpenFlow 1.3's meaning.

use std::sync::Arc;

use weir_measure::Timestamp;

use super::Tables;
use super::groups::{insert_buckets, remove_buckets};
use crate::{
    Action, Change, Flow, FlowEntry, FlowFlags, FragmentMode, GroupCommand, LAST_TABLE, Origin,
    Pattern, Removal, RemovalReason, Selector, TableError, check_actions,
};

impl Tables {
    /// Makes one change, wholly or not at all, and returns the flows that it removed.
    pub fn apply(
        &mut self,
        change: Change,
        origin: Origin,
        now: Timestamp,
    ) -> Result<Vec<Removal>, TableError> {
        let mut removals = self.apply_as_asked(change, origin, now)?;
        removals.extend(self.delete_learnt());
        Ok(removals)
    }

    fn apply_as_asked(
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
            Change::AddGroup(group) => {
                self.put_group(group, None, GroupCommand::Add, origin, now)?
            }
            Change::ModifyGroup(group) => {
                self.put_group(group, None, GroupCommand::Modify, origin, now)?;
            }
            Change::PutGroup {
                group,
                selection,
                command,
            } => self.put_group(group, selection, command, origin, now)?,
            Change::InsertBuckets { group, at, buckets } => {
                self.edit_buckets(group, |old| insert_buckets(old, at, buckets), origin, now)?;
            }
            Change::RemoveBuckets(group, which) => {
                self.edit_buckets(group, |old| remove_buckets(old, which), origin, now)?;
            }
            Change::DeleteGroups(id) => return Ok(self.delete_groups(id)),
            Change::AddMeter(meter) if self.meter(meter.id).is_some() => {
                return Err(TableError::MeterExists(meter.id));
            }
            Change::ModifyMeter(meter) if self.meter(meter.id).is_none() => {
                return Err(TableError::NoSuchMeter(meter.id));
            }
            Change::AddMeter(meter) | Change::ModifyMeter(meter) => {
                self.put_meter(meter, origin, now)?;
            }
            Change::DeleteMeters(id) => return Ok(self.delete_meters(id)),
            Change::SetFragmentMode(mode) => self.set_fragment_mode(mode, origin),
        }
        Ok(Vec::new())
    }

    /// Puts back a controller's flow that the tables once took, whatever it overlaps now.
    pub fn restore_flow(&mut self, flow: Flow, when: Timestamp) -> Result<(), TableError> {
        self.put_flow(flow, Origin::Controller, when)?;
        self.delete_learnt();
        Ok(())
    }

    pub(super) fn set_fragment_mode(&mut self, mode: FragmentMode, origin: Origin) {
        if mode != self.fragment_mode() {
            self.history.forget();
        }
        self.fragments = Some((mode, origin));
    }

    pub(super) fn selection(&mut self, selector: &Selector) -> Vec<Arc<FlowEntry>> {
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
        if let Some(id) = Action::meters_in(actions).find(|&id| self.meter(id).is_none()) {
            return Err(TableError::NoSuchMeter(id));
        }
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
            refreshes: None,
            serial: old.as_ref().map_or(self.serial, |old| old.serial),
        };
        match old {
            Some(old) => self.remove(&old),
            None => self.serial += 1,
        }
        self.insert(entry);
        Ok(())
    }

    pub(super) fn check_room(&self, flow: &Flow) -> Result<(), TableError> {
        if self.flow_count() >= Self::MAX_FLOWS {
            return Err(TableError::TooManyFlows);
        }
        let Some(table) = self.classifier(flow.table) else {
            return Ok(());
        };
        if table.mask_count() >= Self::MAX_MASKS && !table.has_mask_of(flow) {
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
            let mut flow = Flow {
                actions: actions.to_vec(),
                ..old.flow.clone()
            };
            flow.set_importance(old.flow.importance());
            self.insert(FlowEntry {
                flow,
                origin,
                modified: now,
                counters: match reset_counts {
                    true => Arc::default(),
                    false => old.counters.clone(),
                },
                refreshes: None,
                ..*old
            });
        }
        Ok(())
    }

    /// Gives the counterpart of `flow` another cookie, and leaves all else as it is.
    pub fn set_cookie(&mut self, flow: &Flow, cookie: u64) {
        let old = self.counterpart(flow).filter(|it| it.flow.cookie != cookie);
        if let Some(old) = old.cloned() {
            self.remove(&old);
            self.insert(FlowEntry {
                flow: Flow {
                    cookie,
                    ..old.flow.clone()
                },
                ..old.duplicate()
            });
        }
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
}
