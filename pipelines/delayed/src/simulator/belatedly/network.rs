//! The flow network, pruned and merged.
//!
//! In full it has a node for every key at every step. But to keep a key for only part of the way to
//! its next request gains nothing, so the one real *decision* is at the moment that the key is in
//! hand, after a hit or a lookup: keep it until that request, or let it go. The nodes of the backing
//! store are folded into the edges that let go, since a miss has only one way on. What is left is at
//! most two decisions for each request, and only those that some schedule can reach are built.

use std::ops::Range;

use crate::Ticks;
use crate::simulator::future::{Future, Number};

pub struct Decision {
    /// The request that hits if the key is kept, and otherwise misses.
    pub request: Number,
    /// The steps for which keeping it takes a place in the cache.
    pub stay: Range<Ticks>,
    /// What letting it go costs.
    pub miss_cost: Ticks,
    /// Whether the key's one unit of flow starts here, after its first lookup.
    pub is_source: bool,
    /// The decisions that the two choices lead to, unless the key is never needed again.
    pub if_kept: Option<usize>,
    pub if_let_go: Option<usize>,
}

#[derive(Default)]
pub struct Network {
    pub decisions: Vec<Decision>,
    /// The cost of every key's first request, which no schedule avoids.
    pub compulsory_cost: Ticks,
}

struct Builder<'a> {
    future: &'a Future,
    network: Network,
    /// The decisions about each request that has not been taken yet.
    about: ahash::AHashMap<Number, Vec<usize>>,
}

impl Network {
    /// Fails with the number of requests that had been taken when `limit` was passed.
    pub fn new(future: &Future, limit: usize) -> Result<Self, usize> {
        let mut builder = Builder {
            future,
            network: Self::default(),
            about: ahash::AHashMap::new(),
        };
        for number in 0..future.requests.len() {
            builder.take(number);
            if builder.network.decisions.len() > limit {
                return Err(number);
            }
        }
        Ok(builder.network)
    }
}

impl Builder<'_> {
    /// Leads the decisions about a request on to those that follow its hit and its miss.
    fn take(&mut self, number: Number) {
        let request = self.future.requests[number];
        let ready = request.step + self.future.z;
        if request.first {
            self.network.compulsory_cost += request.aggregate_delay;
            if let Some(source) = self.decision(ready, request.after_lookup) {
                self.network.decisions[source].is_source = true;
            }
        }
        for earlier in self.about.remove(&number).unwrap_or_default() {
            self.network.decisions[earlier].if_kept = self.decision(request.step + 1, request.next);
            self.network.decisions[earlier].if_let_go = self.decision(ready, request.after_lookup);
        }
    }

    /// The decision on a key that is in hand at `step`, and is next wanted by `request`.
    fn decision(&mut self, step: Ticks, request: Option<Number>) -> Option<usize> {
        let (request, decisions) = (request?, &mut self.network.decisions);
        let siblings = self.about.entry(request).or_default();
        // Siblings are made in the order of their steps, but for the one that follows a hit.
        let mut latest = siblings.iter().rev().take(2);
        if let Some(&same) = latest.find(|&&sibling| decisions[sibling].stay.start == step) {
            return Some(same);
        }
        let wanted = &self.future.requests[request];
        siblings.push(decisions.len());
        decisions.push(Decision {
            request,
            stay: step..wanted.step + 1,
            miss_cost: wanted.aggregate_delay,
            is_source: false,
            if_kept: None,
            if_let_go: None,
        });
        Some(decisions.len() - 1)
    }
}
