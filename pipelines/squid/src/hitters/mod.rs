//! SQUID-HH: the keys that weigh the most, in a cuckoo table with a water level.
//!
//! A key that is not in the table has weighed at most the level, so a newcomer's counter starts
//! there, and every counter is an upper bound. A counter at or below the level is drowned: it goes
//! on counting until its slot is wanted. When slots are hard to find, a sample raises the level,
//! and so frees half of the table without touching it.
//!
//! Once the table has overflowed, a [filter] in front of it holds back keys that cannot be heavy.
//!
//! Chance decides only how high the level gets. The bounds on each key hold regardless.

mod filter;
mod probe;
mod summary;

use std::array;
use std::hash::Hash;
use std::hint::select_unpredictable;

use ahash::RandomState;
use arrayvec::ArrayVec;
use fastrand::Rng;

use self::filter::{BATCH, Filter};
use self::probe::{Portable, Probe, Row, WAYS};
use self::summary::sum;
pub use self::summary::{Hitter, Summary};
use crate::avx2::Avx2;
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
    /// What was added one by one, and is not counted yet.
    waiting: ArrayVec<(K, [u32; M]), BATCH>,
    levels: [u64; M],
    filter: Filter<M>,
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

#[derive(Clone, Copy, Debug)]
struct Arrival<K, const M: usize> {
    key: K,
    weights: [u32; M],
    tag: u64,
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
    pub const SLOT_BYTES: usize =
        size_of::<Bucket<M>>() / WAYS + size_of::<Owner<K, M>>() + Filter::<M>::CELL_BYTES;

    /// A table of about `slots` counters. While at most half are in use, its counts are exact.
    pub fn new(slots: usize, seed: u64) -> Self {
        let (buckets, mut rng) = ((slots / WAYS).max(FEWEST_BUCKETS), Rng::with_seed(seed));
        let nobody = Owner {
            key: K::default(),
            head_start: [0; M],
        };
        Self {
            waiting: ArrayVec::new(),
            buckets: vec![Bucket::EMPTY; buckets].into(),
            owners: vec![nobody; buckets * WAYS].into(),
            levels: [0; M],
            filter: Filter::new(buckets * WAYS, rng.u64(..)),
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
        ((SLOTS_PER_KEPT * M) as f64 + Filter::<M>::THRESHOLD_CELLS) / self.owners.len() as f64
    }

    /// Adds to a key's weights.
    #[inline(always)]
    pub fn add(&mut self, key: K, weights: [u32; M]) {
        self.waiting.push((key, weights));
        if self.waiting.is_full() {
            self.settle();
        }
    }

    /// The same for each number below `count` of which `read` makes a key and its weights. That is
    /// faster than one by one, since most keys of a flood are never copied. A number may be read twice.
    #[inline(always)]
    pub fn add_each(&mut self, count: usize, read: impl Fn(usize) -> Option<(K, [u32; M])>) {
        for first in (0..count).step_by(BATCH) {
            if self.levels != [0; M] {
                self.filter.adjust();
            }
            let mut passed = self.filter.pass(first..count.min(first + BATCH), &read);
            let mut arrivals = ArrayVec::<_, BATCH>::new();
            while passed != 0 {
                if let Some((key, weights)) = read(first + passed.trailing_zeros() as usize) {
                    self.filter.note_passed(key, weights);
                    let tag = self.hasher.hash_one(key) | 1;
                    arrivals.push(Arrival { key, weights, tag });
                }
                passed &= passed - 1;
            }
            self.admit(&arrivals);
        }
    }

    /// What it has counted. It is empty afterwards.
    pub fn take(&mut self) -> Summary<K, M> {
        let summary = self.summary();
        self.buckets.fill(Bucket::EMPTY);
        self.filter.clear();
        (self.levels, self.rises) = ([0; M], 0);
        summary
    }

    /// What it has counted so far.
    pub fn summary(&mut self) -> Summary<K, M> {
        self.settle();
        let entries = (0..self.owners.len()).map(|slot| self.entry(slot));
        let hitters = entries.filter(|entry| entry.tag != 0).map(|entry| Hitter {
            key: entry.owner.key,
            counts: array::from_fn(|m| entry.counters[m] - entry.owner.head_start[m]),
            errors: sum(
                entry.owner.head_start,
                self.filter.held_back(entry.owner.key),
            ),
        });
        let unlisted = sum(self.levels, self.filter.most_held_back());
        Summary::new(hitters, unlisted, self.filter.totals())
    }

    #[inline(never)]
    fn settle(&mut self) {
        let waiting = self.waiting.take();
        self.add_each(waiting.len(), |at| Some(waiting[at]));
    }

    /// Puts in the table what has passed the filter.
    #[inline(never)]
    fn admit(&mut self, mut arrivals: &[Arrival<K, M>]) {
        while !arrivals.is_empty() {
            let crowded = match self.avx2 {
                Some(avx2) => avx2.run(
                    #[inline(always)]
                    || self.admit_easy(avx2, arrivals),
                ),
                None => self.admit_easy(Portable, arrivals),
            };
            let Some(admitted) = crowded else { break };
            self.push_aside(arrivals[admitted]);
            arrivals = &arrivals[admitted + 1..];
        }
    }

    /// If an arrival has neither a counter nor a drowned slot, this stops there, and tells how many it
    /// has admitted.
    #[inline(always)]
    fn admit_easy(&mut self, probe: impl Probe, arrivals: &[Arrival<K, M>]) -> Option<usize> {
        let (buckets, owners, levels) = (&mut *self.buckets, &mut *self.owners, self.levels);
        for (admitted, arrival) in arrivals.iter().enumerate() {
            let (tag, weights) = (arrival.tag, arrival.weights.map(u64::from));
            let homes = homes(tag, buckets.len());
            let pair = homes.map(|home| &buckets[home]);
            let found = probe.equal(&pair[0].tags, tag) | probe.equal(&pair[1].tags, tag) << WAYS;
            if found != 0 {
                let way = found.trailing_zeros() as usize;
                let home = if way < WAYS { homes[0] } else { homes[1] };
                (0..M).for_each(|m| buckets[home].counters[m][way % WAYS] += weights[m]);
                continue;
            }
            let Some((home, way)) = drowned_slot(probe, buckets, homes, levels) else {
                return Some(admitted);
            };
            // Field by field: an entry built on the stack would be read back before it is written.
            buckets[home].tags[way] = tag;
            (0..M).for_each(|m| buckets[home].counters[m][way] = levels[m] + weights[m]);
            let owner = &mut owners[home * WAYS + way];
            owner.key = arrival.key;
            owner.head_start = levels;
        }
        None
    }

    /// Both buckets of `arrival` are full: it takes a slot, whose owner moves to its other bucket.
    #[inline(never)]
    fn push_aside(&mut self, Arrival { key, weights, tag }: Arrival<K, M>) {
        let mut homeless = Entry {
            tag,
            counters: array::from_fn(|m| self.levels[m] + u64::from(weights[m])),
            owner: Owner {
                key,
                head_start: self.levels,
            },
        };
        let mut bucket = homes(tag, self.buckets.len())[0];
        for moves in 1..=MOVES_PER_RISE * MOST_RISES {
            let slot = bucket * WAYS + self.rng.usize(..WAYS);
            let displaced = self.entry(slot);
            self.put(slot, std::mem::replace(&mut homeless, displaced));
            if moves % MOVES_PER_RISE == 0 {
                self.raise_levels();
            }
            if (0..M).all(|m| homeless.counters[m] <= self.levels[m]) {
                return;
            }
            let homes = homes(homeless.tag, self.buckets.len());
            if let Some((home, way)) = drowned_slot(Portable, &self.buckets, homes, self.levels) {
                return self.put(home * WAYS + way, homeless);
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

/// The two buckets in which a key may be.
#[inline(always)]
fn homes(tag: u64, buckets: usize) -> [usize; 2] {
    let scale = |half: u32| ((u64::from(half) * buckets as u64) >> 32) as usize;
    [scale(tag as u32), scale((tag >> 32) as u32)]
}

/// Its bucket and way. It is in the home that has more of them, which keeps both from filling.
#[inline(always)]
fn drowned_slot<const M: usize>(
    probe: impl Probe,
    buckets: &[Bucket<M>],
    homes: [usize; 2],
    levels: [u64; M],
) -> Option<(usize, usize)> {
    let [mut first, mut second] = [0; 2];
    for (m, level) in levels.into_iter().enumerate() {
        first |= probe.above(&buckets[homes[0]].counters[m], level);
        second |= probe.above(&buckets[homes[1]].counters[m], level);
    }
    let is_first_emptier = first.count_ones() <= second.count_ones();
    let (home, afloat) =
        select_unpredictable(is_first_emptier, (homes[0], first), (homes[1], second));
    let way = afloat.trailing_ones() as usize;
    (way < WAYS).then_some((home, way))
}
