//! SQUID-HH: the keys that weigh the most, in a cuckoo table with a water level.
//!
//! A key that is not in the table has weighed at most the level, so a newcomer's counter starts
//! there, and every counter is an upper bound. A counter at or below the level is drowned: it goes
//! on counting until its slot is wanted. When slots are hard to find, a sample raises the level,
//! and so frees half of the table without touching it.
//!
//! Chance decides only how high the level gets. The bounds on each key hold regardless.

mod probe;
mod summary;

use std::array;
use std::hash::Hash;

use ahash::RandomState;
use fastrand::Rng;

use self::probe::{Avx2, Portable, Probe, Row, WAYS};
pub use self::summary::{Hitter, Summary};
use crate::quantile::{Pivots, Plan};

/// The level stays below the heaviest counters in one slot out of this many, for each measure.
const SLOTS_PER_KEPT: usize = 4;
/// The paper's α. It leaves the levels of two measures room to differ, and the sample small.
const AIM: f64 = 0.75;
/// The chance that any rise in the table's life drowns one of those counters.
const RISK: f64 = 0.01;
/// The paper's M₀, a guess at the number of rises. After that many, samples grow.
const EXPECTED_RISES: u64 = 64;
/// A walk of this many moves without a free slot shows that the table is nearly full.
const MOVES_PER_RISE: usize = 4;
const MOST_RISES: usize = 16;
const FEWEST_BUCKETS: usize = 16;

/// Weighs keys by `M` measures at once, such as bytes and packets.
///
/// Keys are told apart by a keyed hash of 64 bits.
#[derive(Clone, Debug)]
pub struct HeavyHitters<K, const M: usize> {
    buckets: Box<[Bucket<M>]>,
    /// By bucket and way. Only a newcomer touches them.
    owners: Box<[Owner<K, M>]>,
    levels: [u64; M],
    totals: [u64; M],
    rises: u64,
    hasher: RandomState,
    pivots: Pivots,
    rng: Rng,
    avx2: Option<Avx2>,
}

#[derive(Clone, Copy, Debug)]
#[repr(C, align(32))]
struct Bucket<const M: usize> {
    /// The hashes of the keys; 0 in a slot that has never been used.
    tags: Row,
    counters: [Row; M],
}

#[derive(Clone, Copy, Debug)]
struct Owner<K, const M: usize> {
    key: K,
    /// The levels when it came: the part of its counters that it may not have earned.
    head_start: [u64; M],
}

/// All that a slot holds.
#[derive(Clone, Copy)]
struct Entry<K, const M: usize> {
    tag: u64,
    counters: [u64; M],
    owner: Owner<K, M>,
}

impl<const M: usize> Bucket<M> {
    const EMPTY: Self = Self {
        tags: [0; WAYS],
        counters: [[0; WAYS]; M],
    };
}

impl<K: Copy + Default + Eq + Hash, const M: usize> HeavyHitters<K, M> {
    /// The memory that one slot takes.
    pub const SLOT_BYTES: usize = size_of::<Bucket<M>>() / WAYS + size_of::<Owner<K, M>>();

    /// A table of about `slots` counters. While at most half are in use, its counts are exact.
    pub fn new(slots: usize, seed: u64) -> Self {
        let (buckets, mut rng) = ((slots / WAYS).max(FEWEST_BUCKETS), Rng::with_seed(seed));
        let nobody = Owner {
            key: K::default(),
            head_start: [0; M],
        };
        Self {
            buckets: vec![Bucket::EMPTY; buckets].into(),
            owners: vec![nobody; buckets * WAYS].into(),
            levels: [0; M],
            totals: [0; M],
            rises: 0,
            hasher: crate::hasher(&mut rng),
            pivots: Pivots::new(Self::plan(u64::MAX), buckets * WAYS, rng.fork()),
            rng,
            avx2: Avx2::detect(),
        }
    }

    /// The same table, probed without vector instructions.
    pub fn portable(self) -> Self {
        Self { avx2: None, ..self }
    }

    /// The paper's ε: with 99% certainty, no count is off by more than this share of the total.
    pub fn epsilon(&self) -> f64 {
        (SLOTS_PER_KEPT * M) as f64 / self.owners.len() as f64
    }

    /// Adds each weight to its key.
    #[inline]
    pub fn add(&mut self, weights: impl IntoIterator<Item = (K, [u32; M])>) {
        match self.avx2 {
            Some(avx2) => avx2.run(
                #[inline(always)]
                || self.add_with(avx2, weights),
            ),
            None => self.add_with(Portable, weights),
        }
    }

    /// What it has counted. It is empty afterwards.
    pub fn take(&mut self) -> Summary<K, M> {
        let summary = self.summary();
        self.buckets.fill(Bucket::EMPTY);
        (self.levels, self.totals, self.rises) = ([0; M], [0; M], 0);
        summary
    }

    /// What it has counted so far.
    pub fn summary(&self) -> Summary<K, M> {
        let entries = (0..self.owners.len()).map(|slot| self.entry(slot));
        let hitters = entries.filter(|entry| entry.tag != 0).map(|entry| Hitter {
            key: entry.owner.key,
            counts: array::from_fn(|m| entry.counters[m] - entry.owner.head_start[m]),
            errors: entry.owner.head_start,
        });
        Summary::new(hitters, self.levels, self.totals)
    }

    #[inline(always)]
    fn add_with(&mut self, probe: impl Probe, weights: impl IntoIterator<Item = (K, [u32; M])>) {
        for (key, weights) in weights {
            let (tag, weights) = (self.hasher.hash_one(key) | 1, weights.map(u64::from));
            self.totals = array::from_fn(|m| self.totals[m] + weights[m]);
            let homes = self.homes(tag);
            let [first, second] = homes.map(|home| &self.buckets[home].tags);
            let found = probe.equal(first, tag) | probe.equal(second, tag) << WAYS;
            if found != 0 {
                let place = found.trailing_zeros() as usize;
                let counters = &mut self.buckets[homes[place / WAYS % 2]].counters;
                (0..M).for_each(|m| counters[m][place % WAYS] += weights[m]);
                continue;
            }
            let newcomer = Entry {
                tag,
                counters: array::from_fn(|m| self.levels[m] + weights[m]),
                owner: Owner {
                    key,
                    head_start: self.levels,
                },
            };
            match self.drowned_slot(probe, homes) {
                Some(slot) => self.put(slot, newcomer),
                None => self.push_aside(newcomer),
            }
        }
    }

    /// The two buckets in which a key may be.
    #[inline(always)]
    fn homes(&self, tag: u64) -> [usize; 2] {
        let scale = |half: u32| ((u64::from(half) * self.buckets.len() as u64) >> 32) as usize;
        [scale(tag as u32), scale((tag >> 32) as u32)]
    }

    /// It is taken from the bucket that has more of them, which keeps both from filling.
    #[inline(always)]
    fn drowned_slot(&self, probe: impl Probe, homes: [usize; 2]) -> Option<usize> {
        let mut afloat = [0; 2];
        for (afloat, home) in afloat.iter_mut().zip(homes) {
            for (row, level) in self.buckets[home].counters.iter().zip(self.levels) {
                *afloat |= probe.above(row, level);
            }
        }
        let emptier = usize::from(afloat[1].count_ones() < afloat[0].count_ones());
        let way = afloat[emptier].trailing_ones() as usize;
        (way < WAYS).then_some(homes[emptier] * WAYS + way)
    }

    /// Both buckets of `homeless` are full: it takes a slot, whose owner moves to its other bucket.
    #[inline(never)]
    fn push_aside(&mut self, mut homeless: Entry<K, M>) {
        let mut bucket = self.homes(homeless.tag)[0];
        for moves in 1..=MOVES_PER_RISE * MOST_RISES {
            let slot = bucket * WAYS + self.rng.usize(..WAYS);
            let displaced = self.entry(slot);
            self.put(slot, std::mem::replace(&mut homeless, displaced));
            if moves % MOVES_PER_RISE == 0 {
                self.raise_levels();
            }
            let homes = self.homes(homeless.tag);
            if (0..M).all(|m| homeless.counters[m] <= self.levels[m]) {
                return;
            } else if let Some(slot) = self.drowned_slot(Portable, homes) {
                return self.put(slot, homeless);
            }
            bucket = homes[usize::from(homes[0] == bucket)];
        }
        // A few buckets are home to more heavy keys than they have slots. The bounds must stay true.
        self.levels = array::from_fn(|m| self.levels[m].max(homeless.counters[m]));
    }

    #[cold]
    fn raise_levels(&mut self) {
        self.rises += 1;
        let plan = Self::plan(self.rises);
        for (m, level) in self.levels.iter_mut().enumerate() {
            let counter = |slot: usize| self.buckets[slot / WAYS].counters[m][slot % WAYS];
            *level = (self.pivots.draw(plan, self.owners.len(), counter)).max(*level);
        }
    }

    /// Each phase has twice the rises of the last, at a quarter of the risk, so that the risks add
    /// up to [`RISK`] however long the stream is.
    fn plan(rise: u64) -> Plan {
        let phase = rise.div_ceil(EXPECTED_RISES).next_power_of_two().ilog2();
        let share = 0.25f64.powi(phase as i32).min(0.5) / (EXPECTED_RISES * M as u64) as f64;
        Plan::new(AIM, (SLOTS_PER_KEPT * M - 1) as f64, RISK * share)
    }

    #[inline(always)]
    fn entry(&self, slot: usize) -> Entry<K, M> {
        let bucket = &self.buckets[slot / WAYS];
        Entry {
            tag: bucket.tags[slot % WAYS],
            counters: array::from_fn(|m| bucket.counters[m][slot % WAYS]),
            owner: self.owners[slot],
        }
    }

    #[inline(always)]
    fn put(&mut self, slot: usize, entry: Entry<K, M>) {
        let bucket = &mut self.buckets[slot / WAYS];
        bucket.tags[slot % WAYS] = entry.tag;
        (0..M).for_each(|m| bucket.counters[m][slot % WAYS] = entry.counters[m]);
        self.owners[slot] = entry.owner;
    }
}
