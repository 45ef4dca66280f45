//! Asks the DNS about addresses: whether a block list has them, and what their names are.
//!
//! A [`Screen`] rules on a worker's packets by their remote addresses, and [`Names`] holds alerts
//! until their addresses have names. Neither touches a socket. Each keeps a cache of its own that
//! coalesces requests, and sends its misses along a [`Line`] to the one [`Resolver`] thread.
//!
//! A sender chooses the addresses, so everything that it can make grow has a limit: the cache, the
//! lookups under way and their rate, the packets that wait, and the alerts.

#![forbid(unsafe_code)]

mod address;
mod budget;
mod counts;
mod home;
mod line;
mod lookups;
mod names;
mod resolver;
mod screen;
mod zone;

pub use address::Address;
pub use home::Home;
pub use line::{Exchange, Failure, Line, Reply};
pub use lookups::Limits;
pub use names::{HostName, Names};
pub use resolver::Resolver;
pub use screen::{Listing, OnFailure, ROOM_BUFFERS, Refusal, Ruling, Screen, Screening, Sighting};
pub use zone::{BadZone, Zone};
