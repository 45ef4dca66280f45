//! Asks the DNS about addresses: whether a blocklist has them, and what their names are.
//!
//! A [`Blocklist`] judges a worker's packets by their remote addresses, and [`Names`] holds alerts
//! until their addresses have names. Neither touches a socket. Each keeps a cache of its own that
//! coalesces requests, and sends its misses along a [`Channel`] to the one [`Resolver`] thread.
//!
//! A sender chooses the addresses, so everything that it can make grow has a limit: the cache, the
//! lookups under way and their rate, the packets that wait, and the alerts.

#![forbid(unsafe_code)]

mod address;
mod blocklist;
mod channel;
mod counts;
mod deprecated;
mod home_net;
mod listing;
mod lookups;
pub mod metrics;
mod names;
mod resolver;
mod token_bucket;
mod zone;

pub use address::Address;
pub use blocklist::{
    Blocklist, BlocklistConfig, BlocklistHit, BlocklistVerdict, MAX_HELD_BUFFERS, OnFailure, Terms,
};
pub use channel::{Channel, Failure, Reply, Responder};
#[allow(deprecated)]
pub use deprecated::*;
pub use home_net::HomeNet;
pub use listing::Listing;
pub use lookups::Limits;
pub use names::{HostName, Names};
pub use resolver::Resolver;
pub use zone::{BadZone, Zone};
