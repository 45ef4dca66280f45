//! OpenFlow on the wire. Numbers are big-endian, and most structures are padded to 8 bytes.
//!
//! [`request`] has the table of all that a peer can send. Each subject has a module, which reads its
//! requests and writes its replies in every version.

pub mod actions;
pub mod ct_flush;
mod error_code;
pub mod features;
mod fixed_match;
pub mod flow_mod;
pub mod flow_stats;
pub mod groups;
mod heading;
mod matches;
pub mod meters;
pub mod monitors;
mod numbers;
mod oxm;
pub mod packets;
pub mod ports;
mod reader;
mod refusals;
pub mod request;
pub mod subscriptions;
pub mod tlv_map;
mod version;
mod writer;

pub use self::error_code::ErrorCode;
pub use self::heading::{Heading, Type};
pub use self::numbers::*;
pub use self::reader::{Decoded, Message, Reader};
pub use self::version::{Dialect, PacketInFormat, Protocols, Version};
pub use self::writer::*;
