//! What the offline algorithms know: for each request, what follows it.

use super::trace::Trace;
use crate::Ticks;

/// Requests are numbered in the order of the trace.
pub type Number = usize;

#[derive(Clone, Copy, Default)]
pub struct FutureRequest {
    pub step: Ticks,
    /// Whether no request for its key comes before it.
    pub first: bool,
    /// The next request for its key.
    pub next: Option<Number>,
    /// If it misses: what it and its delayed hits wait in all.
    pub aggregate_delay: Ticks,
    /// If it misses: the first request for its key that the lookup does not hold up.
    pub after_lookup: Option<Number>,
}

pub struct Future {
    pub z: Ticks,
    pub requests: Vec<FutureRequest>,
}

impl Future {
    pub fn new(trace: &Trace, z: Ticks) -> Self {
        let mut requests: Vec<_> = (trace.requests().iter())
            .map(|request| FutureRequest {
                step: request.step,
                ..FutureRequest::default()
            })
            .collect();
        let (mut latest, mut firsts) = (vec![None::<Number>; trace.keys()], Vec::new());
        for (number, request) in trace.requests().iter().enumerate() {
            match latest[request.key as usize].replace(number) {
                Some(before) => requests[before].next = Some(number),
                None => firsts.push(number),
            }
        }
        for first in firsts {
            requests[first].first = true;
            price_misses(&mut requests, first, z);
        }
        Self { z, requests }
    }

    /// The next request for the key that was requested at `step`.
    pub fn after(&self, step: Ticks) -> Option<Number> {
        self.requests[self.number_at(step)].next
    }

    pub fn number_at(&self, step: Ticks) -> Number {
        self.requests.partition_point(|request| request.step < step)
    }
}

/// Slides a window of `z` steps along the requests for one key.
fn price_misses(requests: &mut [FutureRequest], first: Number, z: Ticks) {
    let (mut miss, mut beyond) = (Some(first), Some(first));
    let (mut inside, mut sum_of_steps) = (0, 0);
    while let Some(number) = miss {
        let ready = requests[number].step + z;
        while let Some(held) = beyond
            .map(|at| requests[at])
            .filter(|held| held.step < ready)
        {
            inside += 1;
            sum_of_steps += u128::from(held.step);
            beyond = held.next;
        }
        let request = &mut requests[number];
        request.aggregate_delay = (inside * u128::from(ready) - sum_of_steps) as Ticks;
        request.after_lookup = beyond;
        inside -= 1;
        sum_of_steps -= u128::from(request.step);
        miss = request.next;
    }
}
