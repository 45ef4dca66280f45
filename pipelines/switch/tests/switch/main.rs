//! The switch through its public interface.

mod bench;
mod bfd;
mod bridges;
mod caching;
mod equivalence;
mod eviction;
mod forwarding;
mod headers;
mod learn;
mod live;
mod meters;
mod mirrors;
mod model;
mod packet;
mod passes;
mod ports;
mod revalidation;
mod shims;
mod syntax;
mod table_changes;
mod traces;
mod tunnels;

/// Property tests draw the same cases on every run.
fn seeded(cases: u32) -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        cases,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}
