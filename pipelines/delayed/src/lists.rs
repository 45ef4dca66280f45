//! Queues of slots, from any of which a slot is taken out in constant time.
//!
//! The queues of one [`Lists`] share their links, so a slot is in at most one of them.

use crate::Slot;

const NONE: u32 = u32::MAX;

#[derive(Clone, Copy)]
struct Link {
    list: u32,
    older: u32,
    newer: u32,
}

#[derive(Clone, Copy)]
struct Ends {
    oldest: u32,
    newest: u32,
    len: usize,
}

pub struct Lists {
    links: Vec<Link>,
    ends: Vec<Ends>,
}

impl Lists {
    pub fn new(count: usize) -> Self {
        let empty = Ends {
            oldest: NONE,
            newest: NONE,
            len: 0,
        };
        Self {
            links: Vec::new(),
            ends: vec![empty; count],
        }
    }

    pub fn len(&self, list: usize) -> usize {
        self.ends[list].len
    }

    pub fn list_of(&self, slot: Slot) -> Option<usize> {
        let list = self.links.get(slot)?.list;
        (list != NONE).then_some(list as usize)
    }

    /// Makes `slot`, which is in no list, the newest of `list`.
    pub fn push(&mut self, list: usize, slot: Slot) {
        debug_assert_eq!(self.list_of(slot), None);
        if slot >= self.links.len() {
            let unlinked = Link {
                list: NONE,
                older: NONE,
                newer: NONE,
            };
            self.links.resize(slot + 1, unlinked);
        }
        let ends = &mut self.ends[list];
        self.links[slot] = Link {
            list: list as u32,
            older: ends.newest,
            newer: NONE,
        };
        match ends.newest {
            NONE => ends.oldest = slot as u32,
            newest => self.links[newest as usize].newer = slot as u32,
        }
        ends.newest = slot as u32;
        ends.len += 1;
    }

    /// Takes `slot` out, and tells which list it was in.
    pub fn remove(&mut self, slot: Slot) -> Option<usize> {
        let list = self.list_of(slot)?;
        let (Link { older, newer, .. }, ends) = (self.links[slot], &mut self.ends[list]);
        match older {
            NONE => ends.oldest = newer,
            _ => self.links[older as usize].newer = newer,
        }
        match newer {
            NONE => ends.newest = older,
            _ => self.links[newer as usize].older = older,
        }
        ends.len -= 1;
        self.links[slot].list = NONE;
        Some(list)
    }

    pub fn pop_oldest(&mut self, list: usize) -> Option<Slot> {
        let oldest = self.oldest_first(list).next()?;
        self.remove(oldest);
        Some(oldest)
    }

    pub fn oldest_first(&self, list: usize) -> impl Iterator<Item = Slot> {
        let slot = |link: u32| (link != NONE).then_some(link as Slot);
        std::iter::successors(slot(self.ends[list].oldest), move |&at| {
            slot(self.links[at].newer)
        })
    }
}
