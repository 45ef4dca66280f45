//! The states in which the tables have frozen packets, each under a recirculation id.
//!
//! Some actions have a result that only the packet itself can tell, such as `ct`. The upcall then stops,
//! and ends the program with a recirculation. The frame is classified again, with the id in its key, and an
//! upcall for that key goes on from the frozen state.
//!
//! All workers share the ids, so a frame can have its next pass on another. Only upcalls take the lock. A
//! state stays while a megaflow leads to it or from it, so the caches' limits bound their number.

use std::collections::VecDeque;
use std::sync::Arc;

use ahash::AHashMap;
use parking_lot::Mutex;

use crate::bits::Key;
use crate::entry::Entry;
use crate::remainder::Remainder;
use crate::{Action, BridgeId, OfPort, Pattern};

/// Below this many, no state is forgotten. That gives a frame time to get to one that no megaflow has.
const ALWAYS_KEPT: usize = 4096;
const MAX_STATES: usize = 1 << 22;
/// How many are looked at for each new one. Each must be found unused twice.
const SWEPT: usize = 4;

/// Names a [`Frozen`] state in a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct RecirculationId(pub u32);

impl RecirculationId {
    /// In a key's place for the port, ids have the values from here up to the last OpenFlow number.
    const FIRST_PORT: u32 = 0x8000;
    const COUNT: u32 = (OfPort::MAX.0 as u32 + 1 - Self::FIRST_PORT) << u8::BITS;
    /// The bits of a key that hold one.
    pub const MASK: Key = crate::bits::Bits([0xffff << 48, 0, 0, 0, 0xff, 0, 0, 0]);

    #[inline(always)]
    pub fn put(self, key: &mut Key) {
        key.0[0] = key.0[0] << 16 >> 16 | u64::from(Self::FIRST_PORT + (self.0 >> u8::BITS)) << 48;
        key.0[4] |= u64::from(self.0 as u8);
    }

    /// That of a key, unless it is of a first pass.
    #[inline]
    pub fn of(key: &Key) -> Option<Self> {
        let high = ((key.0[0] >> 48) as u32).checked_sub(Self::FIRST_PORT)?;
        Some(Self(high << u8::BITS | u32::from(key.0[4] as u8))).filter(|id| id.0 < Self::COUNT)
    }
}

/// All that the tables know of a packet and its frame does not tell.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Frozen {
    /// Where it is. What is left of a program needs none.
    pub bridge: Option<BridgeId>,
    /// Whether it is only now coming into that bridge.
    pub is_arriving: bool,
    /// Its input port, its registers and the like, and the bits of its tunnel that actions have set.
    pub fields: Pattern,
    /// Whether the frame's metadata has the tracker's words.
    pub is_tracked: bool,
    /// Whether it has a tunnel's.
    pub is_tunnelled: bool,
    /// It is weir's own frame around one that has had its turn to be inspected.
    pub is_encapsulated: bool,
    /// What is still to run, from the innermost list outwards.
    pub rest: Vec<ActionList>,
    pub action_set: Vec<Action>,
    /// That of `push` and `pop`, from the bottom.
    pub stack: Vec<u128>,
    /// In place of all that: the end of a program, before which the frame is inspected or waits for a fragment.
    pub remainder: Option<Remainder>,
}

impl From<Remainder> for Frozen {
    fn from(remainder: Remainder) -> Self {
        Self {
            remainder: Some(remainder),
            ..Self::default()
        }
    }
}

/// The end of a flow's or a bucket's actions.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct ActionList {
    pub table: u8,
    pub cookie: u64,
    pub actions: Vec<Action>,
}

/// A frozen state with its id, which stays its own for as long as this is held.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Recirculation {
    pub id: RecirculationId,
    pub state: Arc<Frozen>,
}

#[derive(Debug, Default)]
pub(crate) struct Recirculations(Mutex<States>);

#[derive(Debug, Default)]
struct States {
    ids: AHashMap<Arc<Frozen>, RecirculationId>,
    /// Each with whether the sweep found it unused when it last came by.
    by_id: AHashMap<RecirculationId, (Arc<Frozen>, bool)>,
    sweep: VecDeque<RecirculationId>,
    next: u32,
}

impl Recirculations {
    /// Equal states get one id. It fails only if there are too many.
    pub fn intern(&self, state: Frozen) -> Option<Recirculation> {
        let mut states = self.0.lock();
        match states.ids.get(&state) {
            Some(&id) => states.get(id),
            None => states.insert(Arc::new(state)),
        }
    }

    pub fn get(&self, id: RecirculationId) -> Option<Recirculation> {
        self.0.lock().get(id)
    }
}

impl States {
    fn get(&mut self, id: RecirculationId) -> Option<Recirculation> {
        let (state, is_unused) = self.by_id.get_mut(&id)?;
        *is_unused = false;
        let state = state.clone();
        Some(Recirculation { id, state })
    }

    fn insert(&mut self, state: Arc<Frozen>) -> Option<Recirculation> {
        if self.by_id.len() >= ALWAYS_KEPT {
            (0..SWEPT).for_each(|_| self.sweep_one());
        }
        if self.by_id.len() == MAX_STATES {
            return None;
        }
        // In turn, so that an id is long forgotten when it comes again.
        let id = loop {
            self.next = ((self.next + 1) % RecirculationId::COUNT).max(Entry::IDS);
            if !self.by_id.contains_key(&RecirculationId(self.next)) {
                break RecirculationId(self.next);
            }
        };
        self.ids.insert(state.clone(), id);
        self.by_id.insert(id, (state.clone(), false));
        self.sweep.push_back(id);
        Some(Recirculation { id, state })
    }

    fn sweep_one(&mut self) {
        /// Those of the two maps.
        const OWN_REFERENCES: usize = 2;
        let Some(id) = self.sweep.pop_front() else {
            return;
        };
        let Some((state, was_unused)) = self.by_id.get_mut(&id) else {
            return;
        };
        let is_unused = Arc::strong_count(state) == OWN_REFERENCES;
        if std::mem::replace(was_unused, is_unused) && is_unused {
            self.ids.remove(state);
            self.by_id.remove(&id);
        } else {
            self.sweep.push_back(id);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Field;

    fn state(number: u32) -> Frozen {
        let mut state = Frozen::default();
        state.fields.set(Field::Reg0, number.into(), u128::MAX);
        state
    }

    #[test]
    fn a_state_keeps_its_id_while_it_is_held_and_the_others_go() {
        let states = Recirculations::default();
        let held = states.intern(state(0)).unwrap();
        let dropped = states.intern(state(1)).unwrap().id;
        for number in 2..10 * ALWAYS_KEPT as u32 {
            assert_ne!(states.intern(state(number)).unwrap().id, held.id);
            assert!(states.0.lock().by_id.len() < 2 * ALWAYS_KEPT);
        }
        assert_eq!(states.intern(state(0)), Some(held));
        assert_eq!(states.get(dropped), None);
    }

    #[test]
    fn every_id_fits_a_key_and_no_port_looks_like_one() {
        for id in [0, 1, 255, 256, RecirculationId::COUNT - 1].map(RecirculationId) {
            let mut key = !RecirculationId::MASK;
            id.put(&mut key);
            assert_eq!(RecirculationId::of(&key), Some(id));
            assert!(key.contains(&!RecirculationId::MASK));
        }
        for port in [0, 1, 0x7fff, 0xff00, OfPort::CONTROLLER.0] {
            let mut key = Key::ZERO;
            key.0[0] = u64::from(port) << 48;
            assert_eq!(RecirculationId::of(&key), None);
        }
    }
}
