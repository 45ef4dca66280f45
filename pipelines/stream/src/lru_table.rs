//! A hash table of fixed capacity that knows its oldest and its most wasteful entries.
//!
//! Every entry is in one of the owner's age queues, in order of last use. If it holds memory it is
//! also in a waste class: the base-2 logarithm of the bytes held for each useful byte. Every operation
//! takes constant time. Nothing is rehashed or moved, since the address space for all slots is
//! reserved at the start and only touched as it is needed.

use std::hash::Hash;

use safe_arch::prefetch_t0;
use weir_slots::Lists;

const NONE: u32 = u32::MAX;
const AGE_QUEUES: usize = 7;
/// Class 0 is for entries that hold no memory, and has no queue.
const WASTE_CLASSES: usize = 24;
/// Every entry is credited with this many useful bytes, so that a young one is not judged by nothing.
const USEFUL_CREDIT: u64 = 512;

/// Names a connection for as long as it lives, and nothing afterwards.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Handle {
    slot: u32,
    generation: u32,
}

/// In this order, the first bytes of `key` and of `value` lie in the cache lines that a lookup reads.
#[derive(Debug)]
#[repr(C)]
struct Slot<K, V> {
    key: K,
    age_queue: u8,
    waste_class: u8,
    /// The next slot of the same bucket, or of the free list.
    chain: u32,
    generation: u32,
    charged: u32,
    value: Option<V>,
}

#[derive(Debug)]
pub(crate) struct LruTable<K, V> {
    hasher: ahash::RandomState,
    /// Each chain's first slot, complemented so that untouched memory reads as `NONE`.
    buckets: Vec<u32>,
    slots: Vec<Slot<K, V>>,
    capacity: usize,
    free: u32,
    len: usize,
    ages: Lists,
    waste: Lists,
    charged: usize,
}

impl<K: Copy + Eq + Hash, V> LruTable<K, V> {
    /// An entry's slot, with its bucket and its links.
    pub(crate) const ENTRY_BYTES: usize = size_of::<Slot<K, V>>() + 5 * size_of::<u32>();

    pub(crate) fn new(capacity: usize) -> Self {
        let capacity = capacity.clamp(1, 1 << 30);
        Self {
            hasher: ahash::RandomState::new(),
            buckets: vec![!NONE; capacity],
            slots: Vec::with_capacity(capacity),
            capacity,
            free: NONE,
            len: 0,
            ages: Lists::with_capacity(AGE_QUEUES, capacity),
            waste: Lists::with_capacity(WASTE_CLASSES, capacity),
            charged: 0,
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn capacity(&self) -> usize {
        self.capacity
    }

    /// The memory that the entries hold outside their slots.
    pub(crate) fn charged(&self) -> usize {
        self.charged
    }

    #[inline]
    pub(crate) fn hash(&self, key: &K) -> u64 {
        self.hasher.hash_one(key)
    }

    #[inline]
    fn bucket(&self, hash: u64) -> usize {
        (((hash >> 32) * self.buckets.len() as u64) >> 32) as usize
    }

    #[inline]
    pub(crate) fn find(&self, key: &K, hash: u64) -> Option<u32> {
        let mut at = !self.buckets[self.bucket(hash)];
        while let Some(slot) = self.slots.get(at as usize) {
            if slot.key == *key {
                return Some(at);
            }
            at = slot.chain;
        }
        None
    }

    /// Starts loading the entries of up to `N` hashes, and gives those at the heads of their chains.
    ///
    /// Each step runs over all of them before the next needs its result, so the cache misses overlap.
    #[inline]
    pub(crate) fn prefetch<const N: usize>(
        &self,
        hashes: impl Iterator<Item = u64>,
    ) -> impl Iterator<Item = &V> {
        let (mut places, mut count) = ([0; N], 0);
        for (place, hash) in places.iter_mut().zip(hashes) {
            (*place, count) = (self.bucket(hash) as u32, count + 1);
            prefetch_t0(&self.buckets[*place as usize]);
        }
        for place in &mut places[..count] {
            *place = !self.buckets[*place as usize];
            if let Some(slot) = self.slots.get(*place as usize) {
                prefetch_t0(&slot.key);
                prefetch_t0(&slot.value);
            }
        }
        places
            .into_iter()
            .take(count)
            .filter_map(|at| Some(self.get(at)?.1))
    }

    /// Adds an entry, which hides any older one with the same key. Fails when every slot is taken.
    pub(crate) fn insert(&mut self, key: K, hash: u64, value: V, age_queue: usize) -> Option<u32> {
        if self.len == self.capacity {
            return None;
        }
        let bucket = self.bucket(hash);
        let mut slot = Slot {
            key,
            chain: !self.buckets[bucket],
            generation: 0,
            charged: 0,
            age_queue: age_queue as u8,
            waste_class: 0,
            value: Some(value),
        };
        let mut at = self.free;
        if let Some(vacant) = self.slots.get_mut(at as usize) {
            (self.free, slot.generation) = (vacant.chain, vacant.generation.wrapping_add(1));
            *vacant = slot;
        } else {
            at = self.slots.len() as u32;
            self.slots.push(slot);
            self.ages.grow(self.slots.len());
            self.waste.grow(self.slots.len());
        }
        self.buckets[bucket] = !at;
        self.ages.push(age_queue, at);
        self.len += 1;
        Some(at)
    }

    pub(crate) fn remove(&mut self, at: u32) -> Option<(K, V)> {
        let value = self.slots[at as usize].value.take()?;
        self.charge(at, 0, 0);
        let slot = &mut self.slots[at as usize];
        let (key, after) = (slot.key, std::mem::replace(&mut slot.chain, self.free));
        self.ages.remove(slot.age_queue.into(), at);
        let bucket = self.bucket(self.hash(&key));
        let mut before = !self.buckets[bucket];
        if before == at {
            self.buckets[bucket] = !after;
        } else {
            while self.slots[before as usize].chain != at {
                before = self.slots[before as usize].chain;
            }
            self.slots[before as usize].chain = after;
        }
        self.free = at;
        self.len -= 1;
        Some((key, value))
    }

    pub(crate) fn get(&self, at: u32) -> Option<(&K, &V)> {
        let slot = self.slots.get(at as usize)?;
        Some((&slot.key, slot.value.as_ref()?))
    }

    pub(crate) fn get_mut(&mut self, at: u32) -> Option<(&K, &mut V)> {
        let slot = self.slots.get_mut(at as usize)?;
        Some((&slot.key, slot.value.as_mut()?))
    }

    /// One more than the highest slot that has ever been used.
    pub(crate) fn slots_used(&self) -> u32 {
        self.slots.len() as u32
    }

    pub(crate) fn handle(&self, at: u32) -> Handle {
        Handle {
            slot: at,
            generation: self.slots[at as usize].generation,
        }
    }

    pub(crate) fn resolve(&self, handle: Handle) -> Option<u32> {
        let slot = self.slots.get(handle.slot as usize)?;
        (slot.generation == handle.generation).then_some(handle.slot)
    }

    pub(crate) fn age_queue(&self, at: u32) -> usize {
        self.slots[at as usize].age_queue.into()
    }

    /// Makes an entry the youngest of `age_queue`.
    pub(crate) fn requeue(&mut self, at: u32, age_queue: usize) {
        let old = std::mem::replace(&mut self.slots[at as usize].age_queue, age_queue as u8);
        self.ages.remove(old.into(), at);
        self.ages.push(age_queue, at);
    }

    pub(crate) fn oldest(&self, age_queue: usize) -> Option<u32> {
        self.ages.oldest(age_queue)
    }

    pub(crate) fn queue_len(&self, age_queue: usize) -> usize {
        self.ages.len(age_queue)
    }

    /// Records that an entry now holds `bytes` of memory, and has yielded `useful` bytes so far.
    #[inline(always)]
    pub(crate) fn charge(&mut self, at: u32, bytes: usize, useful: u64) {
        let slot = &mut self.slots[at as usize];
        let bytes = u32::try_from(bytes).unwrap_or(u32::MAX);
        self.charged = self.charged - slot.charged as usize + bytes as usize;
        slot.charged = bytes;
        let class = bytes.checked_ilog2().map_or(0, |held| {
            let class = (held + 8).saturating_sub(useful.saturating_add(USEFUL_CREDIT).ilog2());
            (class as usize).clamp(1, WASTE_CLASSES - 1)
        });
        let old = usize::from(std::mem::replace(&mut slot.waste_class, class as u8));
        if class != old && old != 0 {
            self.waste.remove(old, at);
        }
        if class != old && class != 0 {
            self.waste.push(class, at);
        }
    }

    /// The entry that holds the most memory for each useful byte, to within a factor of four.
    pub(crate) fn most_wasteful(&self) -> Option<u32> {
        (1..WASTE_CLASSES).rev().find_map(|c| self.waste.oldest(c))
    }
}
