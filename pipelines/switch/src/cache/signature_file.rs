//! A bit-sliced signature file: finds the slots whose signatures answer a query, without reading them all.
//!
//! Each bit of a signature has a slice, which is the set of the slots that have that bit. A query
//! intersects slices a block of slots at a time, the most selective first, and leaves a block once nothing is
//! left of it. If one slice alone rules out every slot, no block is read.
//!
//! A slot that has been found is left out of later queries until it is [watched](SignatureFile::watch) again.
//! So a run of like edits pays once for a megaflow that no frame uses meanwhile.

use std::array;

use safe_arch::prefetch_t0;

use super::pages::Pages;
use super::signature::{Query, SIGNATURE_WORDS, Signature};
use crate::bits::members;

const SLICES: usize = 64 * SIGNATURE_WORDS;
/// A block's part of a slice is two cache lines, which the processor loads together.
const BLOCK_WORDS: usize = 16;
const BLOCK_SLOTS: usize = 64 * BLOCK_WORDS;
/// Each slice halves a block, so about this many empty it. They are loaded a block ahead.
const PREFETCHED_SLICES: usize = BLOCK_SLOTS.ilog2() as usize + 2;

#[derive(Debug)]
pub(super) struct SignatureFile {
    /// By block, and then by slice.
    slices: Pages<[u64; BLOCK_WORDS]>,
    /// The size of each slice.
    sizes: Vec<u32>,
    /// The slots that are in the file, up to the last block that has had one.
    filed: Vec<[u64; BLOCK_WORDS]>,
    /// Those of them that a query can find.
    watched: Vec<[u64; BLOCK_WORDS]>,
    count: u32,
    /// Storage for a query's slices: how many slots each leaves, its number, and whether it is excluded.
    terms: Vec<(u32, u16, bool)>,
}

fn bits_of(signature: &Signature) -> impl Iterator<Item = usize> {
    (signature.0.iter().enumerate())
        .flat_map(|(word, &bits)| members(bits).map(move |bit| 64 * word + bit))
}

/// A slot's block, its word there, and its bit in that.
fn place_of(slot: usize) -> (usize, usize, u64) {
    (
        slot / BLOCK_SLOTS,
        slot / 64 % BLOCK_WORDS,
        1 << (slot % 64),
    )
}

impl SignatureFile {
    pub fn new(slots: usize) -> Self {
        let blocks = slots.div_ceil(BLOCK_SLOTS);
        Self {
            slices: Pages::zeroed(blocks * SLICES),
            sizes: vec![0; SLICES],
            filed: Vec::with_capacity(blocks),
            watched: Vec::with_capacity(blocks),
            count: 0,
            terms: Vec::with_capacity(2 * SLICES),
        }
    }

    pub fn contains(&self, slot: usize) -> bool {
        let (block, word, bit) = place_of(slot);
        (self.filed.get(block)).is_some_and(|filed| filed[word] & bit != 0)
    }

    /// Gives a slot the signature `new` in place of `old`. Without one it is not in the file.
    /// Only the slices in which the two differ are written, since each is a cache miss.
    pub fn replace(&mut self, slot: usize, old: Option<Signature>, new: Option<Signature>) {
        if old.is_none() && new.is_none() {
            return;
        }
        let (block, word, bit) = place_of(slot);
        for set in [&mut self.filed, &mut self.watched] {
            set.resize(set.len().max(block + 1), [0; BLOCK_WORDS]);
            set[block][word] = set[block][word] & !bit | new.map_or(0, |_| bit);
        }
        self.count = self.count + u32::from(new.is_some()) - u32::from(old.is_some());
        let [old, new] = [old, new].map(|it| it.unwrap_or(Signature::ZERO));
        let slices = &mut self.slices[block * SLICES..][..SLICES];
        for (changed, change) in [(old & !new, -1), (new & !old, 1)] {
            for slice in bits_of(&changed) {
                slices[slice][word] ^= bit;
                self.sizes[slice] = self.sizes[slice].wrapping_add_signed(change);
            }
        }
    }

    /// Lets queries find a slot that is in the file.
    pub fn watch(&mut self, slot: usize) {
        let (block, word, bit) = place_of(slot);
        self.watched[block][word] |= bit;
    }

    /// Calls `found` with each watched slot that answers, and stops watching it.
    pub fn select(&mut self, query: &Query, mut found: impl FnMut(usize)) {
        self.terms.clear();
        for (bits, is_excluded) in [(&query.required, false), (&query.excluded, true)] {
            for slice in bits_of(bits) {
                let size = self.sizes[slice];
                match if is_excluded { self.count - size } else { size } {
                    0 => return,
                    all if all == self.count => {}
                    left => self.terms.push((left, slice as u16, is_excluded)),
                }
            }
        }
        self.terms.sort_unstable();
        let blocks = self.watched.iter_mut().zip(self.slices.chunks(SLICES));
        for (block, (watched, slices)) in blocks.enumerate() {
            for &(_, slice, _) in self.terms.iter().take(PREFETCHED_SLICES) {
                if let Some(next) = self.slices.get((block + 1) * SLICES + usize::from(slice)) {
                    next.iter().step_by(BLOCK_WORDS / 2).for_each(prefetch_t0);
                }
            }
            let mut left = *watched;
            for &(_, slice, is_excluded) in &self.terms {
                if left.iter().fold(0, |any, word| any | word) == 0 {
                    break;
                }
                let slice = &slices[usize::from(slice)];
                let inversion = if is_excluded { !0 } else { 0 };
                left = array::from_fn(|word| left[word] & (slice[word] ^ inversion));
            }
            for (word, slots) in left.into_iter().enumerate() {
                watched[word] &= !slots;
                members(slots).for_each(|bit| found(block * BLOCK_SLOTS + 64 * word + bit));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use super::*;

    /// Spreads eight bits over a signature.
    fn spread(bits: u8) -> Signature {
        let mut signature = Signature::ZERO;
        members(bits.into()).for_each(|bit| signature.0[5 * bit] = 1 << (9 * bit));
        signature
    }

    proptest! {
        #![proptest_config(crate::seeded(32))]

        #[test]
        fn it_equals_a_scan_of_the_signatures(
            steps in prop::collection::vec((0..40usize, any::<[u8; 4]>()), 0..100),
        ) {
            let (mut file, mut model) = (SignatureFile::new(4000), BTreeMap::new());
            for (slot, [new, chosen, sparse, wanted]) in steps {
                let slot = 97 * slot;
                let (old, new) = (model.remove(&slot), Some(new).filter(|bits| bits % 5 > 0));
                model.extend(new.map(|bits| (slot, bits)));
                file.replace(slot, old.map(spread), new.map(spread));
                let (asked, mut found) = (chosen & sparse, Vec::new());
                let (required, excluded) = (spread(asked & wanted), spread(asked & !wanted));
                let query = Query { required, excluded };
                (0..2).for_each(|_| file.select(&query, |slot| found.push(slot)));
                found.iter().for_each(|&slot| file.watch(slot));
                let expected = model.iter().filter(|&(_, bits)| (bits ^ wanted) & asked == 0);
                prop_assert_eq!(found, Vec::from_iter(expected.map(|(&slot, _)| slot)));
            }
        }
    }
}
