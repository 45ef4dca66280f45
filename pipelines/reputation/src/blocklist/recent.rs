//! Remembers the connections that were seen lately, in a table of fixed size.
//!
//! A keyed hash gives each connection a set of a few places, in which it replaces the stalest. So a
//! flood can make the table forget, and cannot make it grow or mistake one connection for another.

use std::time::Duration;

use weir_measure::Timestamp;
use weir_packet::FlowKey;

const SETS: usize = 1 << 11;
const WAYS: usize = 8;

pub struct Recent {
    /// The hash of a connection, and until when it is remembered.
    sets: Vec<[(u64, Timestamp); WAYS]>,
    hasher: ahash::RandomState,
    memory: Duration,
}

impl Recent {
    /// A connection is remembered for `memory` after it is noted.
    pub fn new(memory: Duration) -> Self {
        Self {
            sets: vec![Default::default(); SETS],
            hasher: ahash::RandomState::new(),
            memory,
        }
    }

    pub fn note(&mut self, flow: &FlowKey, now: Timestamp) {
        self.note_in(0, flow, now);
    }

    /// The same for one that only its `scope` tells from others.
    pub fn note_in(&mut self, scope: u64, flow: &FlowKey, now: Timestamp) {
        let hash = self.hash(scope, flow);
        let places = self.sets[hash as usize % SETS].iter_mut();
        if let Some(place) = places.min_by_key(|(known, until)| (*known != hash, *until)) {
            *place = (hash, now + self.memory);
        }
    }

    pub fn has(&self, flow: &FlowKey, now: Timestamp) -> bool {
        self.has_in(0, flow, now)
    }

    pub fn has_in(&self, scope: u64, flow: &FlowKey, now: Timestamp) -> bool {
        let hash = self.hash(scope, flow);
        self.sets[hash as usize % SETS]
            .iter()
            .any(|&(known, until)| known == hash && now < until)
    }

    fn hash(&self, scope: u64, flow: &FlowKey) -> u64 {
        self.hasher.hash_one((scope, flow.both_ways()))
    }
}
