//! What is in a frame.
//!
//! The types of [`header`] are views: each checks once that its bytes are there, and then reads
//! fields in place. [`Offsets`] is the one parse that says where those headers are, through shims
//! and tunnels. [`Layers`] checks them for inspection, and [`Datagram`] reads them for counting.
//! A [`Decoder`] opens tunnels as the operator has chosen, and names each packet's [`Tenant`].
//! `Offsets` and `Layers` hold no reference, so they can wait in a queue beside their frame.

#![forbid(unsafe_code)]

pub mod build;
pub mod checksum;
mod decoder;
mod drop_reason;
pub mod encap;
mod flow;
pub mod header;
mod ip;
mod layers;
mod link;
mod malformed;
mod next_header;
pub mod offload;
mod offsets;
mod shim;
mod span;
mod tenant;
mod tunnel;
mod unopened;
mod wireless;

pub use decoder::Decoder;
pub use drop_reason::DropReason;
pub use flow::{Datagram, FlowKey};
pub use header::fragment::Fragment;
pub use ip::IpOffsets;
pub use layers::{Ip, Layers, Transport};
pub use link::Link;
pub use malformed::Malformed;
pub use offsets::Offsets;
pub use span::Span;
pub use tenant::Tenant;
pub use tunnel::{Tunnel, TunnelKind, TunnelPorts};
pub use unopened::Unopened;
