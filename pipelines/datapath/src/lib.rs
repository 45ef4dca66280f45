//! A packet's way from rx to tx. It knows no DPDK, thread or socket.
//!
//! ```text
//! rx -> steer -> classify -> upcall -> blocklists -> inspection -> actions -> tx
//!                              | ^        | ^           | ^
//!                       freeze v | resume v |           v |
//!                            ---------- scheduler -----------
//! ```
//!
//! A [`Datapath`] is the stages of one worker. Whoever drives it supplies the frames
//! ([`PacketBuffer`]), the time ([`Now`]), the cycle counter, and somewhere for frames and events to
//! go ([`Io`]). Live input also brings a [`Scheduler`], in which packets wait for costly work. Input
//! that can wait itself, such as a capture, brings none, and each of its packets runs to completion.
//!
//! What stays true, whatever the traffic:
//!
//! - received + created = sent + dropped + queued.
//! - The packets of a connection leave in the order in which they came, unless they differ in
//!   being fragments, in their tunnel, or in whether the same flows exempt them.
//! - In IPS mode, a packet leaves with a verdict, or is counted in [`metrics::UNINSPECTED`].
//! - A frame that stands for several TCP segments has the verdicts, events and counts that they would.
//! - No job outlasts a round of the scheduler that begins after its [deadline](QueueConfig::deadline).

#![forbid(unsafe_code)]

mod config;
mod congestion;
mod context;
mod datapath;
mod drops;
mod frame;
mod io;
pub mod metrics;
mod next;
mod now;
mod scheduler;
mod segments;
mod stages;
mod steering;

pub use config::{Config, InspectionConfig, Overload, QueueConfig};
pub use datapath::Datapath;
pub use drops::DropCounts;
pub use frame::PacketBuffer;
pub use io::Io;
pub use now::Now;
pub use scheduler::{POLL_BUDGET, Pressure, Scheduler, Ticket};

pub use steering::{Affinity, Steering, rss};
