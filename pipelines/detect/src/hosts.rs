//! What rules remember beyond one connection: thresholds' counts, xbits, tags, and the datagrams of
//! which a fragment was dropped.
//!
//! A host's connections are spread over the workers, so the workers share this. It is reached only
//! by rules that use it, through one of many locks, each held for a few instructions.
//!
//! Each shard has a young and an old generation. When the young one is full the old one is forgotten,
//! so a flood of new hosts costs a fixed amount of memory and pushes out the least recently changed.

use std::fmt;
use std::hash::Hash;
use std::sync::{Arc, Mutex, PoisonError};

use ahash::{AHashMap, RandomState};
use weir_measure::Timestamp;

const SHARDS: usize = 32;
const GENERATION: usize = 3500;

/// The kinds of entry, which cannot push each other out.
#[derive(Clone, Copy)]
pub(crate) enum HostTable {
    Thresholds,
    Xbits,
    Tags,
    Datagrams,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Entry {
    /// It is forgotten at this time.
    pub until: Timestamp,
    pub count: u32,
}

#[derive(Default)]
struct Shard {
    young: AHashMap<u64, Entry>,
    old: AHashMap<u64, Entry>,
}

#[derive(Default)]
struct Shared {
    hasher: RandomState,
    tables: [[Mutex<Shard>; SHARDS]; 4],
}

/// What rules remember about hosts. Clones share it.
#[derive(Clone, Default)]
pub struct Hosts(Arc<Shared>);

impl Hosts {
    /// Lets `change` read, make, alter or remove the entry for `key`.
    pub(crate) fn update<R>(
        &self,
        table: HostTable,
        key: impl Hash,
        now: Timestamp,
        change: impl FnOnce(&mut Option<Entry>) -> R,
    ) -> R {
        let key = self.0.hasher.hash_one(key);
        let shard = &self.0.tables[table as usize][key as usize % SHARDS];
        let Shard { young, old } = &mut *shard.lock().unwrap_or_else(PoisonError::into_inner);
        let before = young
            .get(&key)
            .or_else(|| old.get(&key))
            .copied()
            .filter(|entry| now < entry.until);
        let mut entry = before;
        let result = change(&mut entry);
        if entry != before {
            old.remove(&key);
            young.remove(&key);
            if young.len() == GENERATION {
                std::mem::swap(young, old);
                young.clear();
            }
            young.extend(entry.map(|entry| (key, entry)));
        }
        result
    }
}

impl fmt::Debug for Hosts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hosts").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_counts_is_bounded_and_leaves_xbits_alone() {
        let (hosts, now) = (Hosts::default(), Timestamp::from_secs(1));
        let entry = Entry {
            until: Timestamp::from_secs(2),
            count: 1,
        };
        let set = |table, key: usize| hosts.update(table, key, now, |slot| *slot = Some(entry));
        let get = |table, key: usize, now| hosts.update(table, key, now, |slot| *slot);
        set(HostTable::Xbits, 0);
        let flood = SHARDS * GENERATION * 5 / 2;
        (0..=flood).for_each(|key| set(HostTable::Thresholds, key));
        assert_eq!(get(HostTable::Thresholds, 0, now), None);
        assert_eq!(get(HostTable::Thresholds, flood, now), Some(entry));
        assert_eq!(get(HostTable::Xbits, 0, now), Some(entry));
        assert_eq!(get(HostTable::Xbits, 0, entry.until), None);
    }
}
