//! The table of meters.

use std::sync::Arc;

use weir_measure::Timestamp;

use super::{Edit, Tables};
use crate::record::Dependency;
use crate::{
    Action, FlowEntry, Meter, MeterEntry, MeterId, Origin, Removal, RemovalReason, TableError,
};

impl Tables {
    /// Every meter, in order of number.
    pub fn meters(&self) -> impl Iterator<Item = &Arc<MeterEntry>> {
        self.meters.values()
    }

    /// The meter with this number.
    pub fn meter(&self, id: MeterId) -> Option<&Arc<MeterEntry>> {
        self.meters.get(&id)
    }

    pub(super) fn put_meter(
        &mut self,
        meter: Meter,
        origin: Origin,
        now: Timestamp,
    ) -> Result<(), TableError> {
        let old = self.meter(meter.id);
        if !meter.id.is_ordinary() && meter.id != MeterId::CONTROLLER {
            return Err(TableError::MeterNumber);
        }
        if !(1..=Self::MAX_BANDS).contains(&meter.bands.len()) {
            return Err(TableError::BandCount);
        }
        if meter.bands.iter().any(|band| band.rate == 0) {
            return Err(TableError::BandRate);
        }
        if old.is_none() && self.meters.len() >= Self::MAX_METERS {
            return Err(TableError::TooManyMeters);
        }
        let entry = MeterEntry::new(meter, origin, old.map(|old| &**old), now);
        self.history.touch(Dependency::Meter(entry.meter.id));
        self.meters.insert(entry.meter.id, Arc::new(entry));
        Ok(())
    }

    pub(super) fn follow_metered(&mut self, edit: &Edit) {
        let is_metered = |it: &FlowEntry| Action::meters_in(&it.flow.actions).next().is_some();
        match edit {
            Edit::Added(new) if is_metered(new) => self.metered.insert(new.serial, new.clone()),
            Edit::Removed(old) if is_metered(old) => self.metered.remove(&old.serial),
            _ => None,
        };
    }

    pub(super) fn delete_meters(&mut self, id: Option<MeterId>) -> Vec<Removal> {
        match id {
            Some(id) if self.meters.remove(&id).is_some() => {
                self.history.touch(Dependency::Meter(id))
            }
            None if !self.meters.is_empty() => {
                for (id, _) in std::mem::take(&mut self.meters) {
                    self.history.touch(Dependency::Meter(id));
                }
            }
            _ => return Vec::new(),
        }
        let lacks_meter = |entry: &&Arc<FlowEntry>| {
            Action::meters_in(&entry.flow.actions).any(|id| self.meter(id).is_none())
        };
        let doomed = self.metered.values().filter(lacks_meter).cloned().collect();
        self.remove_all(doomed, RemovalReason::MeterDelete)
    }
}
