//! The megaflow cache: masked keys with what an upcall decided for them, found by tuple space
//! search.
//!
//! Megaflows lie in numbered slots. All that a hit reads or writes is in one cache line, unless
//! the mask reaches into IPv6 addresses or the extension, or there is a program to run. Megaflows may overlap, since
//! each is right for every frame that it matches.

use std::array;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;
use std::time::Duration;

use safe_arch::prefetch_t0;
use weir_measure::Timestamp;
use weir_squid::Lrfu;

use super::chains::Chains;
use super::freshness::Freshness;
use super::hash::KeyHasher;
use super::index::Index;
use super::masks::{MaskId, Masks};
use super::pages::Pages;
use super::reader::Reader;
use super::slot::{Cold, Hot, Packed, Reach};
use crate::bits::{Bits, Context, Extension, Key, SHORT_WORDS, members};
use crate::extract::Depth;
use crate::frame::Volume;
use crate::program::Op;
use crate::recirculation::Recirculation;
use crate::tables::Region;
use crate::upcall::{MAX_CREDITS, MAX_OPS, Plan};
use crate::{Counters, Decision, Frame, Megaflow, Ports};

/// A megaflow goes after this long without a frame.
const IDLE_TIMEOUT: Duration = Duration::from_secs(10);
/// How fast hits fade. A megaflow that has had two frames in this time outranks a newcomer, so a
/// flood of new ones displaces its own.
const HALF_LIFE: Duration = IDLE_TIMEOUT;
/// This many masks stay in the processor's cache without being prefetched.
const CACHED_MASKS: usize = 64;
/// A hint is the low 16 bits of a slot's number, so it names slots this far apart.
const HINT_STRIDE: usize = 1 << 16;

/// What is looked up. A burst reads no extensions, and so finds no megaflow that has one.
#[derive(Clone, Copy)]
pub(super) struct Probe<'a> {
    pub key: &'a Key,
    pub extension: Option<&'a Extension>,
}

impl<'a> Probe<'a> {
    #[inline]
    pub fn whole(key: &'a Key, extension: &'a Extension) -> Self {
        let extension = Some(extension);
        Self { key, extension }
    }

    #[inline]
    pub fn of_burst(key: &'a Key) -> Self {
        let extension = None;
        Self { key, extension }
    }
}

/// Why a megaflow left the cache.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Eviction {
    Idle,
    Stale,
    Full,
}

#[derive(Debug)]
pub(super) struct MegaflowCache {
    hot: Pages<Hot>,
    cold: Pages<Cold>,
    extensions: Pages<Packed>,
    /// By slot: the state that a megaflow of a later pass goes on from, which keeps its id in use.
    origins: Vec<Option<Recirculation>>,
    index: Index,
    pub masks: Masks,
    programs: Chains<Op>,
    credits: Chains<Arc<Counters>>,
    freshness: Freshness,
    hasher: KeyHasher,
    /// No slot from here on has been used.
    extent: usize,
    /// Low slots are filled first, where hints are unambiguous.
    free: BinaryHeap<Reverse<u32>>,
    /// Chooses what leaves when there is no room.
    pub lrfu: Lrfu,
    /// By [`Eviction`].
    pub evictions: [u64; 3],
    all_evictions: u32,
}

impl MegaflowCache {
    pub fn new(slots: usize, masks: usize) -> Self {
        Self {
            hot: Pages::zeroed(slots),
            cold: Pages::zeroed(slots),
            extensions: Pages::zeroed(slots),
            origins: Vec::with_capacity(slots),
            index: Index::new(slots),
            masks: Masks::new(masks),
            programs: Chains::new(4 * slots + MAX_OPS),
            credits: Chains::new(16 * slots + MAX_CREDITS),
            freshness: Freshness::new(),
            hasher: KeyHasher::new(),
            extent: 0,
            free: BinaryHeap::with_capacity(slots),
            lrfu: Lrfu::new(slots, HALF_LIFE, fastrand::u64(..)),
            evictions: [0; 3],
            all_evictions: 0,
        }
    }

    pub fn count(&self) -> usize {
        self.extent - self.free.len()
    }

    /// The number of slots that have ever been used.
    pub fn extent(&self) -> usize {
        self.extent
    }

    pub fn tables_changed(&mut self, changes: Option<impl Iterator<Item = Region>>) {
        self.freshness.advance(changes);
    }

    /// Whether a decision was made under the present tables.
    #[inline]
    pub fn is_current(&self, decision: Decision) -> bool {
        decision.epoch == self.freshness.epoch()
    }

    /// Whether a decision's megaflow is certain to be in its slot still.
    #[inline]
    pub fn is_in_place(&self, decision: Decision) -> bool {
        decision.evictions == self.all_evictions
    }

    #[inline]
    pub fn program(&self, slot: u32) -> impl Iterator<Item = &Op> + Clone {
        self.programs.iter(self.cold[slot as usize].program)
    }

    /// The hash by which the microflow cache knows a frame.
    #[inline(always)]
    pub fn microflow_hash(&self, key: &Key) -> u64 {
        self.hasher.hash(key, self.masks.consulted(), 0)
    }

    /// Reads frames, and gives each its [`microflow_hash`](Self::microflow_hash).
    #[inline]
    pub fn reader(&self) -> Reader<'_> {
        Reader {
            hasher: &self.hasher,
            mask: self.masks.consulted(),
        }
    }

    /// Starts to load the megaflows that the hints may name.
    #[inline]
    pub fn prefetch(&self, hints: &[Option<u16>]) {
        self.for_each_named(hints, prefetch_t0);
        if self.masks.ranked().len() > CACHED_MASKS {
            self.for_each_named(hints, |megaflow| {
                prefetch_t0(&self.masks.all()[usize::from(megaflow.mask)])
            });
        }
    }

    #[inline(always)]
    fn for_each_named(&self, hints: &[Option<u16>], visit: impl Fn(&Hot)) {
        for stride in self.hot[..self.extent].chunks(HINT_STRIDE) {
            let named = hints
                .iter()
                .filter_map(|&hint| stride.get(usize::from(hint?)));
            for megaflow in named {
                visit(megaflow);
            }
        }
    }

    /// Decides for each frame whose hint names a megaflow that matches it and is up to date, and
    /// counts the frame there. Returns the set of the others, and the packets that were counted.
    #[inline]
    pub fn follow_hints(
        &mut self,
        keys: &[Key],
        hints: &[Option<u16>],
        frames: &[impl Frame],
        decisions: &mut [Decision],
    ) -> (u64, u32) {
        let (hot, cold) = (&mut self.hot[..self.extent], &*self.cold);
        let (masks, epoch) = (self.masks.all(), self.freshness.epoch());
        let (mut undecided, mut packets) = (0, 0);
        for (i, ((key, hint), decision)) in keys.iter().zip(hints).zip(decisions).enumerate() {
            let mut slot = hint.map_or(usize::MAX, usize::from);
            loop {
                let Some(megaflow) = hot.get_mut(slot) else {
                    undecided |= 1 << i;
                    break;
                };
                let mask = &masks[usize::from(megaflow.mask)];
                if megaflow.matches(key, mask, || cold[slot]) && megaflow.epoch == epoch {
                    let volume = Volume::of(&frames[i]);
                    megaflow.count(volume);
                    packets += volume.packets;
                    *decision = Decision {
                        outcome: megaflow.outcome,
                        slot: slot as u32,
                        epoch,
                        evictions: self.all_evictions,
                    };
                    break;
                }
                slot += HINT_STRIDE;
            }
        }
        (undecided, packets)
    }

    /// Decides for all of `frames` and counts them, if the megaflow in `slot` is up to date and
    /// matches every one. Tells how many packets they are.
    #[inline(never)]
    pub fn decide_all(&mut self, slot: u32, frames: &[impl Frame]) -> Option<(Decision, u32)> {
        let (megaflow, cold) = (self.hot[slot as usize], &self.cold[slot as usize]);
        let mask = self.masks.all()[usize::from(megaflow.mask)];
        if megaflow.epoch != self.freshness.epoch() {
            return None;
        }
        // With its depth fixed, the loop for a wire is compiled without the later headers.
        let volume = match mask.depth {
            Depth::Ethernet => megaflow.match_all(frames, &mask, Depth::Ethernet, cold),
            depth => megaflow.match_all(frames, &mask, depth, cold),
        }?;
        Some((self.decide(slot, Some(volume)), volume.packets))
    }

    /// The megaflow that a hint names, if it matches and has outlived any changes to the tables.
    pub fn follow_hint(&mut self, hint: u16, probe: Probe, now: Timestamp) -> Option<u32> {
        let mut slots = (usize::from(hint)..self.extent).step_by(HINT_STRIDE);
        let slot = slots.find(|&slot| self.hot[slot].epoch != 0 && self.matches(slot, probe))?;
        self.refresh(slot, now).then_some(slot as u32)
    }

    /// Whether this slot has a megaflow that matches and is up to date.
    #[inline(always)]
    pub fn serves(&self, slot: u32, probe: Probe) -> bool {
        self.hot[slot as usize].epoch == self.freshness.epoch()
            && self.matches(slot as usize, probe)
    }

    /// Starts a lookup in one subtable, which [`find`](Self::find) completes.
    #[inline]
    pub fn begin_find(&self, id: MaskId, probe: Probe) -> u64 {
        let mask = &self.masks.all()[usize::from(id)];
        let mut hash = self.hasher.hash(probe.key, mask, id);
        if let Some(extension) = probe.extension.filter(|_| mask.extension_words != 0) {
            hash = self.hasher.extend(hash, self.masks.pack(id, extension));
        }
        self.index.prefetch(hash);
        hash
    }

    #[inline]
    pub fn find(&mut self, hash: u64, probe: Probe, now: Timestamp) -> Option<u32> {
        let slot =
            (self.index.candidates(hash)).find(|&slot| self.matches(slot as usize, probe))?;
        self.refresh(slot as usize, now).then(|| {
            self.masks.count_hits(self.hot[slot as usize].mask, 1);
            slot
        })
    }

    /// The decision for a frame of this megaflow. Its volume is counted, if given.
    pub fn decide(&mut self, slot: u32, volume: Option<Volume>) -> Decision {
        let megaflow = &mut self.hot[slot as usize];
        if let Some(volume) = volume {
            megaflow.count(volume);
        }
        Decision {
            outcome: megaflow.outcome,
            slot,
            epoch: megaflow.epoch,
            evictions: self.all_evictions,
        }
    }

    /// The megaflow for a plan that was made for `key`. It is added if it is new.
    pub fn insert(
        &mut self,
        key: &Key,
        extension: &Extension,
        plan: &mut Plan,
        now: Timestamp,
    ) -> u32 {
        let id = self.masks.acquire(&plan.mask, &plan.extension_mask);
        let probe = Probe::whole(key, extension);
        let hash = self.begin_find(id, probe);
        if let Some(slot) = self.find(hash, probe, now) {
            self.masks.release(id);
            return slot;
        }
        while self.count() == self.hot.len()
            || self.programs.room() < plan.program.len()
            || self.credits.room() < plan.credits.len()
        {
            self.make_room(now);
        }
        let Reverse(slot) = self.free.pop().unwrap_or_else(|| {
            self.extent += 1;
            self.origins.push(None);
            Reverse(self.extent as u32 - 1)
        });
        let mask = &self.masks.all()[usize::from(id)];
        let key = *key & mask.bits;
        self.hot[slot as usize] = Hot {
            key: key.resized().0,
            bytes: 0,
            packets: 0,
            epoch: self.freshness.epoch(),
            outcome: plan.outcome,
            mask: id,
            reach: Reach::of(mask),
        };
        let packed = self.masks.pack(id, extension);
        (packed.enumerate()).for_each(|(at, word)| self.extensions[slot as usize].0[at] = word);
        self.origins[slot as usize] = plan.origin.take();
        self.cold[slot as usize] = Cold {
            key: array::from_fn(|i| key.0[SHORT_WORDS + i]),
            packets: 0,
            bytes: 0,
            used: now.as_nanos(),
            program: self.programs.store(&mut plan.program),
            credits: self.credits.store(&mut plan.credits),
            seen: 0,
            rewritten: plan.rewritten.into(),
            keeps_flows_alive: plan.keeps_flows_alive.into(),
        };
        self.index.insert(hash, slot);
        self.lrfu.admit(slot as usize, now);
        slot
    }

    /// Notes a slot's traffic, and evicts its megaflow if that is idle or stale. Crediting the
    /// flows takes several cache misses, so it waits until somebody needs their counters.
    pub fn tend(&mut self, slot: usize, is_settling: bool, now: Timestamp) {
        if self.hot[slot].epoch != 0 && self.refresh(slot, now) {
            let (hot, cold) = (&self.hot[slot], &mut self.cold[slot]);
            let hits = cold.visit(hot, &mut self.masks, now);
            self.lrfu.hit(slot, hits, now);
            if is_settling || cold.keeps_flows_alive != 0 || hot.packets > u32::MAX / 2 {
                self.credit(slot, now);
            }
            // A clock that steps far back must not keep megaflows for ever.
            let idle = now.as_nanos().abs_diff(self.cold[slot].used);
            if Duration::from_nanos(idle) >= IDLE_TIMEOUT {
                self.evict(slot, Eviction::Idle, now);
            }
        }
    }

    /// The megaflow in a slot, if there is one and it is still right.
    pub fn copy(&self, slot: usize, ports: &Ports, now: Timestamp) -> Option<Megaflow> {
        let (hot, cold) = (&self.hot[slot], &self.cold[slot]);
        (hot.epoch != 0 && self.is_right(slot)).then(|| Megaflow {
            key: Context::of(&self.key(slot), &self.extension(slot)),
            mask: Context::of(
                &self.masks.all()[usize::from(hot.mask)].bits,
                self.masks.extension(hot.mask),
            ),
            outcome: hot.outcome,
            program: self.program(slot as u32).cloned().collect(),
            ports: ports.clone(),
            packets: cold.packets + u64::from(hot.packets),
            bytes: cold.bytes + hot.bytes,
            idle: match hot.packets == cold.seen {
                true => now.since(Timestamp::from_nanos(cold.used)),
                false => Duration::ZERO,
            },
        })
    }

    #[inline(always)]
    fn matches(&self, slot: usize, probe: Probe) -> bool {
        let megaflow = &self.hot[slot];
        let mask = &self.masks.all()[usize::from(megaflow.mask)];
        match probe
            .extension
            .filter(|_| megaflow.reach == Reach::EXTENDED)
        {
            None => megaflow.matches(probe.key, mask, || self.cold[slot]),
            Some(extension) => {
                let mut words =
                    (self.masks.pack(megaflow.mask, extension)).zip(&self.extensions[slot].0);
                megaflow.matches_key(probe.key, mask, &self.cold[slot])
                    && words.all(|(word, &stored)| word == stored)
            }
        }
    }

    fn extension(&self, slot: usize) -> Extension {
        let mut extension = Extension::ZERO;
        let words = self.masks.all()[usize::from(self.hot[slot].mask)].extension_words;
        for (at, word) in members(words.into()).enumerate() {
            extension.0[word] = self.extensions[slot].0[at];
        }
        extension
    }

    fn key(&self, slot: usize) -> Key {
        let (hot, cold) = (&self.hot[slot].key, &self.cold[slot].key);
        Bits(array::from_fn(|i| {
            *hot.get(i).unwrap_or_else(|| &cold[i - SHORT_WORDS])
        }))
    }

    /// Brings a megaflow into the present epoch, or evicts it. Returns whether it stays.
    #[inline]
    fn refresh(&mut self, slot: usize, now: Timestamp) -> bool {
        self.hot[slot].epoch == self.freshness.epoch() || self.revalidate(slot, now)
    }

    /// Whether a megaflow has been spared by all changes to the tables.
    fn is_right(&self, slot: usize) -> bool {
        let Hot { epoch, mask, .. } = self.hot[slot];
        let mask = match self.cold[slot].rewritten {
            0 => &self.masks.all()[usize::from(mask)].bits,
            _ => &Key::ZERO,
        };
        self.freshness.spares(epoch, &self.key(slot), mask)
    }

    fn revalidate(&mut self, slot: usize, now: Timestamp) -> bool {
        let stays = self.is_right(slot);
        match stays {
            true => self.hot[slot].epoch = self.freshness.epoch(),
            false => self.evict(slot, Eviction::Stale, now),
        }
        stays
    }

    fn credit(&mut self, slot: usize, now: Timestamp) {
        let (hot, cold) = (&mut self.hot[slot], &mut self.cold[slot]);
        if hot.packets != 0 {
            let packets = u64::from(std::mem::take(&mut hot.packets));
            let bytes = std::mem::take(&mut hot.bytes);
            (cold.packets, cold.bytes) = (cold.packets + packets, cold.bytes + bytes);
            cold.seen = 0;
            (self.credits.iter(cold.credits)).for_each(|c| c.add(packets, bytes, now));
        }
    }

    /// Evicts one megaflow. A hit only counts in its hot line, so a score may be behind.
    fn make_room(&mut self, now: Timestamp) {
        let hits = |slot: usize| self.cold[slot].visit(&self.hot[slot], &mut self.masks, now);
        let victim = (self.lrfu.victim(now, hits)).expect("an empty cache has room");
        self.evict(victim, Eviction::Full, now);
    }

    fn evict(&mut self, slot: usize, why: Eviction, now: Timestamp) {
        self.credit(slot, now);
        let mask = self.hot[slot].mask;
        let hash = self.begin_find(mask, Probe::whole(&self.key(slot), &self.extension(slot)));
        self.index.remove(hash, slot as u32);
        self.origins[slot] = None;
        self.masks.release(mask);
        self.programs.release(self.cold[slot].program);
        self.credits.release(self.cold[slot].credits);
        self.hot[slot].epoch = 0;
        self.lrfu.vacate(slot);
        self.free.push(Reverse(slot as u32));
        self.evictions[why as usize] += 1;
        self.all_evictions = self.all_evictions.wrapping_add(1);
    }
}
