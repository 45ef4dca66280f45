//! References, backwards.

use std::collections::HashMap;

use weir_ovsdb::Uuid;

/// The rows that refer to each row. The schema lets several do so, and then the oldest has it.
#[derive(Default)]
pub struct Parents(HashMap<Uuid, Vec<Uuid>>);

impl Parents {
    pub fn set(&mut self, child: Uuid, parent: Uuid, refers: bool) {
        let parents = self.0.entry(child).or_default();
        match refers {
            true if !parents.contains(&parent) => parents.push(parent),
            true => {}
            false => parents.retain(|&other| other != parent),
        }
        if parents.is_empty() {
            self.0.remove(&child);
        }
    }

    pub fn all(&self, child: Uuid) -> &[Uuid] {
        self.0.get(&child).map_or(&[], Vec::as_slice)
    }

    pub fn first(&self, child: Uuid) -> Option<Uuid> {
        self.all(child).first().copied()
    }
}
