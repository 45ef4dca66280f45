//! The metrics of a cache of lookups.

use weir_measure::{Metric, Stats};

use crate::Failure;

/// By `result`, among other labels.
pub static REQUESTS: Metric = Metric::counter(
    "weir_dns_requests_total",
    "Times that an address was sought in a cache of DNS answers, by what was found.",
);
static LOOKUPS: Metric = Metric::counter(
    "weir_dns_lookups_total",
    "Lookups that have ended, by their result.",
);
static ENTRIES: Metric = Metric::gauge("weir_dns_cache_entries", "Addresses with a cached answer.");

#[derive(Default)]
pub struct Counts {
    pub hits: u64,
    pub delayed_hits: u64,
    pub misses: u64,
    /// Misses for which no lookup could be had.
    pub limited: u64,
    found: u64,
    not_found: u64,
    timeouts: u64,
    server_errors: u64,
    list_errors: u64,
}

impl Counts {
    pub fn note_ending<T>(&mut self, found: &Result<Option<T>, Failure>) {
        *match found {
            Ok(Some(_)) => &mut self.found,
            Ok(None) => &mut self.not_found,
            Err(Failure::Timeout) => &mut self.timeouts,
            Err(Failure::Server) => &mut self.server_errors,
            Err(Failure::List) => &mut self.list_errors,
        } += 1;
    }

    pub fn report(&self, kind: &'static str, entries: usize, stats: &mut Stats) {
        for (metric, result, count) in [
            (&REQUESTS, "hit", self.hits),
            (&REQUESTS, "delayed_hit", self.delayed_hits),
            (&REQUESTS, "miss", self.misses),
            (&REQUESTS, "limited", self.limited),
            (&LOOKUPS, "found", self.found),
            (&LOOKUPS, "not_found", self.not_found),
            (&LOOKUPS, "timeout", self.timeouts),
            (&LOOKUPS, "server_error", self.server_errors),
            (&LOOKUPS, "list_error", self.list_errors),
        ] {
            stats.add(metric, &[("kind", kind), ("result", result)], count);
        }
        stats.add(&ENTRIES, &[("kind", kind)], entries as u64);
    }
}
