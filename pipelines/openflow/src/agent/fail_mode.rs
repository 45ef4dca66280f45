//! What the switch itself does to the tables when it has no controller.
//!
//! Its own flows count as the flow file's, so they are never saved: whether a later run has them is
//! for that run's settings to say.

use weir_measure::Timestamp;
use weir_switch::{Action, Change, Flow, OfPort, Origin, Selector};

use super::Agent;
use crate::Datapath;

/// It is above every other, so that nothing keeps a bridge that has failed open from forwarding.
const FAIL_OPEN_PRIORITY: u16 = u16::MAX;

fn normal(priority: u16) -> Flow {
    Flow {
        priority,
        actions: vec![Action::Output(OfPort::NORMAL)],
        ..Flow::default()
    }
}

impl<D: Datapath> Agent<D> {
    /// Removes every flow, group and meter. A bridge that `stands_alone` is left with one flow, of
    /// priority 0, that makes it a learning switch.
    pub fn flush(&mut self, stands_alone: bool, now: Timestamp) {
        self.remove_everything(now);
        if stands_alone {
            self.apply_own(Change::AddFlow(normal(0)), now);
        }
        if let Some(saved) = &mut self.saved {
            saved.rebase(&self.tables);
        }
        self.commit(now);
    }

    /// Has the one flow of a bridge that stands alone drop, or switch again. A client that has replaced or
    /// deleted it meanwhile has its way.
    pub fn hold_normal(&mut self, is_held: bool, now: Timestamp) {
        let mut flow = normal(0);
        flow.actions.retain(|_| !is_held);
        if (self.tables.counterpart(&flow))
            .is_some_and(|it| it.origin == Origin::File && it.flow != flow)
        {
            self.apply_own(Change::AddFlow(flow), now);
            self.commit(now);
        }
    }

    /// Removes every flow, group and meter, and makes the bridge a learning switch until
    /// [`recover`](Self::recover).
    pub fn fail_open(&mut self, now: Timestamp) {
        self.remove_everything(now);
        self.stay_open(now);
    }

    /// Puts the flow of a bridge that has failed open back, if a client has deleted it.
    pub fn stay_open(&mut self, now: Timestamp) {
        let flow = normal(FAIL_OPEN_PRIORITY);
        if self.tables.counterpart(&flow).is_none() {
            self.apply_own(Change::AddFlow(flow), now);
        }
        self.commit(now);
    }

    /// Removes that flow, unless a controller has put its own in its place.
    pub fn recover(&mut self, now: Timestamp) {
        let flow = normal(FAIL_OPEN_PRIORITY);
        if (self.tables.counterpart(&flow)).is_some_and(|entry| entry.origin == Origin::File) {
            self.apply_own(Change::DeleteFlows(Selector::exactly(&flow)), now);
            self.commit(now);
        }
    }

    fn remove_everything(&mut self, now: Timestamp) {
        for deletion in [
            Change::DeleteFlows(Selector::ALL),
            Change::DeleteGroups(None),
            Change::DeleteMeters(None),
        ] {
            // A deletion that names nothing cannot be refused.
            self.change(deletion, now).ok();
        }
    }

    fn apply_own(&mut self, change: Change, now: Timestamp) {
        match self.tables.apply(change, Origin::File, now) {
            Ok(removals) => self.note_removals(removals),
            Err(error) => tracing::warn!("the bridge cannot stand alone: {error}"),
        }
        self.updates.lose_track();
    }
}
