//! Remembers which worker has the connections between two hosts inside tunnels.
//!
//! All workers share one set-associative table of atomics, with no lock. A full set gives up an entry
//! that has not been used since it was last full. That costs no packet its inspection: the pair's next
//! packet goes to its tunnel's worker, and is picked up there midstream.

use std::hash::Hash;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use ahash::RandomState;

const SETS: usize = 1 << 15;
const WAYS: usize = 8;

/// An entry is part of its key's hash, whether it was used lately, and its worker. Zero is an empty one.
const WORKER: u32 = 0x7f;
const USED: u32 = 0x80;
const TAG: u32 = !(USED | WORKER);

#[derive(Default)]
#[repr(align(32))]
struct Set([AtomicU32; WAYS]);

pub(super) struct Owners {
    sets: Box<[Set]>,
    hasher: RandomState,
}

impl Owners {
    pub fn new() -> Self {
        Self {
            sets: (0..SETS).map(|_| Set::default()).collect(),
            hasher: RandomState::new(),
        }
    }

    pub fn get(&self, key: impl Hash) -> Option<usize> {
        let (set, tag) = self.place(key);
        set.find(tag)
    }

    /// The owner of `key`, which becomes `worker` if it has none.
    pub fn claim(&self, key: impl Hash, worker: usize) -> usize {
        let (set, tag) = self.place(key);
        loop {
            let (slot, old) = match set.find(tag) {
                Some(owner) => return owner,
                None => set.victim(tag),
            };
            // Two workers that claim one key at once choose the same slot, so one of them looks again.
            let new = tag | USED | worker as u32;
            if old & TAG != tag && slot.compare_exchange(old, new, Relaxed, Relaxed).is_ok() {
                return worker;
            }
        }
    }

    fn place(&self, key: impl Hash) -> (&Set, u32) {
        let hash = self.hasher.hash_one(key);
        let tag = ((hash >> u32::BITS) as u32 & TAG).max(USED << 1);
        (&self.sets[hash as usize % SETS], tag)
    }
}

impl Set {
    fn find(&self, tag: u32) -> Option<usize> {
        let mut entries = self.0.iter().map(|slot| (slot, slot.load(Relaxed)));
        let (slot, entry) = entries.find(|(_, entry)| entry & TAG == tag)?;
        if entry & USED == 0 {
            slot.fetch_or(USED, Relaxed);
        }
        Some((entry & WORKER) as usize)
    }

    /// A slot for `tag`, with what is in it. That may be `tag` itself, if another worker was quicker.
    fn victim(&self, tag: u32) -> (&AtomicU32, u32) {
        let entries = self.0.each_ref().map(|slot| (slot, slot.load(Relaxed)));
        let rank = |&(_, entry): &(_, u32)| (entry & TAG != tag, entry != 0, entry & USED);
        let (slot, entry) = entries.into_iter().min_by_key(rank).unwrap_or(entries[0]);
        if entry & USED != 0 && entry & TAG != tag {
            (self.0.iter()).for_each(|slot| _ = slot.fetch_and(!USED, Relaxed));
        }
        (slot, entry)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_claim_holds_and_a_full_table_takes_new_ones() {
        let owners = Owners::new();
        for key in 0..2 * SETS * WAYS {
            let first = owners.claim(key, key % 64);
            assert_eq!(
                (owners.claim(key, 64), owners.get(key)),
                (first, Some(first))
            );
        }
    }
}
