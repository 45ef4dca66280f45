//! What is in a frame.
//!
//! The types of [`header`] are views: each checks once that its bytes are there, and then reads
//! fields in place. [`Layers`] is what a walk through those views found. It holds offsets and no
//! reference, so it can wait in a queue beside its frame.

#![forbid(unsafe_code)]

pub mod build;
pub mod checksum;
mod flow;
pub mod header;
mod layers;
mod link;
mod malformed;
mod shim;
mod tunnel;

pub use flow::{Datagram, FlowKey};
pub use layers::{Fragment, Ip, Layers, Span, Transport};
pub use link::Link;
pub use malformed::Malformed;
pub use tunnel::Tunnel;
