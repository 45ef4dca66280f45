//! The masks that megaflows have, in the order in which to try them.
//!
//! Their number is bounded. Past the bound a new megaflow takes a mask with every field that has
//! ever been looked at. That is narrower than it need be, and always correct.

use std::cmp::Reverse;

use ahash::AHashMap;

use crate::Field;
use crate::bits::Key;
use crate::extract::Depth;

/// A burst tries the first few subtables, and up to this many if each has its share of the hits.
const ALWAYS_TRIED: usize = 4;
const MOST_TRIED: usize = 32;
/// One hit in this many.
const FAIR_SHARE: u64 = 64;

/// Names a mask, and so the subtable of the megaflows that have it.
pub(super) type MaskId = u16;

/// A mask, ready for comparing and hashing under. A short one is read from one cache line.
#[derive(Clone, Copy, Debug)]
#[repr(C, align(64))]
pub(super) struct Mask {
    pub is_long: bool,
    pub depth: Depth,
    pub bits: Key,
}

impl Mask {
    pub fn new(bits: Key) -> Self {
        Self {
            is_long: bits.is_long(),
            depth: Depth::of(&bits),
            bits,
        }
    }
}

#[derive(Clone, Copy, Debug, Default)]
struct Usage {
    megaflows: u32,
    /// Halved at each ranking.
    hits: u64,
}

#[derive(Debug)]
pub(super) struct Masks {
    masks: Vec<Mask>,
    usage: Vec<Usage>,
    ids: AHashMap<Key, MaskId>,
    /// Those in use, the most useful first.
    ranked: Vec<MaskId>,
    /// How many of those a burst tries.
    worthwhile: usize,
    free: Vec<MaskId>,
    limit: usize,
    /// The whole of each field in any mask so far. Frames that agree on these are one microflow.
    consulted: Mask,
}

impl Masks {
    pub fn new(limit: usize) -> Self {
        // `consulted` grows by at least a field at a time, which bounds the masks past the limit.
        let most = limit + Field::ALL.len();
        Self {
            masks: vec![Mask::new(Key::ZERO); most],
            usage: vec![Usage::default(); most],
            // A map that stays half empty clears its tombstones in place and never grows.
            ids: AHashMap::with_capacity(2 * most + 2),
            ranked: Vec::with_capacity(most),
            free: (0..most as MaskId).rev().collect(),
            worthwhile: ALWAYS_TRIED,
            limit,
            consulted: Mask::new(Key::ZERO),
        }
    }

    #[inline]
    pub fn all(&self) -> &[Mask] {
        &self.masks
    }

    #[inline]
    pub fn consulted(&self) -> &Mask {
        &self.consulted
    }

    #[inline]
    pub fn ranked(&self) -> &[MaskId] {
        &self.ranked
    }

    /// How many subtables are worth trying in a burst, before a frame is left to its upcall.
    #[inline]
    pub fn worthwhile(&self) -> usize {
        self.worthwhile
    }

    #[inline]
    pub fn count_hits(&mut self, id: MaskId, hits: u64) {
        self.usage[usize::from(id)].hits += hits;
    }

    pub fn rank(&mut self) {
        let usage = &mut self.usage;
        (self.ranked).sort_unstable_by_key(|&id| Reverse(usage[usize::from(id)].hits));
        let hits = self.ranked.iter().map(|&id| usage[usize::from(id)].hits);
        let least = hits.clone().sum::<u64>() / FAIR_SHARE;
        self.worthwhile =
            (hits.take_while(|&hits| hits > least).count()).clamp(ALWAYS_TRIED, MOST_TRIED);
        (self.ranked.iter()).for_each(|&id| usage[usize::from(id)].hits /= 2);
    }

    /// A mask with at least the bits `wanted`. It stays until it is [released](Self::release).
    pub fn acquire(&mut self, wanted: &Key) -> MaskId {
        if !self.consulted.bits.contains(wanted) {
            self.consult(wanted);
        }
        let id = match self.ids.get(wanted) {
            Some(&id) => id,
            None if self.ranked.len() < self.limit => self.add(*wanted),
            None => (self.ids.get(&self.consulted.bits).copied())
                .unwrap_or_else(|| self.add(self.consulted.bits)),
        };
        self.usage[usize::from(id)].megaflows += 1;
        id
    }

    pub fn release(&mut self, id: MaskId) {
        let usage = &mut self.usage[usize::from(id)];
        usage.megaflows -= 1;
        if usage.megaflows == 0 {
            usage.hits = 0;
            self.ids.remove(&self.masks[usize::from(id)].bits);
            self.ranked.retain(|&other| other != id);
            self.free.push(id);
        }
    }

    fn add(&mut self, bits: Key) -> MaskId {
        let id = self.free.pop().expect("masks past the limit are few");
        self.masks[usize::from(id)] = Mask::new(bits);
        self.ids.insert(bits, id);
        self.ranked.push(id);
        id
    }

    /// Adds whole fields, because each addition makes the microflow cache start afresh.
    fn consult(&mut self, mask: &Key) {
        let (mask, mut bits) = (mask.resized(), self.consulted.bits.resized());
        for &field in Field::ALL {
            if field.get(&(mask & !bits)) != 0 {
                field.put(&mut bits, u128::MAX, u128::MAX);
            }
        }
        self.consulted = Mask::new(bits.resized());
    }
}
