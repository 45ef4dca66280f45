//! Remembers which megaflow a microflow last matched, by 2-4 bounded linear probing.
//!
//! A key lives in its home bucket or the next one, so one 256-bit load sees every candidate. One
//! more bucket at the end saves wrapping around. Answers are hints: fingerprints collide, and the
//! caller must check the megaflow's key.
//!
//! Replacement is probabilistic bubble LRU, which needs no state in the table. Now and then a hit
//! moves its entry one place towards the front of its bucket, and victims come from the back.

use safe_arch::prefetch_t0;

use super::pages::Pages;
use super::probe::{Bucket, Kernel, WAYS, find, fingerprint, home, window};

/// One lookup in about this many promotes what it finds.
const PROMOTION_INTERVAL: usize = 50;

/// A cache from 64-bit hashes to 16-bit values, at four bytes an entry.
#[derive(Debug)]
pub struct MicroflowCache {
    buckets: Pages<Bucket>,
    kernel: Kernel,
    random: fastrand::Rng,
    /// Lookups to pass over before the next promotion.
    until_promotion: usize,
}

impl MicroflowCache {
    /// A cache with room for about this many entries.
    pub fn new(entries: usize) -> Self {
        Self {
            buckets: Pages::zeroed(entries.div_ceil(WAYS).max(1) + 1),
            kernel: Kernel::best(),
            random: fastrand::Rng::new(),
            until_promotion: 0,
        }
    }

    /// Whether lookups use AVX2 on this processor.
    pub fn is_vector(&self) -> bool {
        self.kernel.is_vector()
    }

    /// Starts to load what the lookup of these hashes will read.
    ///
    /// A prefetch that misses the TLB holds up the instructions behind it, so misses overlap only in
    /// a loop that does nothing else.
    #[inline]
    pub fn prefetch(&self, hashes: &[u64]) {
        let buckets = &*self.buckets;
        for &hash in hashes {
            // One window in four crosses into another cache line.
            window(buckets, hash).iter().for_each(prefetch_t0);
        }
    }

    /// Looks up a batch of hashes.
    #[inline]
    pub fn lookup(&mut self, hashes: &[u64], values: &mut [Option<u16>]) {
        self.kernel.probe(&self.buckets, hashes, values);
        while let Some(&hash) = hashes.get(self.until_promotion) {
            self.promote(hash);
            self.until_promotion += self.random.usize(1..2 * PROMOTION_INTERVAL);
        }
        self.until_promotion -= hashes.len();
    }

    /// Stores a value: over one with the same fingerprint, or else in an empty place, or else over
    /// the last of either bucket.
    pub fn insert(&mut self, hash: u64, value: u16) {
        let window = window(&self.buckets, hash);
        let known = find(window, fingerprint(hash)).or_else(|| find(window, 0));
        let (bucket, way) = known.unwrap_or_else(|| (self.random.usize(..2), WAYS - 1));
        let bucket = self.bucket_mut(hash, bucket);
        (bucket.fingerprints[way], bucket.values[way]) = (fingerprint(hash), value);
    }

    fn promote(&mut self, hash: u64) {
        if let Some((bucket, way @ 1..)) = find(window(&self.buckets, hash), fingerprint(hash)) {
            let bucket = self.bucket_mut(hash, bucket);
            bucket.fingerprints.swap(way - 1, way);
            bucket.values.swap(way - 1, way);
        }
    }

    fn bucket_mut(&mut self, hash: u64, in_window: usize) -> &mut Bucket {
        let home = home(hash, self.buckets.len());
        &mut self.buckets[home + in_window]
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use proptest::prelude::*;

    use super::*;

    fn get(cache: &mut MicroflowCache, hash: u64) -> Option<u16> {
        let mut value = [None];
        cache.lookup(&[hash], &mut value);
        value[0]
    }

    fn seeded_cache(entries: usize) -> MicroflowCache {
        MicroflowCache {
            random: fastrand::Rng::with_seed(1),
            ..MicroflowCache::new(entries)
        }
    }

    /// The hit rate once `draw` has warmed the cache.
    fn hit_rate(cache: &mut MicroflowCache, mut draw: impl FnMut() -> u64) -> f64 {
        let mut hits = |lookups| {
            let hit = |_: &u32| {
                let hash = fastrand::Rng::with_seed(draw()).u64(..);
                let found = get(cache, hash).is_some();
                if !found {
                    cache.insert(hash, 1);
                }
                found
            };
            (0..lookups).filter(hit).count() as f64 / f64::from(lookups)
        };
        hits(200_000);
        hits(50_000)
    }

    proptest! {
        #![proptest_config(crate::seeded(128))]

        /// Keys have distinct fingerprints here, so the cache must be a map that forgets only
        /// when a key's two buckets are full, and then only one key.
        #[test]
        fn it_is_a_map_that_forgets_one_key_when_a_window_is_full(
            homes in prop::collection::vec(any::<u32>(), 40),
            inserts in prop::collection::vec((0..40usize, any::<u16>()), 0..120),
        ) {
            let (mut cache, mut model) = (seeded_cache(16), HashMap::new());
            for (key, value) in inserts {
                let hash = (key as u64 + 1) << 48 | u64::from(homes[key]);
                let had_room = find(window(&cache.buckets, hash), 0).is_some();
                cache.insert(hash, value);
                let is_new = model.insert(hash, value).is_none();
                let before = model.len();
                model.retain(|&hash, _| get(&mut cache, hash).is_some());
                prop_assert_eq!(before - model.len(), usize::from(is_new && !had_room));
                prop_assert!(model.contains_key(&hash));
                for (&hash, &value) in &model {
                    prop_assert_eq!(get(&mut cache, hash), Some(value));
                }
            }
        }
    }

    #[test]
    fn the_last_home_bucket_spills_into_the_buffer() {
        let mut cache = seeded_cache(16);
        let hashes = (1..=8).map(|key| key << 48 | u64::from(u32::MAX));
        hashes.clone().for_each(|hash| cache.insert(hash, 7));
        assert!(hashes.into_iter().all(|h| get(&mut cache, h) == Some(7)));
        assert_eq!(cache.buckets[0].fingerprints, [0; WAYS]);
    }

    #[test]
    fn at_a_load_of_95_percent_it_hits_as_often_as_the_paper_says() {
        let mut random = fastrand::Rng::with_seed(2);
        let rate = hit_rate(&mut seeded_cache(8192), || random.u64(..7782));
        assert!((0.92..0.96).contains(&rate), "{rate}");
    }

    #[test]
    fn hot_keys_bubble_out_of_reach_of_a_flood_of_new_ones() {
        let (mut cache, mut random) = (seeded_cache(1024), fastrand::Rng::with_seed(3));
        hit_rate(&mut cache, || random.u64(..));
        let rate = hit_rate(&mut cache, || match random.bool() {
            true => random.u64(..256),
            false => random.u64(..),
        });
        assert!(rate > 0.49, "{rate} of the possible 0.5");
    }
}
