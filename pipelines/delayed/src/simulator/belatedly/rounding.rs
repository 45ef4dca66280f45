//! Makes a schedule of whole keys from a fractional flow.
//!
//! At each decision the key is *wanted* with the probability that the flow there is kept, so the
//! expected occupancy is the flow's. When the cache overflows, an unwanted key leaves. If all are
//! wanted, the one leaves that is most out of balance: the one of which the flow caches least.

use std::collections::BTreeSet;
use std::sync::Arc;

use ahash::AHashMap;

use super::network::Network;
use super::programme::Flow;
use crate::demand::Demand;
use crate::eviction::{Displaced, Eviction};
use crate::simulator::future::{Future, Number};
use crate::{Slot, Ticks};

/// Less flow than this is the solver's noise.
const MIN_FLOW: f64 = 1e-6;

/// The fractional solution, as a schedule looks it up.
pub struct Plan {
    future: Arc<Future>,
    /// By the step at which a key is in hand, and the request that next wants it.
    at_decision: AHashMap<(Ticks, Number), Flow>,
    /// By request: how much of it hits, and how much begins a lookup.
    at_request: Vec<Flow>,
}

impl Plan {
    pub fn new(future: Arc<Future>, network: &Network, flows: &[Flow]) -> Self {
        let mut at_request = vec![
            Flow {
                kept: 0.0,
                let_go: 0.0
            };
            future.requests.len()
        ];
        let mut at_decision = AHashMap::new();
        for (decision, &flow) in network.decisions.iter().zip(flows) {
            at_request[decision.request].kept += flow.kept;
            at_request[decision.request].let_go += flow.let_go;
            at_decision.insert((decision.stay.start, decision.request), flow);
        }
        Self {
            future,
            at_decision,
            at_request,
        }
    }

    /// An overflow can take a schedule to a decision that no flow passes. It then does what the flow
    /// does about the same request, and if that is a delayed hit in all of the flow, it keeps the key.
    fn chance_of_keeping(&self, step: Ticks, request: Number) -> f64 {
        let flows = self
            .at_decision
            .get(&(step, request))
            .into_iter()
            .chain([&self.at_request[request]]);
        let mut shares = flows.map(|flow| (flow.kept, flow.kept + flow.let_go));
        shares
            .find(|&(_, all)| all > MIN_FLOW)
            .map_or(1.0, |(kept, all)| kept / all)
    }
}

/// A cached key's claim to its place. The least leaves first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Claim {
    /// The flow may have a use for the miss itself, so the nearest request comes first.
    Unwanted {
        request: Number,
    },
    Finished,
    Wanted {
        millionths_cached: u32,
        nearness: std::cmp::Reverse<Number>,
    },
}

pub struct Rounding {
    plan: Arc<Plan>,
    capacity: usize,
    cached: BTreeSet<(Claim, Slot)>,
    claims: AHashMap<Slot, Claim>,
    random: fastrand::Rng,
}

impl Rounding {
    pub fn new(plan: Arc<Plan>, capacity: usize, seed: u64) -> Self {
        Self {
            plan,
            capacity,
            cached: BTreeSet::new(),
            claims: AHashMap::new(),
            random: fastrand::Rng::with_seed(seed),
        }
    }

    /// Draws the claim of a key that is in hand at `step`.
    fn draw(&mut self, step: Ticks, demand: &Demand) -> Claim {
        let Some(request) = self.plan.future.after(demand.last) else {
            return Claim::Finished;
        };
        if self.random.f64() >= self.plan.chance_of_keeping(step, request) {
            return Claim::Unwanted { request };
        }
        Claim::Wanted {
            millionths_cached: (self.plan.at_request[request].kept * 1e6).round() as u32,
            nearness: std::cmp::Reverse(request),
        }
    }

    fn set_claim(&mut self, slot: Slot, claim: Claim) {
        if let Some(earlier) = self.claims.insert(slot, claim) {
            self.cached.remove(&(earlier, slot));
        }
        self.cached.insert((claim, slot));
    }
}

impl Eviction for Rounding {
    fn touch(&mut self, slot: Slot, demand: &Demand) {
        let claim = self.draw(demand.last + 1, demand);
        self.set_claim(slot, claim);
    }

    fn admit(&mut self, slot: Slot, demands: &[Demand], now: Ticks) -> Displaced {
        let claim = self.draw(now, &demands[slot]);
        if self.cached.len() < self.capacity && matches!(claim, Claim::Unwanted { .. }) {
            return Displaced::of(Some(slot));
        }
        self.set_claim(slot, claim);
        let overflows = self.cached.len() > self.capacity;
        let victim = overflows
            .then(|| self.cached.pop_first())
            .flatten()
            .map(|(_, slot)| slot);
        if let Some(victim) = victim {
            self.claims.remove(&victim);
        }
        Displaced::of(victim)
    }
}
