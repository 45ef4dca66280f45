//! Weighted Space-Saving (Metwally, Agrawal and El Abbadi), as it is usually built: a hash table
//! that leads to a heap of counters, of which a newcomer takes over the least.

use ahash::AHashMap;
use weir_packet::FlowKey;

pub struct SpaceSaving {
    capacity: usize,
    slots: AHashMap<FlowKey, u32>,
    /// By slot: a key, and what its counter was when it took over.
    owners: Vec<(FlowKey, u64)>,
    /// By slot. With these, sifting hashes nothing.
    places: Vec<u32>,
    /// Counters, with their slots.
    heap: Vec<(u64, u32)>,
}

impl SpaceSaving {
    /// Not counting the hash table's empty places, which is in its favour.
    pub const COUNTER_BYTES: usize = size_of::<(FlowKey, u32)>()
        + size_of::<(FlowKey, u64)>()
        + size_of::<u32>()
        + size_of::<(u64, u32)>();

    pub fn new(capacity: usize) -> Self {
        Self {
            capacity,
            slots: AHashMap::with_capacity(2 * capacity),
            owners: vec![Default::default(); capacity],
            places: (0..capacity as u32).collect(),
            heap: (0..capacity as u32).map(|slot| (0, slot)).collect(),
        }
    }

    #[inline]
    pub fn add(&mut self, key: FlowKey, weight: u32) {
        let place = match self.slots.get(&key) {
            Some(&slot) => self.places[slot as usize] as usize,
            None => {
                let (least, slot) = self.heap[0];
                let (old, _) = std::mem::replace(&mut self.owners[slot as usize], (key, least));
                self.slots.remove(&old);
                self.slots.insert(key, slot);
                0
            }
        };
        self.heap[place].0 += u64::from(weight);
        self.sift_down(place);
    }

    /// What a key has weighed for certain.
    pub fn count(&self, key: FlowKey) -> u64 {
        self.slots.get(&key).map_or(0, |&slot| {
            self.heap[self.places[slot as usize] as usize].0 - self.owners[slot as usize].1
        })
    }

    #[inline]
    fn sift_down(&mut self, mut place: usize) {
        let moving = self.heap[place];
        while 2 * place + 1 < self.capacity {
            let (left, right) = (2 * place + 1, (2 * place + 2).min(self.capacity - 1));
            let child = left + usize::from(self.heap[right].0 < self.heap[left].0);
            if self.heap[child].0 >= moving.0 {
                break;
            }
            self.put(place, self.heap[child]);
            place = child;
        }
        self.put(place, moving);
    }

    #[inline]
    fn put(&mut self, place: usize, counter: (u64, u32)) {
        self.heap[place] = counter;
        self.places[counter.1 as usize] = place as u32;
    }
}
