//! SQUID-LRFU: chooses what leaves a cache, by recency and frequency, without keeping an order.
//!
//! An entry is worth its hits, each of which halves in value with every half-life. Its score is the
//! logarithm of that worth plus the time in half-lives, so scores compare at any age and only a hit
//! changes one.
//!
//! The work is split as in the paper's switch. The data plane, [`Lrfu`], keeps the scores and
//! compares a few with a water level. The control plane, [`Regulator`], samples them from another
//! thread and sets that level. Neither waits for the other.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use fastrand::Rng;
use weir_measure::Timestamp;

use crate::quantile::{Pivots, Plan};

/// The paper's γ: the level spares the best eight entries in nine.
const SPARE: f64 = 0.125;
const AIM: f64 = 0.8;
const RISK: f64 = 0.001;
/// The slots that are compared with the level before it is taken to be out of date.
const PROBES: usize = 64;
/// Scores are the bits of floats from 1 up, which sort as the floats do.
const VACANT: u64 = 0;

#[derive(Debug)]
struct Registers {
    scores: Box<[AtomicU64]>,
    level: AtomicU64,
    admissions: AtomicU64,
}

/// The data plane, for a cache whose entries lie in numbered slots.
#[derive(Debug)]
pub struct Lrfu {
    registers: Arc<Registers>,
    half_lives_per_nano: f64,
    occupied: usize,
    /// No slot from here on has been used.
    extent: usize,
    rng: Rng,
}

impl Lrfu {
    /// With a short `half_life` it evicts as LRU does, and with a long one as LFU does.
    pub fn new(slots: usize, half_life: Duration, seed: u64) -> Self {
        let registers = Registers {
            scores: (0..slots).map(|_| AtomicU64::new(VACANT)).collect(),
            level: AtomicU64::new(VACANT),
            admissions: AtomicU64::new(0),
        };
        Self {
            registers: Arc::new(registers),
            half_lives_per_nano: 1.0 / half_life.as_nanos().max(1) as f64,
            occupied: 0,
            extent: 0,
            rng: Rng::with_seed(seed),
        }
    }

    /// The control plane for this cache.
    pub fn regulator(&mut self) -> Regulator {
        let plan = Plan::new(AIM, SPARE, RISK);
        Regulator {
            registers: self.registers.clone(),
            admissions: 0,
            plan,
            pivots: Pivots::new(plan, self.registers.scores.len(), self.rng.fork()),
        }
    }

    /// A new entry is in `slot`. The request that brought it is its first hit.
    pub fn admit(&mut self, slot: usize, now: Timestamp) {
        self.occupied += usize::from(self.score(slot) == VACANT);
        self.extent = self.extent.max(slot + 1);
        self.registers.scores[slot].store(self.clock(now).to_bits(), Relaxed);
        let admissions = &self.registers.admissions;
        admissions.store(admissions.load(Relaxed) + 1, Relaxed);
    }

    /// The entry in `slot` has had more hits. A busy cache may gather them for a while.
    #[inline]
    pub fn hit(&mut self, slot: usize, hits: u64, now: Timestamp) {
        if hits > 0 && self.score(slot) != VACANT {
            let clock = self.clock(now);
            // Only a clock that has stepped back makes an entry worth more than 2^64 hits.
            let worth = (f64::from_bits(self.score(slot)) - clock).min(64.0).exp2();
            let score = clock + (worth + hits as f64).log2();
            self.registers.scores[slot].store(score.to_bits(), Relaxed);
        }
    }

    /// The entry in `slot` has left.
    pub fn vacate(&mut self, slot: usize) {
        self.occupied -= usize::from(self.score(slot) != VACANT);
        self.registers.scores[slot].store(VACANT, Relaxed);
    }

    /// The slot of an entry to evict, unless there is none: the first found under water, or else the
    /// lowest of a few. `gathered` hands over a slot's hits that [`hit`](Self::hit) has not had yet.
    pub fn victim(
        &mut self,
        now: Timestamp,
        mut gathered: impl FnMut(usize) -> u64,
    ) -> Option<usize> {
        if self.occupied == 0 {
            return None;
        }
        let under_water = VACANT + 1..=self.registers.level.load(Relaxed);
        for _ in 0..PROBES {
            let slot = self.rng.usize(..self.extent);
            if under_water.contains(&self.score(slot)) {
                self.hit(slot, gathered(slot), now);
                if under_water.contains(&self.score(slot)) {
                    return Some(slot);
                }
            }
        }
        let mut lowest: Option<usize> = None;
        for probes in 1.. {
            let slot = self.rng.usize(..self.extent);
            if self.score(slot) != VACANT {
                self.hit(slot, gathered(slot), now);
                lowest = (lowest.filter(|&low| self.score(low) <= self.score(slot))).or(Some(slot));
            }
            if probes >= PROBES && lowest.is_some() {
                break;
            }
        }
        lowest
    }

    #[inline]
    fn score(&self, slot: usize) -> u64 {
        self.registers.scores[slot].load(Relaxed)
    }

    /// The score of one hit now.
    #[inline]
    fn clock(&self, now: Timestamp) -> f64 {
        1.0 + now.as_nanos() as f64 * self.half_lives_per_nano
    }
}

/// The control plane of an [`Lrfu`]. If it falls behind, evictions only get slower.
#[derive(Debug)]
pub struct Regulator {
    registers: Arc<Registers>,
    /// When the level was last set.
    admissions: u64,
    plan: Plan,
    pivots: Pivots,
}

impl Regulator {
    /// Sets the level from a sample of the scores, if entries have come since it last did.
    pub fn regulate(&mut self) {
        let Registers {
            scores,
            level,
            admissions,
        } = &*self.registers;
        let admissions = admissions.load(Relaxed);
        if std::mem::replace(&mut self.admissions, admissions) != admissions {
            let score = |slot: usize| scores[slot].load(Relaxed);
            level.store(self.pivots.draw(self.plan, scores.len(), score), Relaxed);
        }
    }
}
