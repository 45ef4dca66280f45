//! The megaflow cache: masked keys with what an upcall decided for them, found by tuple space
//! search.
//!
//! Megaflows lie in numbered slots. All that a hit reads or writes is in one cache line, unless
//! the mask reaches into IPv6 addresses or the extension, or there is a program to run. Megaflows may overlap, since
//! each is right for every frame that it matches.

mod eviction;
mod revalidation;

use std::array;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;
use std::time::Duration;

use bytemuck::Zeroable;
use safe_arch::prefetch_t0;
use weir_measure::Timestamp;
use weir_squid::Lrfu;

use self::eviction::IDLE_TIMEOUT;
use self::revalidation::{Revalidation, SUCCESSORS};
use super::chains::Chains;
use super::hash::KeyHasher;
use super::index::Index;
use super::masks::{MaskId, Masks};
use super::pages::Pages;
use super::reader::Reader;
use super::signature::Signature;
use super::slot::{Cold, Hot, Packed, Reach, Standing};
use crate::bits::{Bits, Context, Extension, Key, SHORT_WORDS, members};
use crate::extract::Depth;
use crate::frame::Volume;
use crate::program::Op;
use crate::recirculation::Recirculation;
use crate::upcall::{MAX_CREDITS, MAX_OPS, Plan};
use crate::{Bridges, Counters, Decision, Frame, Megaflow};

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
    revalidation: Revalidation,
    /// Names the tables in force, in decisions. It is neither 0 nor the highest.
    epoch: u32,
    hasher: KeyHasher,
    /// No slot from here on has been used.
    extent: usize,
    /// Low slots are filled first, where hints are unambiguous.
    free: BinaryHeap<Reverse<u32>>,
    /// Chooses what leaves when there is no room.
    pub lrfu: Lrfu,
    /// By [`Eviction`](eviction::Eviction).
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
            revalidation: Revalidation::new(slots),
            epoch: 1,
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

    /// How many suspects were cleared, were translated again in place, and needed a narrower mask.
    pub fn verdicts(&self) -> [u64; 3] {
        self.revalidation.verdicts
    }

    /// Whether a decision was made under the present tables.
    #[inline]
    pub fn is_current(&self, decision: Decision) -> bool {
        decision.epoch == self.epoch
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
        let (masks, epoch) = (self.masks.all(), self.epoch);
        let (mut undecided, mut packets) = (0, 0);
        for (i, ((key, hint), decision)) in keys.iter().zip(hints).zip(decisions).enumerate() {
            let mut slot = hint.map_or(usize::MAX, usize::from);
            loop {
                let Some(megaflow) = hot.get_mut(slot) else {
                    undecided |= 1 << i;
                    break;
                };
                let mask = &masks[usize::from(megaflow.mask)];
                if megaflow.matches(key, mask, || cold[slot])
                    && megaflow.standing == Standing::VALID
                {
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
        if megaflow.standing != Standing::VALID {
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
    pub fn follow_hint(&mut self, hint: u16, probe: Probe) -> Option<u32> {
        let mut slots = (usize::from(hint)..self.extent).step_by(HINT_STRIDE);
        let slot = slots.find(|&slot| self.is_used(slot) && self.matches(slot, probe))?;
        self.admits(slot).then_some(slot as u32)
    }

    /// Whether this slot has a megaflow that matches and is up to date.
    #[inline(always)]
    pub fn serves(&self, slot: u32, probe: Probe) -> bool {
        self.hot[slot as usize].standing == Standing::VALID && self.matches(slot as usize, probe)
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
    pub fn find(&mut self, hash: u64, probe: Probe) -> Option<u32> {
        let slot =
            (self.index.candidates(hash)).find(|&slot| self.matches(slot as usize, probe))?;
        self.admits(slot as usize).then(|| {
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
            epoch: self.epoch,
            evictions: self.all_evictions,
        }
    }

    /// The megaflow for a plan that was made for `key`. A new one is added, unless it can take the place of a
    /// stale one that the key has just matched.
    pub fn insert(
        &mut self,
        key: &Key,
        extension: &Extension,
        plan: &mut Plan,
        now: Timestamp,
    ) -> u32 {
        if let Some(slot) = self.renew(plan, now) {
            return slot;
        }
        let id = self.masks.acquire(&plan.mask, &plan.extension_mask);
        let probe = Probe::whole(key, extension);
        let hash = self.begin_find(id, probe);
        // The search that missed may have stopped short of this subtable.
        if let Some(slot) = self.find(hash, probe).or_else(|| self.renew(plan, now)) {
            self.masks.release(id);
            return slot;
        }
        while self.count() == self.hot.len() || !self.has_room_for(plan) {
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
            mask: id,
            reach: Reach::of(mask),
            ..Hot::zeroed()
        };
        let packed = self.masks.pack(id, extension);
        (packed.enumerate()).for_each(|(at, word)| self.extensions[slot as usize].0[at] = word);
        self.cold[slot as usize] = Cold {
            key: array::from_fn(|i| key.0[SHORT_WORDS + i]),
            used: now.as_nanos(),
            ..Cold::zeroed()
        };
        self.adopt_plan(slot as usize, plan);
        self.index.insert(hash, slot);
        self.lrfu.admit(slot as usize, now);
        slot
    }

    /// The megaflow in a slot, if there is one and it is still right.
    pub fn copy(&self, slot: usize, bridges: &Bridges, now: Timestamp) -> Option<Megaflow> {
        let (hot, cold) = (&self.hot[slot], &self.cold[slot]);
        let (key, mask) = self.masked_key(slot);
        self.is_right(slot).then(|| Megaflow {
            key,
            mask,
            outcome: hot.outcome,
            program: self.program(slot as u32).cloned().collect(),
            bridges: bridges.clone(),
            packets: cold.packets + u64::from(hot.packets),
            bytes: cold.bytes + hot.bytes,
            idle: match hot.packets == cold.seen {
                true => now.since(Timestamp::from_nanos(cold.used)),
                false => Duration::ZERO,
            },
        })
    }

    #[inline]
    fn is_used(&self, slot: usize) -> bool {
        self.hot[slot].standing != Standing::FREE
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

    /// A megaflow's key and its mask.
    fn masked_key(&self, slot: usize) -> (Context, Context) {
        let id = self.hot[slot].mask;
        let mask = &self.masks.all()[usize::from(id)].bits;
        (
            Context::of(&self.key(slot), &self.extension(slot)),
            Context::of(mask, self.masks.extension(id)),
        )
    }

    fn has_room_for(&self, plan: &Plan) -> bool {
        self.programs.room() >= plan.program.len()
            && self.credits.room() >= plan.credits.len()
            && self.revalidation.facts.room() >= plan.record.facts.len()
    }

    /// Makes the key in a slot a valid megaflow with this plan, for which there is room.
    fn adopt_plan(&mut self, slot: usize, plan: &mut Plan) {
        let (hot, cold) = (&mut self.hot[slot], &mut self.cold[slot]);
        (hot.standing, hot.outcome) = (Standing::VALID, plan.outcome);
        cold.program = self.programs.store(&mut plan.program);
        cold.credits = self.credits.store(&mut plan.credits);
        (cold.successors, cold.keeps_flows_alive) = (SUCCESSORS, plan.keeps_flows_alive.into());
        self.origins[slot] = plan.origin.take();
        (self.revalidation).keep_record(slot, &mut plan.record.facts);
    }

    /// The traffic so far belongs to the flows of the plan that goes. The result is that of
    /// [`release_record`](Self::release_record).
    fn release_plan(&mut self, slot: usize, now: Timestamp) -> Option<Signature> {
        self.credit(slot, now);
        self.programs.release(self.cold[slot].program);
        self.credits.release(self.cold[slot].credits);
        self.origins[slot] = None;
        self.release_record(slot)
    }
}
