//! Lists of slots that remember which list each slot is in.

use crate::Slot;

pub struct TrackedLists {
    lists: weir_slots::Lists,
    /// By slot.
    membership: Vec<Option<u16>>,
}

impl TrackedLists {
    pub fn new(count: u16) -> Self {
        Self {
            lists: weir_slots::Lists::new(count.into(), 0),
            membership: Vec::new(),
        }
    }

    pub fn len(&self, list: usize) -> usize {
        self.lists.len(list)
    }

    pub fn list_of(&self, slot: Slot) -> Option<usize> {
        self.membership.get(slot)?.map(usize::from)
    }

    /// Makes `slot`, which is in no list, the newest of `list`.
    pub fn push(&mut self, list: usize, slot: Slot) {
        debug_assert_eq!(self.list_of(slot), None);
        if slot >= self.membership.len() {
            self.membership.resize(slot + 1, None);
            self.lists.grow(slot + 1);
        }
        self.membership[slot] = Some(list as u16);
        self.lists.push(list, slot as u32);
    }

    /// Takes `slot` out, and tells which list it was in.
    pub fn remove(&mut self, slot: Slot) -> Option<usize> {
        let list = self.membership.get_mut(slot)?.take()?.into();
        self.lists.remove(list, slot as u32);
        Some(list)
    }

    pub fn pop_oldest(&mut self, list: usize) -> Option<Slot> {
        let oldest = self.lists.oldest(list)? as Slot;
        self.remove(oldest);
        Some(oldest)
    }

    pub fn oldest_first(&self, list: usize) -> impl Iterator<Item = Slot> {
        self.lists.iter(list).map(|slot| slot as Slot)
    }
}
