//! A worker's [`RankQueue`](weir_surge::RankQueue) in a BBQ device at the other end of a cable.
//!
//! The host knows at every moment what the device holds and what is on its way there. So when the
//! device fails in any way, [`Bbq`] rebuilds the queue in software and answers the pops that were
//! under way from there. It moves the queue back once the device answers again.

#![forbid(unsafe_code)]

mod bbq;
mod counts;
mod deprecated;
mod fault;
pub mod metrics;
mod session;
mod shadow;
pub mod wire;

pub use bbq::{Bbq, BbqConfig, BbqTransport, Change};
#[allow(deprecated)]
pub use deprecated::*;
pub use fault::Fault;
