//! A set of slots that is quick to empty.

use std::mem::take;

use crate::bits::members;

#[derive(Debug)]
pub(super) struct SlotSet {
    words: Vec<u64>,
    /// The set of the words that may have members.
    occupied: Vec<u64>,
}

impl SlotSet {
    pub fn new(slots: usize) -> Self {
        Self {
            words: vec![0; slots.div_ceil(64)],
            occupied: vec![0; slots.div_ceil(64 * 64)],
        }
    }

    pub fn insert(&mut self, slot: usize) {
        let word = slot / 64;
        self.words[word] |= 1 << (slot % 64);
        self.occupied[word / 64] |= 1 << (word % 64);
    }

    pub fn remove(&mut self, slot: usize) {
        self.words[slot / 64] &= !(1 << (slot % 64));
    }

    /// Empties it, and shows `visit` each member.
    pub fn drain(&mut self, mut visit: impl FnMut(usize)) {
        for (high, occupied) in self.occupied.iter_mut().enumerate() {
            for word in members(take(occupied)).map(|low| 64 * high + low) {
                members(take(&mut self.words[word])).for_each(|bit| visit(64 * word + bit));
            }
        }
    }
}
