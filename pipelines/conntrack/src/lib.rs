//! The connection tracker and NAT behind the `ct` action.
//!
//! All workers share one [`Conntrack`], and each has a [`Tracker`] of its own to use it with.
//! [`Tracker::track`] takes a packet and a [`Request`], translates the packet in place, and leaves
//! what it found in a [`Tracked`]. A packet of an established connection takes no lock and
//! allocates nothing.

#![forbid(unsafe_code)]

mod config;
mod connection;
mod connection_match;
mod ftp;
mod metrics;
mod nat;
mod packet;
mod request;
mod rewrite;
mod saved;
mod state;
mod table;
mod tcp;
mod tracker;
mod tuple;
mod waiting;
mod zone_limits;

pub use config::{Config, Phase, Timeouts};
pub use connection::{Connection, Filter};
pub use connection_match::{ConnectionMatch, TupleMatch};
pub use packet::{Checksum, Packet};
pub use request::{Alg, Masked, Nat, NatRange, PortChoice, Request};
pub use saved::{RestoreError, Restored};
pub use state::{CtState, Handle, Tracked};
pub use table::Conntrack;
pub use tracker::{DatagramId, Hint, Outcome, Probe, Tracker};
pub use tuple::Tuple;
pub use waiting::Waiting;
pub use zone_limits::ZoneLimits;
