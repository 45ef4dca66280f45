//! Takes a packet through a group.

use super::{NO_COOKIE, Step, Upcall};
use crate::record::Dependency;
use crate::{Action, Bucket, DropReason, Group, GroupEntry, GroupId, GroupKind, SelectionMethod};

impl<'t> Upcall<'_, 't> {
    pub(super) fn group(&mut self, id: GroupId) {
        self.depend_on(Dependency::Group(id));
        match self.tables.group(id) {
            Some(entry) => self.descend(true, |upcall| upcall.run_group(entry)),
            None => self.obstacle(DropReason::Flow),
        }
    }

    fn run_group(&mut self, entry: &'t GroupEntry) {
        self.plan.credits.push(entry.counters.clone());
        (self.nesting.flow, self.nesting.cookie) = (None, NO_COOKIE);
        self.nesting.place = crate::PacketInReason::Group;
        let group = &entry.group;
        let only = |place: Option<usize>| place.map_or(0..0, |place| place..place + 1);
        let places = match group.kind {
            GroupKind::All | GroupKind::Indirect => 0..group.buckets.len(),
            GroupKind::Select => only(self.select(group)),
            GroupKind::FastFailover => {
                only((group.buckets.iter()).position(|bucket| self.is_live(bucket)))
            }
        };
        for place in places {
            self.descend(false, |upcall| {
                upcall.note(Step::Bucket(place));
                (upcall.plan.credits).push(entry.bucket_counters[place].clone());
                let actions = Action::in_set_order(group.buckets[place].actions.iter());
                upcall.branch(|upcall| {
                    upcall.run(actions);
                    // The pipeline runs its action set, so a bucket that goes on later must not.
                    let action_set = upcall.action_set.take();
                    upcall.end_pipeline();
                    upcall.action_set = action_set;
                });
                upcall.is_exiting = false;
            });
        }
    }

    fn is_live(&mut self, bucket: &Bucket) -> bool {
        self.liveness
            .is_live(bucket, self.tables, &mut self.plan.record)
    }

    fn select(&mut self, group: &Group) -> Option<usize> {
        match self.tables.group_selection(group.id) {
            Some(selection) if selection.method == SelectionMethod::Hash => {
                let hash = self.selection_hash(selection);
                group.select_by_score(hash, |bucket| self.is_live(bucket))
            }
            selection => {
                let basis = selection.map_or(0, |it| it.param << u32::BITS);
                let hash = self.connection_hash() ^ basis;
                group.select(hash, |bucket| self.is_live(bucket))
            }
        }
    }
}
