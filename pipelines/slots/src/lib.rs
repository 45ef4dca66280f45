//! Linked lists of the numbered slots of a table, in order of arrival.
//!
//! Any number of [`List`]s share one array of [`Links`], so a list owns no memory, and a slot is in
//! at most one of them. The caller remembers which. Each list is a ring, whose newest slot is the
//! one before its oldest, so its head is four bytes. Every operation takes constant time.

#![forbid(unsafe_code)]

use std::iter;

const NONE: u32 = u32::MAX;
const BEFORE: usize = 0;
const AFTER: usize = 1;

/// The head of one list.
#[derive(Clone, Copy, Debug)]
pub struct List {
    oldest: u32,
}

impl List {
    /// A list of no slots.
    pub const EMPTY: Self = Self { oldest: NONE };

    /// Whether it has no slot.
    #[inline]
    pub fn is_empty(self) -> bool {
        self.oldest == NONE
    }

    /// The slot that has been in it longest.
    #[inline]
    pub fn oldest(self) -> Option<u32> {
        (!self.is_empty()).then_some(self.oldest)
    }
}

/// The neighbours of each slot.
#[derive(Debug)]
pub struct Links(Vec<[u32; 2]>);

impl Links {
    /// Links for the slots below `slots`, which is less than `u32::MAX`.
    pub fn new(slots: usize) -> Self {
        // An array of zeros, unlike a struct, gets pages that are only touched as they are used.
        Self(vec![[0; 2]; slots])
    }

    /// Makes `slot`, which is in no list, the newest of `list`.
    #[inline]
    pub fn push(&mut self, list: &mut List, slot: u32) {
        let links = &mut self.0[..];
        let (mut before, mut after) = (slot, slot);
        match links.get_mut(list.oldest as usize) {
            None => list.oldest = slot,
            Some(oldest) => {
                (before, after) = (std::mem::replace(&mut oldest[BEFORE], slot), list.oldest);
                links[before as usize][AFTER] = slot;
            }
        }
        links[slot as usize] = [before, after];
    }

    /// Takes `slot` out of `list`, which it is in.
    #[inline]
    pub fn remove(&mut self, list: &mut List, slot: u32) {
        let links = &mut self.0[..];
        let [before, after] = links[slot as usize];
        if after == slot {
            *list = List::EMPTY;
            return;
        }
        links[before as usize][AFTER] = after;
        links[after as usize][BEFORE] = before;
        if list.oldest == slot {
            list.oldest = after;
        }
    }

    /// The slot that joined `list` last.
    #[inline]
    pub fn newest(&self, list: List) -> Option<u32> {
        Some(self.0.get(list.oldest as usize)?[BEFORE])
    }

    /// The slots of `list`, oldest first.
    pub fn iter(&self, list: List) -> impl Iterator<Item = u32> + Clone {
        iter::successors(list.oldest(), move |&slot| {
            Some(self.0[slot as usize][AFTER]).filter(|&next| next != list.oldest)
        })
    }
}

/// Numbered lists with their own links, which know their lengths.
#[derive(Debug)]
pub struct Lists {
    links: Links,
    heads: Box<[(List, u32)]>,
}

impl Lists {
    /// So many empty lists, with links for so many slots.
    pub fn new(lists: usize, slots: usize) -> Self {
        Self {
            links: Links::new(slots),
            heads: vec![(List::EMPTY, 0); lists].into(),
        }
    }

    /// The same with no links yet, and room to [`grow`](Self::grow) to so many. A large table that is
    /// hardly used then costs nothing to make, whereas zeroing memory that is reused takes time.
    pub fn with_capacity(lists: usize, slots: usize) -> Self {
        Self {
            links: Links(Vec::with_capacity(slots)),
            ..Self::new(lists, 0)
        }
    }

    /// Adds links for the slots below `slots`, if it lacks any.
    #[inline]
    pub fn grow(&mut self, slots: usize) {
        if self.links.0.len() < slots {
            self.links.0.resize(slots, [0; 2]);
        }
    }

    /// How many slots `list` has.
    #[inline]
    pub fn len(&self, list: usize) -> usize {
        self.heads[list].1 as usize
    }

    /// The slot that has been in `list` longest.
    #[inline]
    pub fn oldest(&self, list: usize) -> Option<u32> {
        self.heads[list].0.oldest()
    }

    /// Makes `slot`, which is in no list, the newest of `list`.
    #[inline]
    pub fn push(&mut self, list: usize, slot: u32) {
        let (head, len) = &mut self.heads[list];
        self.links.push(head, slot);
        *len += 1;
    }

    /// Takes `slot` out of `list`, which it is in.
    #[inline]
    pub fn remove(&mut self, list: usize, slot: u32) {
        let (head, len) = &mut self.heads[list];
        self.links.remove(head, slot);
        *len -= 1;
    }

    /// The slots of `list`, oldest first.
    pub fn iter(&self, list: usize) -> impl Iterator<Item = u32> {
        self.links.iter(self.heads[list].0)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        /// Each step takes a slot out of its list, or puts it in one if it is in none.
        #[test]
        fn lists_equal_vectors(steps in prop::collection::vec((0..3usize, 0..12u32), 0..200)) {
            let (mut lists, mut model) = (Lists::new(3, 4), [const { Vec::new() }; 3]);
            for (list, slot) in steps {
                if let Some(list) = model.iter().position(|slots| slots.contains(&slot)) {
                    lists.remove(list, slot);
                    model[list].retain(|&other| other != slot);
                } else {
                    lists.grow(slot as usize + 1);
                    lists.push(list, slot);
                    model[list].push(slot);
                }
                for (list, slots) in model.iter().enumerate() {
                    prop_assert_eq!(&Vec::from_iter(lists.iter(list)), slots);
                    prop_assert_eq!(lists.len(list), slots.len());
                    prop_assert_eq!(lists.oldest(list), slots.first().copied());
                    prop_assert_eq!(lists.links.newest(lists.heads[list].0), slots.last().copied());
                }
            }
        }
    }
}
