//! Finds a connection's flow queue.
//!
//! Under a flood nearly every job opens a flow queue and closes it, so this is a chained hash table whose
//! only random access is to four bytes. Its nodes go by the flow queues' numbers, which are reused while warm.

use std::iter;

use ahash::RandomState;

/// A flow queue's number plus one, or zero at the end of a chain.
type Link = u32;

pub(crate) struct FlowIndex {
    buckets: Vec<Link>,
    /// By flow queue: its key, and the rest of its chain.
    nodes: Vec<(u64, Link)>,
    /// Odd and secret, so that a sender cannot make a chain long.
    multiplier: u64,
}

impl FlowIndex {
    /// For the numbers below `flow_queues`.
    pub fn new(flow_queues: usize) -> Self {
        Self {
            buckets: vec![0; 2 * flow_queues.max(1)],
            nodes: vec![(0, 0); flow_queues],
            multiplier: RandomState::new().hash_one(0) | 1,
        }
    }

    #[inline]
    pub fn get(&self, key: u64) -> Option<usize> {
        self.chain(key).find(|&id| self.nodes[id].0 == key)
    }

    /// For a key that it does not have.
    #[inline]
    pub fn insert(&mut self, key: u64, id: usize) {
        let bucket = self.bucket(key);
        self.nodes[id] = (key, self.buckets[bucket]);
        self.buckets[bucket] = id as Link + 1;
    }

    /// For a flow queue that it has.
    #[inline]
    pub fn remove(&mut self, id: usize) {
        let ((key, rest), bucket) = (self.nodes[id], self.bucket(self.nodes[id].0));
        match self.chain(key).take_while(|&other| other != id).last() {
            Some(before) => self.nodes[before].1 = rest,
            None => self.buckets[bucket] = rest,
        }
    }

    #[inline]
    fn bucket(&self, key: u64) -> usize {
        let hash = key.wrapping_mul(self.multiplier) >> 32;
        ((hash * self.buckets.len() as u64) >> 32) as usize
    }

    #[inline]
    fn chain(&self, key: u64) -> impl Iterator<Item = usize> {
        let follow = |link: Link| (link as usize).checked_sub(1);
        iter::successors(follow(self.buckets[self.bucket(key)]), move |&id| {
            follow(self.nodes[id].1)
        })
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    #[test]
    fn it_equals_a_map_whether_keys_collide_or_not() {
        const FLOW_QUEUES: usize = 12;
        for multiplier in [1, 0x9e37_79b9_7f4a_7c15] {
            let mut index = FlowIndex {
                multiplier,
                ..FlowIndex::new(FLOW_QUEUES)
            };
            let (mut model, mut free) = (HashMap::new(), Vec::from_iter(0..FLOW_QUEUES));
            for key in (0..2000u64).map(|step| step * step / 7 % 20) {
                if let Some(id) = model.remove(&key) {
                    index.remove(id);
                    free.push(id);
                } else if let Some(id) = free.pop() {
                    index.insert(key, id);
                    model.insert(key, id);
                }
                (0..20).for_each(|key| assert_eq!(index.get(key), model.get(&key).copied()));
            }
        }
    }
}
