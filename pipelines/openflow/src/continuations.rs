//! The paused pipelines that controllers may resume.
//!
//! A controller is given only an id, so it cannot make up a pipeline. Packets that pause in the same
//! place share one. The id is a keyed hash, so none of an earlier run is taken for one of this run.
//! When there are too many, the half that was last used longer ago is forgotten.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};

use weir_switch::Continuation;

/// For each half, by [`Continuation::size`].
const MAX_SIZE: usize = 1 << 18;

#[derive(Debug, Default)]
pub(crate) struct Continuations {
    keys: RandomState,
    recent: HashMap<u64, Continuation>,
    recent_size: usize,
    older: HashMap<u64, Continuation>,
}

impl Continuations {
    pub fn remember(&mut self, continuation: &Continuation) -> u64 {
        let id = self.keys.hash_one(continuation);
        if !self.recent.contains_key(&id) {
            if self.recent_size >= MAX_SIZE {
                (self.older, self.recent_size) = (std::mem::take(&mut self.recent), 0);
            }
            self.recent.insert(id, continuation.clone());
            self.recent_size += continuation.size();
        }
        id
    }

    pub fn get(&self, id: u64) -> Option<&Continuation> {
        self.recent.get(&id).or_else(|| self.older.get(&id))
    }
}
