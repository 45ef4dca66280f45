//! The switch's side of OpenFlow 1.0, 1.3, 1.4 and 1.5, with the extensions that `ovs-ofctl` and
//! `ovn-controller` use.
//!
//! An [`Agent`] keeps the master copy of the flow tables. It is handed the bytes that peers send
//! and the time, and hands back bytes to send, so it knows no sockets. It reaches the workers
//! through a [`Datapath`].

#![forbid(unsafe_code)]

mod agent;
mod continuations;
mod datapath;
mod dump;
pub mod metrics;
mod monitors;
mod saved;
mod session;
mod wire;

pub use agent::{Agent, SessionId};
pub use datapath::{Datapath, PortState, Traffic};
pub use saved::{SavedFlowsError, check_saved_flows};
pub use session::{Ending, Peer, Role};
pub use wire::Protocols;
