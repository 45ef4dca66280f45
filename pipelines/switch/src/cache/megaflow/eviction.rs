//! Notes the traffic of megaflows, and evicts those that are idle or in the way.

use std::cmp::Reverse;
use std::time::Duration;

use weir_measure::Timestamp;

use super::{MegaflowCache, Probe};
use crate::cache::signature::Signature;
use crate::cache::slot::Standing;

/// A megaflow goes after this long without a frame.
pub(super) const IDLE_TIMEOUT: Duration = Duration::from_secs(10);

/// Why a megaflow left the cache.
#[derive(Clone, Copy, Debug)]
pub(super) enum Eviction {
    Idle,
    Stale,
    Full,
}

impl MegaflowCache {
    /// Notes a slot's traffic, and evicts its megaflow if that is idle. Crediting the
    /// flows takes several cache misses, so it waits until somebody needs their counters.
    pub fn tend(&mut self, slot: usize, is_settling: bool, now: Timestamp) {
        if self.is_used(slot) {
            let (hot, cold) = (&self.hot[slot], &mut self.cold[slot]);
            let hits = cold.visit(hot, &mut self.masks, now);
            self.lrfu.hit(slot, hits, now);
            if is_settling || cold.keeps_flows_alive != 0 || hot.packets > u32::MAX / 2 {
                self.credit(slot, now);
            }
            let standing = self.hot[slot].standing;
            if hits > 0 && standing == Standing::VALID {
                self.file(slot);
            }
            // A clock that steps far back must not keep megaflows for ever.
            let idle = now.as_nanos().abs_diff(self.cold[slot].used);
            if Duration::from_nanos(idle) >= IDLE_TIMEOUT {
                let why = match standing {
                    Standing::STALE => Eviction::Stale,
                    _ => Eviction::Idle,
                };
                self.evict(slot, why, now);
            }
        }
    }

    pub(super) fn credit(&mut self, slot: usize, now: Timestamp) {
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
    pub(super) fn make_room(&mut self, now: Timestamp) {
        let hits = |slot: usize| self.cold[slot].visit(&self.hot[slot], &mut self.masks, now);
        let victim = (self.lrfu.victim(now, hits)).expect("an empty cache has room");
        self.evict(victim, Eviction::Full, now);
    }

    pub(super) fn evict(&mut self, slot: usize, why: Eviction, now: Timestamp) {
        let filed = self.release_plan(slot, now);
        self.vacate(slot, filed, why);
    }

    /// Frees the slot of a megaflow whose plan has been released.
    pub(super) fn vacate(&mut self, slot: usize, filed: Option<Signature>, why: Eviction) {
        self.unfile(slot, filed);
        let mask = self.hot[slot].mask;
        let hash = self.begin_find(mask, Probe::whole(&self.key(slot), &self.extension(slot)));
        self.index.remove(hash, slot as u32);
        self.masks.release(mask);
        self.hot[slot].standing = Standing::FREE;
        self.lrfu.vacate(slot);
        self.free.push(Reverse(slot as u32));
        self.evictions[why as usize] += 1;
        self.all_evictions = self.all_evictions.wrapping_add(1);
    }
}
