//! SQUID: keeps the largest of a stream in fixed memory, at constant cost for each item.
//!
//! Keeping items in order costs a logarithm. Letting them pile up, and then giving up all that lie
//! below some quantile, costs a constant; and that quantile need not be exact, so a small sample
//! finds it. The idea is from Ben Basat, Einziger, Han and Tayh, *SQUID: Faster Analytics via
//! Sampled Quantile Estimation*.
//!
//! | Question | Fed on the packet path | Read and merged elsewhere |
//! |---|---|---|
//! | Which are the q largest values? | [`QMax`] | |
//! | Which keys weigh the most? | [`HeavyHitters`] | [`Summary`] |
//! | What did each key weigh, without bias? | [`Aggregator`] | [`Aggregates`] |
//! | The same, if several observers saw one item? | [`Sampler`] | [`Sample`] |
//! | Which entry of a cache should go? | [`Lrfu`] | [`Regulator`] |
//!
//! Nothing in the middle column allocates as it is fed. Each takes a seed, which must be secret
//! where a sender picks the keys.

mod aggregation;
mod avx2;
mod hitters;
mod holes;
mod lrfu;
mod priority;
mod qmax;
mod quantile;

pub use aggregation::{Aggregate, Aggregates, Aggregator};
pub use hitters::{HeavyHitters, Hitter, Summary};
pub use lrfu::{Lrfu, Regulator};
pub use priority::{Estimate, Item, Sample, Sampler};
pub use qmax::QMax;

/// A keyed hash that follows from the state of `rng`.
fn hasher(rng: &mut fastrand::Rng) -> ahash::RandomState {
    ahash::RandomState::with_seeds(rng.u64(..), rng.u64(..), rng.u64(..), rng.u64(..))
}
