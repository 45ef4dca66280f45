//! The two caches of a worker, as one.
//!
//! The microflow cache names a megaflow, whose masked key is then compared. Failing that, the
//! subtables are tried in order of hits. A burst tries only those that earn it, so that no number of
//! masks slows it; a megaflow further down is found by the upcall, which its caller can put off,
//! and from then on by the hint.

mod burst;
mod chains;
mod edit_log;
mod hash;
mod index;
mod masks;
mod megaflow;
mod microflow;
mod pages;
mod probe;
mod reader;
mod signature;
mod signature_file;
mod slot;
mod slot_set;
mod sweep;

use std::iter;
use std::ops::Range;

use weir_measure::{Metric, Stats, Timestamp};

use self::megaflow::{MegaflowCache, Probe};
pub use self::microflow::MicroflowCache;
use self::sweep::Sweep;
use crate::bits::{Extension, Key};
use crate::frame::Volume;
use crate::program::Op;
use crate::tables::Edit;
use crate::upcall::Plan;
use crate::{Bridges, Decision, MAX_BURST, Megaflow, Regulator};

/// The subtables that are tried before an upcall. Those further down seldom repay their probe.
const UPCALL_SUBTABLES: usize = 32;
/// How many pairs of a recirculation id and a `ct_state` have their last megaflow remembered.
const LAST_HITS: usize = 1024;

/// By `result`: `microflow`, `megaflow` or `slow_path`.
pub static LOOKUPS: Metric = Metric::counter(
    "weir_lookups_total",
    "Packets classified, by the stage that had the answer.",
);
static PROBES: Metric = Metric::counter(
    "weir_megaflow_probes_total",
    "Subtables that bursts tried for packets that the microflow cache did not decide.",
);
/// Each worker counts its own.
pub static MEGAFLOWS: Metric = Metric::gauge("weir_megaflows", "Megaflows in the workers' caches.");
/// Each worker counts its own.
pub static MASKS: Metric = Metric::gauge(
    "weir_megaflow_masks",
    "Different masks in the workers' megaflow caches.",
);
static EVICTIONS: Metric = Metric::counter(
    "weir_megaflow_evictions_total",
    "Megaflows that left a cache, by cause.",
);
static REVALIDATIONS: Metric = Metric::counter(
    "weir_megaflow_revalidations_total",
    "Megaflows that a change of the tables might have affected, by what became of them.",
);

/// The bounds of one worker's switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// Entries in the microflow cache, at four bytes each. With 0 there is no such cache.
    pub microflows: usize,
    /// Megaflows, up to 2^20. Each takes about 800 bytes once it is used.
    pub megaflows: usize,
    /// Different masks among the megaflows, up to 2^15. Past that, new megaflows are narrower.
    pub masks: usize,
    /// Packets shown to controllers.
    pub packet_ins_per_second: u32,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            microflows: 1 << 20,
            megaflows: 1 << 18,
            masks: 4096,
            packet_ins_per_second: 2000,
        }
    }
}

/// Which stage had the answer.
#[derive(Clone, Copy, Debug)]
enum Source {
    Microflow,
    Megaflow,
    SlowPath,
}

#[derive(Debug)]
pub(crate) struct Caches {
    microflows: Option<MicroflowCache>,
    megaflows: MegaflowCache,
    sweep: Sweep,
    /// Of the present burst.
    keys: Box<[Key; MAX_BURST]>,
    /// Their microflow hashes.
    hashes: [u64; MAX_BURST],
    /// What the microflow cache has for them.
    hints: [Option<u16>; MAX_BURST],
    /// The set of keys that were read from plain frames.
    plain: u64,
    /// The slot of the one megaflow that served all of the last burst, as on a wire. While it goes
    /// on serving, frames are not even hashed.
    whole_burst_hit: Option<u32>,
    /// The slot that last served a recirculated frame, by its id and state. Most such frames are told
    /// apart by little else, so this spares them the microflow cache, which nothing has prefetched.
    last_hits: Box<[u32; LAST_HITS]>,
    /// By [`Source`].
    lookups: [u64; 3],
    probes: u64,
}

impl Caches {
    pub fn new(limits: &Limits) -> Self {
        let (slots, masks) = (
            limits.megaflows.clamp(1, 1 << 20),
            limits.masks.min(1 << 15),
        );
        Self {
            microflows: (limits.microflows > 0).then(|| MicroflowCache::new(limits.microflows)),
            megaflows: MegaflowCache::new(slots, masks),
            sweep: Sweep::default(),
            keys: Box::new([Key::ZERO; MAX_BURST]),
            plain: 0,
            hashes: [0; MAX_BURST],
            hints: [None; MAX_BURST],
            whole_burst_hit: None,
            last_hits: Box::new([0; LAST_HITS]),
            lookups: [0; 3],
            probes: 0,
        }
    }

    pub fn is_vector(&self) -> bool {
        (self.microflows.as_ref()).is_some_and(MicroflowCache::is_vector)
    }

    pub fn regulator(&mut self) -> Regulator {
        self.megaflows.lrfu.regulator()
    }

    /// Decides for one frame, by an upcall if need be. The frame is counted if its volume is given.
    #[inline(never)]
    pub fn resolve(
        &mut self,
        (key, extension): (&Key, &Extension),
        volume: Option<Volume>,
        bridges: &Bridges,
        plan: &mut Plan,
        now: Timestamp,
    ) -> Decision {
        let found = self.look_up(Probe::whole(key, extension), UPCALL_SUBTABLES);
        let (slot, source) = found.unwrap_or_else(|| {
            plan.upcall(bridges, key, extension);
            let slot = self.megaflows.insert(key, extension, plan, now);
            self.remember(self.megaflows.microflow_hash(key), slot);
            (slot, Source::SlowPath)
        });
        self.decide(slot, source, volume)
    }

    /// Decides for a recirculated frame as a burst would. The slot that has served its `neighbour` is tried
    /// first, since that can be loaded before the key is known.
    #[inline(always)]
    pub fn reclassify(
        &mut self,
        (key, extension): (&Key, &Extension),
        neighbour: Option<u32>,
        volume: Volume,
        bridges: &Bridges,
        plan: &mut Plan,
        now: Timestamp,
    ) -> Decision {
        let probe = Probe::whole(key, extension);
        if let Some(slot) = neighbour.filter(|&slot| self.megaflows.serves(slot, probe)) {
            return self.decide_by_hint(slot, volume);
        }
        let id_and_state = (key.0[0] >> 48 << 16 | key.0[4] & 0xffff) as u32;
        let place =
            (id_and_state.wrapping_mul(0x9e37_79b1) >> (u32::BITS - LAST_HITS.ilog2())) as usize;
        if self.megaflows.serves(self.last_hits[place], probe) {
            return self.decide_by_hint(self.last_hits[place], volume);
        }
        let Some((slot, source)) = self.look_up(probe, self.megaflows.masks.worthwhile()) else {
            return match self.megaflows.take_later_successor() {
                true => self.resolve((key, extension), Some(volume), bridges, plan, now),
                false => Decision::MISS,
            };
        };
        self.last_hits[place] = slot;
        self.decide(slot, source, Some(volume))
    }

    #[inline(always)]
    fn decide_by_hint(&mut self, slot: u32, volume: Volume) -> Decision {
        self.lookups[Source::Microflow as usize] += u64::from(volume.packets);
        self.megaflows.decide(slot, Some(volume))
    }

    /// Follows the hint, and failing that tries this many subtables.
    #[inline(never)]
    fn look_up(&mut self, probe: Probe, subtables: usize) -> Option<(u32, Source)> {
        self.megaflows.take_stale_hit();
        let (hash, mut hint) = (self.megaflows.microflow_hash(probe.key), [None]);
        if let Some(microflows) = &mut self.microflows {
            microflows.lookup(&[hash], &mut hint);
        }
        if let Some(slot) = hint[0].and_then(|hint| self.megaflows.follow_hint(hint, probe)) {
            return Some((slot, Source::Microflow));
        }
        let slot = self.search_one(probe, subtables)?;
        self.remember(hash, slot);
        Some((slot, Source::Megaflow))
    }

    /// Tuple space search for one frame, with several subtables' loads under way at once.
    fn search_one(&mut self, probe: Probe, subtables: usize) -> Option<u32> {
        const AT_ONCE: usize = 16;
        for first in (0..subtables).step_by(AT_ONCE) {
            let masks = self
                .megaflows
                .masks
                .ranked()
                .get(first..)?
                .iter()
                .take(AT_ONCE.min(subtables - first));
            let hashes: arrayvec::ArrayVec<u64, AT_ONCE> = masks
                .map(|&mask| self.megaflows.begin_find(mask, probe))
                .collect();
            if let Some(slot) = (hashes.into_iter()).find_map(|h| self.megaflows.find(h, probe)) {
                return Some(slot);
            }
        }
        None
    }

    fn remember(&mut self, microflow_hash: u64, slot: u32) {
        if let Some(microflows) = &mut self.microflows {
            microflows.insert(microflow_hash, slot as u16);
        }
    }

    fn decide(&mut self, slot: u32, source: Source, volume: Option<Volume>) -> Decision {
        if let Some(Volume { packets, .. }) = volume {
            // The first of a frame's packets leaves the answer in the caches for the others.
            let cached = match self.microflows {
                Some(_) => Source::Microflow,
                None => Source::Megaflow,
            };
            self.lookups[source as usize] += 1;
            self.lookups[cached as usize] += u64::from(packets - 1);
        }
        self.megaflows.decide(slot, volume)
    }

    /// Whether a decision was made under the present tables.
    #[inline]
    pub fn is_current(&self, decision: Decision) -> bool {
        self.megaflows.is_current(decision)
    }

    /// Whether the [`program`](Self::program) of a decision can still be had.
    #[inline]
    pub fn is_in_place(&self, decision: Decision) -> bool {
        self.megaflows.is_in_place(decision)
    }

    #[inline]
    pub fn program(&self, decision: Decision) -> impl Iterator<Item = &Op> + Clone {
        self.megaflows.program(decision.slot)
    }

    /// Takes up tables that differ from the last by these edits, or in unknown ways.
    pub fn tables_changed<'e>(&mut self, edits: Option<impl Iterator<Item = &'e Edit>>) {
        self.megaflows.tables_changed(edits);
    }

    #[inline]
    pub fn housekeep(&mut self, now: Timestamp) {
        if self.sweep.is_due(now) {
            let is_settling = !self.sweep.is_settled();
            let (slots, ends_lap) = self.sweep.step(self.megaflows.extent(), now);
            slots.for_each(|slot| self.megaflows.tend(slot, is_settling, now));
            if ends_lap {
                self.megaflows.masks.rank();
            }
        }
    }

    pub fn start_settling(&mut self) {
        self.sweep.start_settling(self.megaflows.extent());
    }

    #[inline]
    pub fn is_settled(&self) -> bool {
        self.sweep.is_settled()
    }

    pub fn megaflows(
        &self,
        slots: Range<usize>,
        bridges: &Bridges,
        now: Timestamp,
    ) -> Option<Vec<Megaflow>> {
        let used = slots.start..slots.end.min(self.megaflows.extent());
        (!used.is_empty()).then(|| {
            used.filter_map(|slot| self.megaflows.copy(slot, bridges, now))
                .collect()
        })
    }

    pub fn report(&self, stats: &mut Stats) {
        for (result, count) in iter::zip(["microflow", "megaflow", "slow_path"], self.lookups) {
            stats.add(&LOOKUPS, &[("result", result)], count);
        }
        for (cause, count) in iter::zip(["idle", "stale", "full"], self.megaflows.evictions) {
            stats.add(&EVICTIONS, &[("cause", cause)], count);
        }
        let verdicts = self.megaflows.verdicts();
        for (result, count) in iter::zip(["cleared", "translated", "narrowed"], verdicts) {
            stats.add(&REVALIDATIONS, &[("result", result)], count);
        }
        stats.add(&PROBES, &[], self.probes);
        stats.add(&MEGAFLOWS, &[], self.megaflows.count() as u64);
        stats.add(&MASKS, &[], self.megaflows.masks.ranked().len() as u64);
    }
}
