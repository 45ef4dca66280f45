//! The connections that helpers have seen negotiated, and that have not begun yet.
//!
//! A master has at most one. When there are too many the oldest goes, so a flood has to displace
//! them all within a round trip to do any harm.

use std::collections::VecDeque;

use ahash::AHashMap;

use crate::tuple::End;
use crate::{Handle, Tuple};

const LIMIT: usize = 16_384;
const SECONDS: u32 = 300;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Expectation {
    pub master: Handle,
    /// What the first packet is translated to. Its source port is the packet's own.
    pub leaving: Tuple,
}

#[derive(Debug, Default)]
pub(crate) struct Expectations {
    /// By how the first packet arrives, without its source port. Each has its serial number.
    by_tuple: AHashMap<Tuple, (Expectation, u64)>,
    by_master: AHashMap<Handle, Tuple>,
    /// The key and the time of the latest ones, including those that have gone.
    order: VecDeque<(Tuple, u32)>,
    pub made: u64,
}

fn key(arriving: &Tuple) -> Tuple {
    arriving.with_port(End::Src, 0)
}

impl Expectations {
    pub fn len(&self) -> usize {
        self.by_tuple.len()
    }

    pub fn get(&self, arriving: &Tuple) -> Option<Expectation> {
        self.by_tuple.get(&key(arriving)).map(|(it, _)| *it)
    }

    /// The tuple by which a master's expected connection arrives.
    pub fn of_master(&self, master: Handle) -> Option<Tuple> {
        self.by_master.get(&master).copied()
    }

    pub fn insert(&mut self, arriving: &Tuple, expectation: Expectation, now: u32) {
        self.cancel(expectation.master);
        self.remove(arriving);
        if self.order.len() == LIMIT {
            self.remove_oldest();
        }
        let key = key(arriving);
        self.by_tuple.insert(key, (expectation, self.made));
        self.by_master.insert(expectation.master, key);
        self.order.push_back((key, now));
        self.made += 1;
    }

    pub fn remove(&mut self, arriving: &Tuple) {
        if let Some((expectation, _)) = self.by_tuple.remove(&key(arriving)) {
            self.by_master.remove(&expectation.master);
        }
    }

    pub fn cancel(&mut self, master: Handle) {
        if let Some(key) = self.by_master.remove(&master) {
            self.by_tuple.remove(&key);
        }
    }

    /// Removes up to `most` of those that are too old.
    pub fn expire(&mut self, most: u32, now: u32) {
        for _ in 0..most {
            match self.order.front() {
                Some(&(_, made)) if now.abs_diff(made) > SECONDS => self.remove_oldest(),
                _ => break,
            }
        }
    }

    fn remove_oldest(&mut self) {
        let oldest = self.made - self.order.len() as u64;
        if let Some((key, _)) = self.order.pop_front()
            && self
                .by_tuple
                .get(&key)
                .is_some_and(|&(_, serial)| serial == oldest)
        {
            self.remove(&key);
        }
    }
}
