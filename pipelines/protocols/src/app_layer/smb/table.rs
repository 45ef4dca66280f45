//! A map that a sender cannot make grow, and whose memory is known without a walk through it.
//!
//! Ids mostly rise as they are handed out, so the lowest key makes way.

use std::collections::BTreeMap;

#[derive(Debug)]
pub(super) struct Table<K, V> {
    /// Each value with the memory that it takes.
    entries: BTreeMap<K, (V, usize)>,
    bytes: usize,
}

impl<K, V> Default for Table<K, V> {
    fn default() -> Self {
        Self {
            entries: BTreeMap::new(),
            bytes: 0,
        }
    }
}

impl<K: Ord + Copy, V> Table<K, V> {
    /// A node of the map is at least half full.
    const ENTRY_BYTES: usize = 2 * size_of::<(K, V, usize)>();

    pub(super) fn get(&self, key: K) -> Option<&V> {
        Some(&self.entries.get(&key)?.0)
    }

    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    /// Adds a value that holds `heap_bytes`, and returns the one that it replaces or pushes out.
    pub(super) fn insert(
        &mut self,
        key: K,
        value: V,
        heap_bytes: usize,
        limit: usize,
    ) -> Option<V> {
        let mut old = self.remove(key);
        if old.is_none() && self.len() >= limit {
            old = self.pop();
        }
        let bytes = Self::ENTRY_BYTES + heap_bytes;
        self.bytes += bytes;
        self.entries.insert(key, (value, bytes));
        old
    }

    pub(super) fn remove(&mut self, key: K) -> Option<V> {
        let (value, bytes) = self.entries.remove(&key)?;
        self.bytes -= bytes;
        Some(value)
    }

    pub(super) fn pop(&mut self) -> Option<V> {
        self.remove(*self.entries.first_key_value()?.0)
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.bytes
    }
}
