//! Changes the tables, and notes each effect for the saved flows, the monitors and the controllers.

use weir_measure::Timestamp;
use weir_switch::{Change, Flow, FlowFlags, GroupId, Origin, Removal, Selector, Tables};

use super::Agent;
use crate::Datapath;
use crate::saved::SavedFlows;
use crate::wire::flow_mod::{Edit, KEEP_COOKIE};
use crate::wire::monitors::Update;
use crate::wire::{Decoded, ErrorCode};

impl<D: Datapath> Agent<D> {
    /// Does what a peer asks, wholly or not at all.
    pub(super) fn edit(&mut self, edit: Edit, now: Timestamp) -> Decoded<()> {
        self.check_options(&edit)?;
        match edit {
            Edit::Change(change) => self.change(change, now),
            Edit::ModifyOrAdd(selector, flow) => self.modify_or_add(selector, flow, now),
        }
    }

    fn modify_or_add(&mut self, selector: Selector, flow: Flow, now: Timestamp) -> Decoded<()> {
        let cookie = Some(flow.cookie).filter(|&cookie| cookie != KEEP_COOKIE);
        if cookie.is_some()
            && selector.cookie_mask == 0
            && self.tables.select(&selector).count() == 0
        {
            return self.change(Change::AddFlow(flow), now);
        }
        let modification = Change::ModifyFlows {
            selector,
            actions: flow.actions,
            reset_counts: false,
        };
        self.change_with_cookie(modification, cookie, now)
    }

    pub(super) fn change(&mut self, change: Change, now: Timestamp) -> Decoded<()> {
        self.change_with_cookie(change, None, now)
    }

    /// The flows that it modifies get the cookie, if there is one.
    fn change_with_cookie(
        &mut self,
        change: Change,
        cookie: Option<u64>,
        now: Timestamp,
    ) -> Decoded<()> {
        let modified = match &change {
            Change::ModifyFlows { selector, .. } => {
                self.tables.prepare_for(selector);
                Vec::from_iter(self.tables.select(selector).cloned())
            }
            _ => Vec::new(),
        };
        let before = matches!(change, Change::DeleteGroups(_) | Change::DeleteMeters(_))
            .then(|| self.tables.clone());
        let applied = self.tables.apply(change.clone(), Origin::Controller, now);
        let removals = applied.map_err(ErrorCode::for_change(&change))?;
        if let Some(cookie) = cookie {
            (modified.iter()).for_each(|old| self.tables.set_cookie(&old.flow, cookie));
        }

        let tables = &self.tables;
        let added = match &change {
            Change::AddFlow(flow) => tables.counterpart(flow).map(|it| (Update::Added, it, None)),
            _ => None,
        };
        let modified = (modified.iter())
            .filter_map(|old| Some((Update::Modified, tables.counterpart(&old.flow)?, Some(old))));
        for (update, entry, old) in added.into_iter().chain(modified) {
            self.updates.note(update, entry, old);
            (self.saved.iter_mut()).for_each(|saved| saved.put(&entry.flow, now));
        }
        if let Some(saved) = &mut self.saved {
            let entries = removals.iter().map(|removal| &removal.entry);
            (entries.filter(|e| e.origin != Origin::Learnt)).for_each(|e| saved.remove(&e.flow));
            save_definitions(saved, &change, before.as_ref().unwrap_or(tables), now);
        }
        self.note_removals(removals);
        Ok(())
    }

    /// A flow of the flow file that times out is not noted as removed: it is back after a restart.
    pub(super) fn expire(&mut self, now: Timestamp) {
        let removals = self.tables.expire(now);
        if let Some(saved) = &mut self.saved {
            let entries = removals.iter().map(|removal| &removal.entry);
            (entries.filter(|e| e.origin == Origin::Controller))
                .for_each(|e| saved.remove(&e.flow));
        }
        self.note_removals(removals);
    }

    /// Takes in the flows that packets have taught the workers. Call it every few milliseconds, since they stop
    /// learning when it falls behind.
    pub fn take_learnt(&mut self, now: Timestamp) {
        let Some(learnt) = self.tables.take_learnt() else {
            return;
        };
        let author = self.updates.author.take();
        for (entry, old) in &learnt.flows {
            let update = old.as_ref().map_or(Update::Added, |_| Update::Modified);
            self.updates.note(update, entry, old.as_ref());
        }
        self.note_removals(learnt.removals);
        self.updates.author = author;
        self.commit(now);
    }

    pub(super) fn note_removals(&mut self, removals: Vec<Removal>) {
        for removal in removals {
            (self.updates).note(Update::Removed(removal.reason), &removal.entry, None);
            if removal.entry.flow.flags.has(FlowFlags::SEND_REMOVED) {
                self.unannounced.push(removal);
            }
        }
        self.is_published = false;
    }

    /// Saves and publishes what has changed, and then tells the peers.
    pub(super) fn commit(&mut self, now: Timestamp) {
        if !self.is_published {
            if let Some(saved) = &mut self.saved {
                saved.commit();
            }
            self.datapath.publish(self.replicas.copy_of(&self.tables));
            self.is_published = true;
            self.announce_removals(now);
            (self.sessions.iter_mut()).for_each(|(&id, session)| self.updates.send(id, session));
            self.updates.follow(&self.tables, self.sessions.values());
        }
    }

    /// Goes back to the tables of the last commit. Nothing has been saved or published since.
    pub(super) fn roll_back(&mut self, committed: Tables) {
        (self.tables, self.is_published) = (committed, true);
        self.unannounced.clear();
        self.saved.iter_mut().for_each(SavedFlows::abandon);
        self.updates.follow(&self.tables, self.sessions.values());
    }
}

/// Notes what a change does to all but flows. `tables` have the groups and meters that it names.
fn save_definitions(saved: &mut SavedFlows, change: &Change, tables: &Tables, now: Timestamp) {
    let described = |id: GroupId| {
        (tables.group(id)).map(|entry| entry.group.display_with(tables.group_selection(id)))
    };
    let put_group = |saved: &mut SavedFlows, id| described(id).map(|it| saved.put(&it, now));
    match *change {
        Change::AddGroup(ref group)
        | Change::ModifyGroup(ref group)
        | Change::PutGroup { ref group, .. } => drop(put_group(saved, group.id)),
        Change::InsertBuckets { group, .. } | Change::RemoveBuckets(group, _) => {
            put_group(saved, group);
        }
        Change::DeleteGroups(Some(id)) => described(id).iter().for_each(|it| saved.remove(it)),
        Change::DeleteGroups(None) => (tables.groups().filter_map(|it| described(it.group.id)))
            .for_each(|group| saved.remove(&group)),
        Change::AddMeter(ref meter) | Change::ModifyMeter(ref meter) => saved.put(meter, now),
        Change::DeleteMeters(Some(id)) => {
            (tables.meter(id).iter()).for_each(|entry| saved.remove(&entry.meter));
        }
        Change::DeleteMeters(None) => tables.meters().for_each(|it| saved.remove(&it.meter)),
        Change::SetFragmentMode(mode) => saved.put_fragment_mode(mode),
        Change::AddFlow(_) | Change::ModifyFlows { .. } | Change::DeleteFlows(_) => {}
    }
}
