//! Least Hit Density (Beckmann, Chen and Cidon, 2018).
//!
//! A key's hit density is its chance of a hit over the time that it is expected to stay. Both are
//! learnt from the ages at which earlier keys of its class were hit or evicted. The victim is the
//! least dense of a fixed-size sample, and under MAD each density is weighed by the aggregate delay.
//!
//! Age is counted in uses of the cache. The paper has even buckets of age, whose width it tunes as
//! it runs. Here they widen with age, which needs no tuning and keeps a class small enough to be
//! learnt again within one request.

use crate::demand::Demand;
use crate::eviction::{Displaced, Eviction, Weight};
use crate::{Slot, Ticks};

const SAMPLE: usize = 64;
/// By the age at the last hit, a class for each factor of four. The last is for keys never hit.
const CLASSES: usize = 16;
const NEVER_HIT: usize = CLASSES - 1;
/// Two to each doubling of age.
const BUCKETS: usize = 64;
/// One class is learnt again after this many uses.
const RELEARN_INTERVAL: u64 = 32;
/// What has been seen decays by this much while the cache is used [`DECAY_USES`] times for each place.
const DECAY: f64 = 0.9;
const DECAY_USES: f64 = 16.0;
/// One place in this many may hold an explorer: a key that is kept whatever its density, up to
/// [`EXPLORED_USES`] for each place, so that the worth of great ages is learnt too.
const EXPLORER_SHARE: usize = 100;
const EXPLORED_USES: u64 = 100;
const EXPLORER_ODDS: u32 = 32;

pub struct Lhd {
    weight: Weight,
    capacity: usize,
    cached: Vec<Resident>,
    /// By slot, the index in `cached`.
    places: Vec<usize>,
    classes: Vec<Class>,
    uses: u64,
    explorers: usize,
    fade: f64,
    random: fastrand::Rng,
}

#[derive(Clone, Copy)]
struct Resident {
    slot: Slot,
    used: u64,
    class: usize,
    explorer: bool,
}

#[derive(Clone)]
struct Class {
    hits: [f64; BUCKETS],
    evictions: [f64; BUCKETS],
    density: [f64; BUCKETS],
}

fn bucket(age: u64) -> usize {
    ((age.saturating_add(1).saturating_pow(2)).ilog2() as usize).min(BUCKETS - 1)
}

/// The age in the middle of a bucket, and how wide the bucket is.
fn span(bucket: usize) -> (f64, f64) {
    let start = (1u64 << (bucket / 2)) as f64 * [1.0, std::f64::consts::SQRT_2][bucket % 2];
    let width = start * (std::f64::consts::SQRT_2 - 1.0);
    (start + width / 2.0, width)
}

impl Class {
    fn new() -> Self {
        let mut class = Self {
            hits: [0.0; BUCKETS],
            evictions: [0.0; BUCKETS],
            density: [0.0; BUCKETS],
        };
        class.learn(1.0);
        class
    }

    /// Goes from the oldest bucket down, summing what befalls the keys that reach each.
    fn learn(&mut self, fade: f64) {
        // Each age is credited with a fraction of a hit that took as long again. Where nothing has
        // been seen, that leaves the order of LRU.
        const PRIOR: f64 = 0.05;
        let (mut hits, mut reaching, mut stay) = (0.0, 0.0, 0.0);
        for bucket in (0..BUCKETS).rev() {
            let (age, width) = span(bucket);
            let ending = self.hits[bucket] + self.evictions[bucket];
            hits += self.hits[bucket];
            stay += (reaching + ending / 2.0) * width;
            reaching += ending;
            self.density[bucket] = (hits + PRIOR) / (stay + age);
            self.hits[bucket] *= fade;
            self.evictions[bucket] *= fade;
        }
    }
}

impl Lhd {
    pub fn new(capacity: usize, weight: Weight) -> Self {
        let uses_between_lessons = (RELEARN_INTERVAL * CLASSES as u64) as f64;
        Self {
            weight,
            capacity,
            cached: Vec::new(),
            places: Vec::new(),
            classes: vec![Class::new(); CLASSES],
            uses: 0,
            explorers: 0,
            fade: DECAY.powf(
                uses_between_lessons / (DECAY_USES * capacity as f64).max(uses_between_lessons),
            ),
            // Seeded, so that a simulation gives the same result on every run.
            random: fastrand::Rng::with_seed(1),
        }
    }

    fn count_use(&mut self) {
        self.uses += 1;
        if self.uses.is_multiple_of(RELEARN_INTERVAL) {
            self.classes[(self.uses / RELEARN_INTERVAL) as usize % CLASSES].learn(self.fade);
        }
    }

    fn rank(&self, resident: &Resident, demands: &[Demand]) -> f64 {
        let age = self.uses - resident.used;
        if resident.explorer && age / EXPLORED_USES < self.capacity as u64 {
            return f64::INFINITY;
        }
        let weight = self
            .weight
            .map_or(1.0, |weight| weight(&demands[resident.slot]));
        weight * self.classes[resident.class].density[bucket(age)]
    }

    /// Gives the victim's place. A cache no larger than the sample is searched whole.
    fn evict(&mut self, demands: &[Demand]) -> usize {
        let (len, mut least) = (self.cached.len(), (f64::INFINITY, 0));
        for draw in 0..SAMPLE.min(len) {
            let place = if len <= SAMPLE {
                draw
            } else {
                self.random.usize(..len)
            };
            let rank = self.rank(&self.cached[place], demands);
            if rank < least.0 {
                least = (rank, place);
            }
        }
        let victim = self.cached[least.1];
        self.classes[victim.class].evictions[bucket(self.uses - victim.used)] += 1.0;
        self.explorers -= usize::from(victim.explorer);
        least.1
    }

    fn enlist_explorer(&mut self) -> bool {
        let chosen = self.explorers < self.capacity / EXPLORER_SHARE
            && self.random.u32(..EXPLORER_ODDS) == 0;
        self.explorers += usize::from(chosen);
        chosen
    }
}

impl Eviction for Lhd {
    fn touch(&mut self, slot: Slot, _: &Demand) {
        let place = self.places[slot];
        let before = self.cached[place];
        let age = bucket(self.uses - before.used);
        self.classes[before.class].hits[age] += 1.0;
        self.explorers -= usize::from(before.explorer);
        self.cached[place] = Resident {
            slot,
            used: self.uses,
            class: (age / 4).min(NEVER_HIT - 1),
            explorer: self.enlist_explorer(),
        };
        self.count_use();
    }

    fn admit(&mut self, slot: Slot, demands: &[Demand], _: Ticks) -> Displaced {
        let resident = Resident {
            slot,
            used: self.uses,
            // Delayed hits count as hits that came at once.
            class: if demands[slot].since_miss > 1 {
                0
            } else {
                NEVER_HIT
            },
            explorer: self.enlist_explorer(),
        };
        let (place, victim) = if self.cached.len() < self.capacity {
            self.cached.push(resident);
            (self.cached.len() - 1, None)
        } else {
            let place = self.evict(demands);
            (
                place,
                Some(std::mem::replace(&mut self.cached[place], resident).slot),
            )
        };
        self.places.resize(demands.len(), 0);
        self.places[slot] = place;
        self.count_use();
        Displaced::of(victim)
    }
}
