//! A hash table that many threads read and change, in bounded memory.
//!
//! Its keys come from the wire, so it is seeded at random. It is in many shards, each with its own
//! lock, so that neither the growth of one nor the saving of all holds a worker up for long.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use ahash::{AHashMap, RandomState};
use parking_lot::RwLock;

const SHARDS: usize = 256;
/// About what a slot, its share of the empty ones and the allocator add to an entry's own bytes.
const ENTRY_OVERHEAD: usize = 80;
/// For all tables together, since rules choose how many there are and the cap of each.
const MAX_TOTAL_BYTES: usize = 4 << 30;

static TOTAL_BYTES: AtomicUsize = AtomicUsize::new(0);

/// What is kept with a key.
#[derive(Clone, Debug)]
pub(crate) enum Note {
    /// Zero in a set without reputations.
    Score(u16),
    /// The JSON object that it came in.
    Context(Box<str>),
}

/// An entry did not fit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the set has reached its `memcap`, or all sets together 4 GiB")]
pub struct Full;

type Shard = AHashMap<Box<[u8]>, Note>;

pub(crate) struct Table {
    hasher: RandomState,
    shards: Box<[RwLock<Shard>]>,
    bytes: AtomicUsize,
    memcap: usize,
}

fn size(key: &[u8], note: &Note) -> usize {
    let noted = match note {
        Note::Score(_) => 0,
        Note::Context(text) => text.len(),
    };
    ENTRY_OVERHEAD + key.len() + noted
}

impl Table {
    pub fn new(memcap: usize) -> Self {
        Self {
            hasher: RandomState::new(),
            shards: (0..SHARDS).map(|_| RwLock::default()).collect(),
            bytes: AtomicUsize::new(0),
            memcap,
        }
    }

    fn shard(&self, key: &[u8]) -> &RwLock<Shard> {
        &self.shards[self.hasher.hash_one(key) as usize % SHARDS]
    }

    pub fn get<R>(&self, key: &[u8], read: impl FnOnce(&Note) -> R) -> Option<R> {
        self.shard(key).read().get(key).map(read)
    }

    /// Returns whether the key is new. One that is not keeps its note.
    pub fn insert(&self, key: &[u8], note: Note) -> Result<bool, Full> {
        let mut shard = self.shard(key).write();
        if shard.contains_key(key) {
            return Ok(false);
        }
        let size = size(key, &note);
        let own = self.bytes.fetch_add(size, Relaxed) + size;
        let total = TOTAL_BYTES.fetch_add(size, Relaxed) + size;
        if own > self.memcap || total > MAX_TOTAL_BYTES {
            self.release(size);
            return Err(Full);
        }
        shard.insert(key.into(), note);
        Ok(true)
    }

    pub fn set_score(&self, key: &[u8], score: u16) {
        if let Some(Note::Score(old)) = self.shard(key).write().get_mut(key) {
            *old = score;
        }
    }

    pub fn remove(&self, key: &[u8]) -> bool {
        let removed = self.shard(key).write().remove(key);
        removed.map(|note| self.release(size(key, &note))).is_some()
    }

    fn release(&self, size: usize) {
        self.bytes.fetch_sub(size, Relaxed);
        TOTAL_BYTES.fetch_sub(size, Relaxed);
    }

    /// Copies of its shards, each made when it is asked for.
    pub fn shards(&self) -> impl Iterator<Item = Shard> {
        self.shards.iter().map(|shard| shard.read().clone())
    }

    pub fn clear(&self) {
        for shard in &self.shards {
            let entries = std::mem::take(&mut *shard.write());
            self.release(entries.iter().map(|(key, note)| size(key, note)).sum());
        }
    }

    pub fn count(&self) -> usize {
        self.shards.iter().map(|shard| shard.read().len()).sum()
    }

    pub fn bytes(&self) -> usize {
        self.bytes.load(Relaxed)
    }
}

impl Drop for Table {
    fn drop(&mut self) {
        self.release(self.bytes());
    }
}
