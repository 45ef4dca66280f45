//! The masks that megaflows have, in the order in which to try them.
//!
//! Their number is bounded. Past the bound a new megaflow takes a mask with every field that has
//! ever been looked at. That is narrower than it need be, and always correct.

use std::cmp::Reverse;

use ahash::AHashMap;

use crate::Field;
use crate::bits::{Context, Extension, Key, members};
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
    /// The set of the words of the extension in which it has bits.
    pub extension_words: u32,
    pub bits: Key,
}

impl Mask {
    pub fn new(bits: Key) -> Self {
        Self {
            is_long: bits.is_long(),
            depth: Depth::of(&bits),
            extension_words: 0,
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
    /// Of those that reach into the extension.
    extensions: Vec<Option<Box<Extension>>>,
    ids: AHashMap<(Key, Extension), MaskId>,
    /// Those in use, the most useful first.
    ranked: Vec<MaskId>,
    /// How many of those a burst tries.
    worthwhile: usize,
    free: Vec<MaskId>,
    limit: usize,
    /// The whole of each field in any mask so far. Frames that agree on these are one microflow.
    consulted: Mask,
    consulted_extension: Extension,
}

impl Masks {
    pub fn new(limit: usize) -> Self {
        // `consulted` grows by at least a field or the recirculation id at a time, and is used with and
        // without its extension. That bounds the masks past the limit.
        let most = limit + 2 * (Field::ALL.len() + 1);
        Self {
            masks: vec![Mask::new(Key::ZERO); most],
            extensions: vec![None; most],
            usage: vec![Usage::default(); most],
            // A map that stays half empty clears its tombstones in place and never grows.
            ids: AHashMap::with_capacity(2 * most + 2),
            ranked: Vec::with_capacity(most),
            free: (0..most as MaskId).rev().collect(),
            worthwhile: ALWAYS_TRIED,
            limit,
            consulted: Mask::new(Key::ZERO),
            consulted_extension: Extension::ZERO,
        }
    }

    #[inline]
    pub fn all(&self) -> &[Mask] {
        &self.masks
    }

    #[inline]
    pub fn extension(&self, id: MaskId) -> &Extension {
        (self.extensions[usize::from(id)].as_deref()).unwrap_or(&Extension::ZERO)
    }

    /// The words of `extension` in which a mask has bits, under that mask, as in a miniflow.
    #[inline]
    pub fn pack(&self, id: MaskId, extension: &Extension) -> impl Iterator<Item = u64> {
        let (mask, words) = (
            self.extension(id),
            self.masks[usize::from(id)].extension_words,
        );
        members(words.into()).map(|word| extension.0[word] & mask.0[word])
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
    pub fn acquire(&mut self, bits: &Key, extension: &Extension) -> MaskId {
        if !self.consulted.bits.contains(bits) || !self.consulted_extension.contains(extension) {
            self.consult(&Context::of(bits, extension));
        }
        let mut wanted = (*bits, *extension);
        if self.ranked.len() >= self.limit && !self.ids.contains_key(&wanted) {
            wanted.0 = self.consulted.bits;
            if !extension.is_zero() {
                wanted.1 = self.consulted_extension;
            }
        }
        let id = (self.ids.get(&wanted).copied()).unwrap_or_else(|| self.add(wanted));
        self.usage[usize::from(id)].megaflows += 1;
        id
    }

    pub fn release(&mut self, id: MaskId) {
        let usage = &mut self.usage[usize::from(id)];
        usage.megaflows -= 1;
        if usage.megaflows == 0 {
            usage.hits = 0;
            let mask = (self.masks[usize::from(id)].bits, *self.extension(id));
            self.ids.remove(&mask);
            self.ranked.retain(|&other| other != id);
            self.free.push(id);
        }
    }

    fn add(&mut self, (bits, extension): (Key, Extension)) -> MaskId {
        let id = self.free.pop().expect("masks past the limit are few");
        let extension_words =
            (extension.0.iter()).rfold(0, |set, &word| set << 1 | u32::from(word != 0));
        self.masks[usize::from(id)] = Mask {
            extension_words,
            ..Mask::new(bits)
        };
        self.extensions[usize::from(id)] = (extension_words != 0).then(|| Box::new(extension));
        self.ids.insert((bits, extension), id);
        self.ranked.push(id);
        id
    }

    /// Adds whole fields, because each addition makes the microflow cache start afresh.
    fn consult(&mut self, &mask: &Context) {
        let mut bits = Context::of(&self.consulted.bits, &self.consulted_extension);
        for &field in Field::ALL {
            if field.get(&(mask & !bits)) != 0 {
                field.put(&mut bits, u128::MAX, u128::MAX);
            }
        }
        bits |= mask;
        self.consulted = Mask::new(bits.resized());
        self.consulted_extension = bits.extension();
    }
}
